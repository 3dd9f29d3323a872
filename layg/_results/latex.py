"""A table of limits, to paste into a paper."""

import re
from collections.abc import Sequence
from typing import Any

from layg._results.limits import LEVELS
from layg._results.numbers import constant

_ESCAPES = {"\\": r"\backslash{}", "^": r"\hat{}", "~": r"\sim{}"}


def latex_table(summary: dict[str, Any], names: Sequence[str]) -> str:
    """Each median with the ends of its intervals. It needs no package."""
    lines = [] if summary["trusted"] else [f"% NOT TRUSTED: {' '.join(summary['problems'])}"]
    lines += [
        r"\begin{tabular}{lcc}",
        r"\hline",
        r"Parameter & 68\% limits & 95\% limits \\",
        r"\hline",
    ]
    for name in names:
        facts = summary["parameters"][name]
        cells = [_label(name, facts["label"]), *(_cell(facts, facts[level]) for level in LEVELS)]
        lines.append(" & ".join(f"${cell}$" for cell in cells) + r" \\")
    return "\n".join(
        [*(" ".join(line.splitlines()) for line in lines), r"\hline", r"\end{tabular}", ""]
    )


def _label(name: str, label: str | None) -> str:
    if label and label.strip():
        return label.strip().strip("$")
    escaped = re.sub(r"[\\^~_%&#${}]", lambda found: _ESCAPES.get(found[0], "\\" + found[0]), name)
    return rf"\mathrm{{{escaped}}}" if len(name) > 1 else escaped


def _cell(facts: dict[str, Any], interval: Sequence[float | None]) -> str:
    from getdist.types import NumberFormatter

    median, (low, high), formatter = facts["median"], interval, NumberFormatter()
    if median is None:
        return r"\mathrm{undefined}"
    if low is None or high is None:
        limit = high if low is None else low
        text, *_, power = formatter.namesigFigs(limit, facts["sd"], -facts["sd"], sci=True)
        return f"{'<' if low is None else '>'} {text}{_times(power)}"
    if constant(median, high - low):
        return f"{median:.10g}"
    text, up, down, power = formatter.namesigFigs(median, high - median, low - median, sci=True)
    cell = rf"{text} \pm {up[1:]}" if up[1:] == down[1:] else f"{text}^{{{up}}}_{{{down}}}"
    return rf"\left({cell}\right){_times(power)}" if power else cell


def _times(power: int) -> str:
    return rf" \times 10^{{{power}}}" if power else ""
