"""The table and its notes as text, as LaTeX and as HTML."""

import math
import textwrap

from rich.cells import cell_len

from layg._compare.table import Line, without_gaps
from layg._results.text.markup import Html, note, tag

LIMITS = "Limits are the median, with the ends of the 68% interval."
_GAP = "  "
_WIDEST_NOTE = 100  # characters: longer lines are hard to read
_LINE = r"\hline\noalign{\smallskip}"  # or it would touch an upper error
_CELL = "white-space: nowrap; overflow-wrap: normal; text-align: "
_RULE = "border-top: 2px solid #8c959f"


def as_text(header: Line, parts: list[list[Line]], notes: list[str], width: int) -> str:
    """The runs are dealt into as few tables as fit the width, one under another."""
    runs = list(range(1, len(header)))
    for count in runs:
        size = math.ceil(len(runs) / count)
        blocks = [_block(header, parts, runs[n : n + size]) for n in range(0, len(runs), size)]
        if all(cell_len(line) <= width for block in blocks for line in block):
            break
    wrapper = textwrap.TextWrapper(min(width, _WIDEST_NOTE), "- ", "  ")
    wrapper.break_long_words = wrapper.break_on_hyphens = False
    blocks.append([wrapper.fill(text) for text in (*notes, LIMITS)])
    return "\n\n".join("\n".join(block) for block in blocks)


def _block(header: Line, parts: list[list[Line]], runs: list[int]) -> list[str]:
    def chosen(line: Line) -> Line:
        return [line[place] for place in (0, *runs)]

    parts = [[chosen(header)], *without_gaps([list(map(chosen, part)) for part in parts])]
    lines = [line for part in parts for line in part]
    widths = [max(cell_len(cell.text) for cell in cells) for cells in zip(*lines, strict=True)]

    def aligned(line: Line) -> str:
        pads = [" " * (own - cell_len(cell.text)) for cell, own in zip(line, widths, strict=True)]
        cells = [pad + cell.text for pad, cell in zip(pads[1:], line[1:], strict=True)]
        return _GAP.join([line[0].text + pads[0], *cells]).rstrip()

    rule = "-" * (sum(widths) + len(_GAP) * len(runs))
    return [text for part in parts for text in (*map(aligned, part), rule)]


def as_latex(header: Line, parts: list[list[Line]], notes: list[str]) -> str:
    """The notes are comments, from which to write a caption."""
    lines = [f"% {' '.join(text.split())}" for text in (*notes, LIMITS)]
    lines += [rf"\begin{{tabular}}{{l{'c' * (len(header) - 1)}}}", _LINE]
    for part in ([header], *parts):
        lines += [" & ".join(cell.latex for cell in line) + r" \\" for line in part]
        lines.append(_LINE)
    return "\n".join([*lines[:-1], r"\hline", r"\end{tabular}", ""])


def as_html(header: Line, parts: list[list[Line]], notes: list[str]) -> Html:
    """It carries its own style, for a notebook."""

    def row(line: Line, kind: str, style: str = "") -> Html:
        first = tag(kind, line[0].text, style=_CELL + "left; min-width: 0")
        others = (tag(kind, cell.text, style=_CELL + "right") for cell in line[1:])
        return tag("tr", first, *others, style=style)

    bodies = [tag("tbody", *(row(line, "td") for line in part), style=_RULE) for part in parts]
    table = tag("table", tag("thead", row(header, "th")), *bodies)
    remarks = map(note, (*notes, LIMITS))
    return tag("div", tag("div", table, style="overflow-x: auto"), *remarks)
