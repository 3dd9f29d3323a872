"""A comparison's files: a page that needs no other, the table as LaTeX, and the triangle."""

from pathlib import Path

from layg._compare.columns import Column
from layg._compare.entries import Entry
from layg._core.writing import make_folder, write_bytes, write_text
from layg._report import posterior_figures, style
from layg._results.text.markup import Html, document, note, tag

_TRIANGLE_SIDE = 10


def write_page(out: Path, columns: list[Column], names: list[str], table: Html, latex: str) -> Path:
    entries = [column.entry for column in columns]
    make_folder(out)
    shown = _most_telling(entries, names)
    results, labels = [own.result for own in entries], [own.label for own in entries]
    with style.defaults():
        image, files = style.render("triangle", posterior_figures.triangle(results, labels, shown))
    cut = f" These are {len(shown)} of {len(names)} parameters: layg.plots.triangle draws any."
    parts = [
        *_verdicts(entries),
        tag("h2", "Side by side"),
        table,
        tag("h2", "Pairs of parameters"),
        image,
        note("GetDist's 68% and 95% contours." + cut * (shown != names)),
        tag("h2", "The table as LaTeX"),
        tag("pre", latex),
    ]
    for name, content in files.items():
        write_bytes(out / name, [content])
    write_text(out / "comparison.tex", [latex])
    title = "layg comparison: " + ", ".join(entry.title for entry in entries)
    write_text(out / "comparison.html", [document(title, parts)])
    return out / "comparison.html"


def _verdicts(entries: list[Entry]) -> list[Html]:
    boxes = []
    for entry in entries:
        remarks = [*entry.summary["problems"], *entry.summary.get("warnings", ())]
        if not entry.result.trusted:
            boxes.append(_box("untrusted", f"{entry.label} cannot be trusted.", remarks))
        elif remarks:
            boxes.append(_box("unfinished", f"{entry.label} has a warning.", remarks))  # in amber
    return boxes or [_box("trusted", "Every run passed its checks.", [])]


def _box(kind: str, headline: str, remarks: list[str]) -> Html:
    listed = [tag("ul", *(tag("li", remark) for remark in remarks))] if remarks else []
    return tag("div", tag("p", headline), *listed, class_=f"verdict {kind}")


def _most_telling(entries: list[Entry], names: list[str]) -> list[str]:
    """As many as can be read. Fast parameters, which are mostly nuisances, are dropped first."""
    described = [entry.summary["parameters"] for entry in entries]
    fast = {name for own in described for name, facts in own.items() if facts.get("fast")}
    kept = sorted(names, key=lambda name: name in fast)[:_TRIANGLE_SIDE]
    return [name for name in names if name in kept]
