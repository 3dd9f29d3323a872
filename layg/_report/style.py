"""What the figures share: colours, labels, and grids of panels. None of it touches pyplot."""

import base64
import functools
import io
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.mathtext import MathTextParser
from matplotlib.ticker import MaxNLocator

from layg._core.errors import InputError
from layg._results.contents import columns
from layg._results.result import Result
from layg._results.several import check_names
from layg._results.text.labels import label_as_math
from layg._results.text.markup import Html, tag

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#B8A900")
GREY = "#555555"
WIDTH = 10.0  # inches
FONT = 9
_DPI = 160
_DASHES = ("solid", "dashed", "dotted", "dashdot")


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def dashes(number: int) -> Any:
    """Tells lines apart once the colours have run out."""
    return _DASHES[number // len(COLOURS) % len(_DASHES)]


def literal(text: str) -> str:
    """Text that Matplotlib will not read as mathematics."""
    return "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")


def title(text: str) -> str:
    """Only what stands between dollar signs is mathematics, and only if it can be drawn."""
    parts = re.split(r"\$([^$]+)\$", text)
    if not all(map(_parses, parts[1::2])):
        return literal(text)
    return "".join(f"${part}$" if n % 2 else literal(part) for n, part in enumerate(parts))


def label(result: Result, name: str) -> str:
    return name_or_label(name, result.summary["parameters"][name]["label"])


def name_or_label(name: str, label: str | None) -> str:
    """The parameter's LaTeX label if it can be drawn, or else its name."""
    latex = label_as_math(label).replace(r"\&", "&")  # Matplotlib takes it only bare
    return f"${latex}$" if latex and _parses(latex) else literal(name)


@functools.cache
def _parses(latex: str) -> bool:
    try:
        MathTextParser("path").parse(f"${latex}$")
    except Exception:  # bad input makes it raise several kinds
        return False
    return True


def choose_names(results: Sequence[Result], names: Sequence[str] | None) -> list[str]:
    """These names, once checked, or else all that the results share."""
    shared = [name for name in columns(results[0]) if all(name in columns(r) for r in results)]
    if not shared:
        raise InputError("The runs have no parameter in common.")
    return check_names(names, shared)


@contextmanager
def defaults() -> Iterator[None]:
    """For figures that go into a page, where the user's style could ask for white on black."""
    with matplotlib.style.context(["default", {"pdf.fonttype": 42}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Data has no positive", UserWarning)
        yield


def render(name: str, figure: Figure) -> tuple[Html, dict[str, bytes]]:
    """The figure embedded for a page, and its PNG and PDF files by their names."""
    files = {}
    for kind, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
        buffer = io.BytesIO()
        figure.savefig(buffer, format=kind, dpi=_DPI, metadata=metadata)
        figure.set_layout_engine("none")  # once is enough, and it is the costly step
        files[f"{name}.{kind}"] = buffer.getvalue()
    source = "data:image/png;base64," + base64.b64encode(files[f"{name}.png"]).decode()
    width = str(round(100 * figure.get_figwidth()))
    return tag("figure", tag("img", src=source, alt=name, width=width)), files


class _Figure(Figure):
    """A notebook shows it even if pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def canvas(width: float, height: float) -> Figure:
    return _Figure(figsize=(width, height), layout=ConstrainedLayoutEngine(wspace=0.05))


def grid_shape(count: int, widest: int) -> tuple[int, int]:
    """The fewest rows, filled as evenly as may be."""
    rows = math.ceil(count / widest)
    return rows, math.ceil(count / rows)


def tidy(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[:].set_color(GREY)
    axes.tick_params(which="both", labelsize=FONT - 1, color=GREY)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_fontsize(FONT + 1)
        axis.get_offset_text().set_fontsize(FONT - 1)
    return axes


def few_ticks(axes: Axes, which: Any, count: int = 4) -> None:
    """Round ticks on the axis "x" or "y", each written out in full."""
    getattr(axes, f"{which}axis").set_major_locator(MaxNLocator(count, steps=[1, 2, 3, 4, 5, 10]))
    axes.ticklabel_format(axis=which, useOffset=False, scilimits=(-4, 5))


def note(axes: Axes, text: str) -> None:
    """Say why a panel is empty."""
    axes.text(0.5, 0.5, text, ha="center", va="center", transform=axes.transAxes, color=GREY)


def legend(figure: Figure, entries: Sequence[tuple[Any, str]]) -> None:
    """Above the panels, in as many columns as fit."""
    handles, texts = zip(*entries, strict=True)
    fitting = int(figure.get_figwidth() / (0.6 + 0.065 * max(map(len, texts))))
    count = min(len(texts), max(1, fitting))
    figure.legend(
        handles, texts, loc="outside upper center", ncols=count, frameon=False, fontsize=FONT
    )
