"""The placeholders in a program's arguments and input files."""

import re
import warnings
from collections.abc import Mapping, Sequence

from layg._core.errors import InputError, check_choice

_NAME = r"[^\s{}\"':,]+"
_FORMAT = re.compile(
    r"(?:[ 0]?[<>^=])?[-+ ]?z?#?(?P<width>\d*)(?:\.(?P<digits>\d+))?(?P<kind>[eEfFgG])"
)
# Near misses, as of C's or Fortran's. Anything else after a colon is text, as in {a:1} or {a:b}.
_MISTAKEN = r"%[^\s{}]+|[A-Za-z]{1,2}\d+\.\d+|[-+<>^=#\d,_.]*(?:\d[din]|[,_.]\d*[A-Za-z%]+)"
_EXAMPLE = "Write a format as in {rate:10.7f} or {rate:.6e}, and plain braces as {{ and }}."


class Placeholders:
    """Those in `texts`, which must pass on just the slow parameters, with these `names`."""

    def __init__(self, texts: Sequence[str], names: Sequence[str]) -> None:
        self.names = list(names)
        self.formats: dict[str, str] = {}
        """For each parameter that is rounded, a format that rounds it so."""
        known = "|".join(map(re.escape, names))
        self._pattern = re.compile(
            r"\{\{|\}\}"
            rf"|\{{(?P<name>{known})(?::(?P<format>{_FORMAT.pattern}|{_MISTAKEN}))?\}}"
            rf"|\{{(?P<stray>{_NAME})\}}"
        )
        found = [match for text in texts for match in self._pattern.finditer(text)]
        for stray in sorted(match["stray"] for match in found if match["stray"]):
            check_choice("placeholder, which must be a slow parameter", stray, names)
        for match in found:
            if match["format"]:
                self._add_format(match)
        rest = "\n".join(self._pattern.sub(" ", text) for text in texts)
        self._check_rest(rest, {match["name"] for match in found})

    def fill(self, text: str, values: Mapping[str, float]) -> str:
        def replacement(match: re.Match[str]) -> str:
            if not (name := match["name"]):
                return match[0][0]
            if not match["format"]:
                return repr(values[name])
            written = format(values[name], match["format"])
            if 0 < int(match["width"] or 0) < len(written):
                raise InputError(
                    f"{name} = {written} does not fit the {int(match['width'])} columns of "
                    f"{match[0]}. Widen the field, give it fewer digits, or narrow the prior."
                )
            return written

        return self._pattern.sub(replacement, text)

    def _add_format(self, match: re.Match[str]) -> None:
        if not match["kind"]:
            raise InputError(f"{match[0]} has no format for a real number. {_EXAMPLE}")
        kind, digits = match["kind"].lower(), int(match["digits"] or 6)
        if kind == "g":  # it counts the digit before the point too
            kind, digits = "e", max(digits - 1, 0)
        first = self.formats.setdefault(match["name"], own := f".{digits}{kind}")
        if first != own:
            raise InputError(
                f"{match['name']} is written both as {first} and as {own}, so the program would "
                "see two values of it. Give it the same digits everywhere."
            )

    def _check_rest(self, rest: str, given: set[str]) -> None:
        """What is left as it is may have been meant as a placeholder."""
        lookalikes = list(re.finditer(rf"\{{({_NAME}):([^{{}}]*)\}}", rest))
        strays = [match for match in lookalikes if _FORMAT.fullmatch(match[2])]
        if unused := [name for name in self.names if name not in given]:
            near = [match for match in lookalikes if match[1] == unused[0]] + strays
            hint = f" {near[0][0]} is taken for plain text. {_EXAMPLE}" if near else ""
            raise InputError(
                f"The program is never given the slow parameter {{{unused[0]}}}.{hint}"
            )
        if strays:
            warnings.warn(
                f"{strays[0][0]} reaches the program as it is, since {strays[0][1]} is no slow "
                "parameter. If that is meant, double its braces.",
                stacklevel=2,
            )
