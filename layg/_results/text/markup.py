"""HTML that escapes everything which is not itself HTML, so that a user's text stays text."""

import html
from collections.abc import Iterable, Sequence

_STYLE = """
body { font: 15px/1.5 system-ui, "Segoe UI", Helvetica, Arial, sans-serif; color: #1c2126;
  background: white; max-width: 1000px; margin: 2.5em auto; padding: 0 1.5em; }
h1 { font-size: 1em; font-weight: 400; color: #59636e; margin: 0 0 .7em; overflow-wrap: anywhere; }
h2 { font-size: 1.25em; margin: 2em 0 .6em; padding-bottom: .25em;
  border-bottom: 1px solid #d5dae0; }
h3 { font-size: 1em; margin: 1.2em 0 .3em; overflow-wrap: anywhere; }
.verdict { border-left: 5px solid; padding: .8em 1.1em; margin: .6em 0; overflow-wrap: anywhere; }
.verdict > p { font-size: 1.15em; font-weight: 600; margin: 0; }
.verdict ul { margin: .5em 0 0; padding-left: 1.2em; }
.trusted { border-color: #007a58; background: #ecf7f2; }
.untrusted { border-color: #b8350f; background: #fdefea; }
.unfinished { border-color: #b57b00; background: #fdf6e3; }
dl { display: flex; flex-wrap: wrap; gap: .6em 2.4em; margin: 1em 0 1.4em; }
dt { font-size: .82em; color: #59636e; }
dd { font-size: 1.15em; margin: 0; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; width: 100%;
  font-variant-numeric: tabular-nums; font-size: .93em; }
th, td { padding: .3em .7em; text-align: left; border-bottom: 1px solid #e9ecef; }
th { font-weight: 600; vertical-align: bottom; border-bottom: 1px solid #8c959f; }
td { overflow-wrap: anywhere; }
td:first-child { min-width: 13em; }
.numbers :is(td, th):not(:first-child) { text-align: right; }
.numbers td:not(:first-child) { white-space: nowrap; }
figure { margin: 1em 0; text-align: center; break-inside: avoid; }
pre { background: #f4f6f8; padding: .8em 1em; font-size: .85em; white-space: pre-wrap; }
img { max-width: 100%; }
.note { font-size: .9em; color: #59636e; }
@media print { body { margin: 0; } h2, h3 { break-after: avoid; } }
"""


class Html(str):
    """Markup, as opposed to text."""


def tag(name: str, /, *content: object, **attributes: str) -> Html:
    """An element. Write the attribute `class` as `class_`."""
    pairs = "".join(f' {key.rstrip("_")}="{html.escape(text)}"' for key, text in attributes.items())
    inner = "".join(item if isinstance(item, Html) else html.escape(str(item)) for item in content)
    return Html(f"<{name}{pairs}>" + ("" if name in ("img", "meta") else f"{inner}</{name}>"))


def note(text: str) -> Html:
    return tag("p", text, class_="note")


def table(header: Sequence[str], rows: Iterable[Sequence[object]], kind: str = "numbers") -> Html:
    head = tag("thead", tag("tr", *(tag("th", text) for text in header)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body, class_=kind), class_="scroll")


def document(title: str, parts: Iterable[Html]) -> str:
    """A whole page. Its policy lets it run no script and fetch nothing."""
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", content=policy, **{"http-equiv": "Content-Security-Policy"}),
        tag("title", title),
        tag("style", Html(_STYLE)),
    )
    body = tag("body", tag("h1", title), Html("\n".join(parts)))
    return f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n"
