"""A user's names and labels as LaTeX's mathematics, in which they can break nothing around them."""

import re
import unicodedata

_TOKEN = re.compile(r"\\[A-Za-z]+|\\?.", re.DOTALL)
_ESCAPES = {mark: "\\" + mark for mark in "%&#$"}
_LITERAL = _ESCAPES | {"_": r"\_", "{": r"\{", "}": r"\}", " ": "\\ "}
_LITERAL |= {"\\": r"\backslash{}", "^": r"\hat{\ }", "~": r"\sim{}", '"': "{''}"}
_WORDS = re.compile(r"\\(text[a-z]*|[mh]box)\{[^{}$]*\}")
# A script with nothing in it, two of a kind on one symbol, and the end of a table's row.
_FAULT = re.compile(r"[_^](?!x)|([_^])x([_^]x)?\1|\^x(_x)?'|\\")
_OUTLINES = {"_": "_", "^": "^", "'": "'", "\\": "\\", "\\\\": "\\"}
_OUTLINES |= dict.fromkeys(["~", "\\ ", r"\,", r"\;", r"\:", r"\!"], " ")

_GREEK_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_SYMBOLS = {
    **{"ε": r"\varepsilon", "ϵ": r"\epsilon", "φ": r"\varphi", "ϕ": r"\phi", "ϑ": r"\vartheta"},
    **{"ς": r"\varsigma", "λ": r"\lambda", "Λ": r"\Lambda", "ℓ": r"\ell", "ħ": r"\hbar"},
    **{"ℏ": r"\hbar", "°": r"^\circ", "±": r"\pm", "×": r"\times", "·": r"\cdot", "−": "-"},
    **{"–": "-", "—": "-", "⁄": "/", "′": "'", "’": "'", "☉": r"\odot", "⊙": r"\odot"},
    **{"⊕": r"\oplus", "∞": r"\infty", "∂": r"\partial", "∇": r"\nabla", "∆": r"\Delta"},
    **{"∑": r"\Sigma", "√": r"\surd", "≤": r"\leq", "≥": r"\geq", "≈": r"\approx", "≠": r"\neq"},
    **{"→": r"\to", "⟨": r"\langle", "⟩": r"\rangle", "∥": r"\parallel", "⊥": r"\perp"},
    **{"ß": r"\mbox{\ss}", "ø": r"\mbox{\o}", "Ø": r"\mbox{\O}", "æ": r"\mbox{\ae}"},
}
_ACCENTS = {
    **{"\u0300": "grave", "\u0301": "acute", "\u0302": "hat", "\u0303": "tilde", "\u0304": "bar"},
    **{"\u0306": "breve", "\u0307": "dot", "\u0308": "ddot", "\u030a": "mathring"},
    **{"\u030c": "check", "\u20d7": "vec"},
}


def as_math(name: str, label: str | None) -> str:
    """What goes between dollar signs. A label that is no sound LaTeX is shown as it was typed."""
    text = " ".join((label or "").split())
    return label_as_math(text) or _literal(text or name)


def as_text(title: str) -> str:
    """A title for LaTeX's running text. Only what stands between dollar signs is mathematics."""
    parts = re.split(r"\$([^$]+)\$", title)
    maths = [label_as_math(part) for part in parts[1::2]]
    if not all(maths):
        parts, maths = [title], []
    words = [unicodedata.normalize("NFC", part) for part in parts[::2]]
    parts[::2] = ["".join(map(_in_text, part)) for part in words]
    parts[1::2] = [f"${without_packages(math)}$" for math in maths]
    return "".join(parts)


def _in_text(character: str) -> str:
    if character in "%&#_$":
        return "\\" + character
    if character.isascii() and character not in '\\{}^~"<>|':
        return character
    return rf"\ensuremath{{{without_packages(_literal(character))}}}"


def label_as_math(label: str | None) -> str:
    """The label with %, & and # escaped, and any words around $...$ upright. Empty if unsound."""
    parts: list[list[str]] = [[]]
    depth = 0
    for token in _TOKEN.findall(" ".join((label or "").split())):
        depth += (token == "{") - (token == "}")
        if depth < 0:
            return ""
        if token == "$" and not depth:
            parts.append([])
        else:
            parts[-1].append(token)
    if len(parts) % 2 == 0:  # a dollar sign with no partner is only that
        parts[-2:] = [[*parts[-2], r"\$", *parts[-1]]]
    if depth:
        return ""
    pieces = [_escaped(part) for part in parts]
    if len(parts) > 1:
        pieces[::2] = map(_upright, parts[::2])
    math = "".join(f"{piece} " if re.search(r"\\[A-Za-z]+$", piece) else piece for piece in pieces)
    return math.removesuffix(" " * (not math.endswith("\\ "))) if _is_sound(math) else ""


def for_getdist(name: str, label: str | None) -> str:
    """In GetDist's files, # begins a comment, and ! stands for a backslash."""
    plain = not (label or "").strip() and re.fullmatch(r"\w+", name)
    math = name.replace("_", r"\_") if plain else as_math(name, label)
    stand_ins = {r"\#": r"\sharp{}", r"\!": "", "!": "\N{LATIN LETTER RETROFLEX CLICK}"}
    stand_ins[r"\&"] = r"\text{\&}"  # the one form that both LaTeX and Matplotlib take
    return _TOKEN.sub(lambda found: stand_ins.get(found[0], found[0]), math)


def without_packages(math: str) -> str:
    """The same in ASCII, and in the commands of LaTeX itself."""
    stand_ins = {r"\text": r"\textrm", r"\$": r"\mathdollar{}"}
    math = _WORDS.sub(lambda found: re.sub(r"(?<!\\)[_^]", r"\\\g<0>{}", found[0]), math)
    in_text = bool(re.search(r"\\(text|[mh]box)", math))
    math = _TOKEN.sub(lambda found: stand_ins.get(found[0], found[0]), math)
    if in_text:
        math = math.replace(r"\mathdollar{}", r"\ensuremath{\mathdollar}")

    def spelled(found: re.Match[str]) -> str:
        command = _spelled(found[0])
        return rf"{{\ensuremath{{{command}}}}}" if in_text else f"{{{command}}}"

    return re.sub("[A-Za-z]?[\u0300-\u036f\u20d7]+|[^ -~][\u0300-\u036f\u20d7]*", spelled, math)


def _spelled(letter: str) -> str:
    """A character with any accents. One that LaTeX lacks is given by its number in Unicode."""
    if letter in _SYMBOLS or letter in _GREEK_LIKE_LATIN:
        return (_SYMBOLS | _GREEK_LIKE_LATIN)[letter]
    if letter.isascii() and letter.isprintable():
        return _LITERAL.get(letter, letter)
    base, *rest = list(unicodedata.normalize("NFKD", letter))
    if rest and all(mark in _ACCENTS for mark in rest):
        return rf"\{_ACCENTS[rest[-1]]}{{{_spelled(''.join([base, *rest[:-1]]))}}}"
    if [base, *rest] != [letter]:
        form = unicodedata.decomposition(letter[0]).partition(" ")[0]
        script = {"<super>": "^", "<sub>": "_"}.get(form, "")
        inner = "".join(f"{{{_spelled(part)}}}" for part in (base, *rest))
        return f"{script}{{{inner}}}"
    if "α" <= letter.lower() <= "ω" and letter.isalpha():
        word = unicodedata.name(letter).split()[-1]
        return "\\" + (word.lower() if letter.islower() else word.capitalize())
    return rf"\mathrm{{[U{{+}}{ord(letter):04X}]}}"


def _literal(text: str) -> str:
    escaped = "".join(_LITERAL.get(character, character) for character in text)
    return rf"\mathrm{{{escaped}}}" if len(text) > 1 else escaped


def _escaped(tokens: list[str]) -> str:
    """Dollar signs that remain are inside braces, and pair up if they belong to a \\text there."""
    paired = tokens.count("$") % 2 == 0 and any(re.match(r"\\(text|[mh]box)", t) for t in tokens)
    return "".join(t if t == "$" and paired else _ESCAPES.get(t, t) for t in tokens)


def _upright(tokens: list[str]) -> str:
    """Words outside the dollar signs. They may hold LaTeX too, as in a unit's power."""
    text = "".join(tokens)
    if re.search(r"[\\{]|\^\d", text):
        return r"\mathrm{" + _escaped(["\\ " if token == " " else token for token in tokens]) + "}"
    return _literal(text) if len(text) != 1 or not text.isalpha() else rf"\mathrm{{{text}}}"


def _is_sound(math: str) -> bool:
    """As far as can be told without knowing the commands that the user's document defines."""
    tokens = [token for token in _TOKEN.findall(math) if token != " "]
    if tokens.count(r"\left") != tokens.count(r"\right"):
        return False
    # Each group's outline, with x for a symbol or for a group within it.
    outlines = [""]
    for token in tokens:
        if token == "{":
            outlines.append("")
        elif token == "}":
            if len(outlines) == 1 or _FAULT.search(outlines.pop()):
                return False
            outlines[-1] += "x"
        elif not token.startswith((r"\math", r"\text")):
            outlines[-1] += _OUTLINES.get(token, "x")
    return len(outlines) == 1 and not _FAULT.search(outlines[0])
