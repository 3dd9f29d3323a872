"""A table of limits, to paste into a paper."""

from collections.abc import Sequence
from typing import Any

from layg._results.limits import LEVELS
from layg._results.text.labels import as_math, without_packages
from layg._results.text.numbers import constant, quantile_text

_DIGITS = 2  # of an error, as is usual in a paper
# A value with two errors hides an end that lies decades nearer to it, or to zero, than the other.
_LOPSIDED, _DECADES = 10, 100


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
        label = without_packages(as_math(name, facts["label"]))
        cells = [label, *(limit_math(facts, facts[level]) for level in LEVELS)]
        lines.append(" & ".join(f"${cell}$" for cell in cells) + r" \\")
    return "\n".join(
        [*(" ".join(line.splitlines()) for line in lines), r"\hline", r"\end{tabular}", ""]
    )


def limit_math(facts: dict[str, Any], interval: Sequence[float | None]) -> str:
    """A median with the ends of this interval, to go between dollar signs."""
    from getdist.types import NumberFormatter

    median, (low, high) = facts["median"], interval
    if median is None:
        return r"\mathrm{undefined}"
    if low is None or high is None:
        return f"< {_number(high, facts)}" if low is None else f"> {_number(low, facts)}"
    if constant(median, high - low):
        return _powered(f"{median:.10g}")
    errors, sizes = sorted([high - median, median - low]), sorted([abs(low), abs(high)])
    one_sign = low > 0 or high < 0
    if errors[1] > _LOPSIDED * errors[0] or (one_sign and sizes[1] > _DECADES * sizes[0]):
        return rf"{_number(median, facts)}\ [{_number(low, facts)},\ {_number(high, facts)}]"
    formatter = NumberFormatter()
    text, up, down, power = formatter.namesigFigs(median, high - median, low - median, sci=True)
    cell = rf"{text} \pm {up[1:]}" if up[1:] == down[1:] else f"{text}^{{{up}}}_{{{down}}}"
    return rf"\left({cell}\right){_times(power)}" if power else cell


def _number(value: Any, facts: dict[str, Any]) -> str:
    return _powered(quantile_text(value, facts, _DIGITS))


def _powered(text: str) -> str:
    digits, _, power = text.partition("e")
    return digits + _times(int(power or 0))


def _times(power: int) -> str:
    return rf" \times 10^{{{power}}}" if power else ""
