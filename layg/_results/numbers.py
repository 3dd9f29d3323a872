"""Numbers as a reader should see them, in the closing table and in the report."""

import math
from typing import Any

ERRORS = [(moment, source) for moment in ("mean", "sd") for source in ("monte_carlo", "emulation")]


def rounded(mean: float | None, sd: float | None) -> tuple[str, str]:
    """Both to the third significant digit of the error."""
    if mean is None or sd is None:
        return "undefined", "undefined"
    if constant(mean, sd):
        return f"{mean:.10g}", "0"
    last = math.floor(math.log10(sd)) - 2
    first = math.floor(math.log10(max(abs(mean), sd)))
    if -5 < first < 7:
        return f"{mean:.{max(0, -last)}f}", f"{sd:.{max(0, -last)}f}"
    own = math.floor(math.log10(abs(mean))) if mean else last
    return f"{mean:.{max(0, own - last)}e}", f"{sd:.2e}"


def constant(mean: float, sd: float) -> bool:
    """Whether a spread is only rounding."""
    return sd <= 1e-14 * abs(mean)


def relative_error(facts: dict[str, Any], moment: str, source: str) -> float | None:
    """One of a parameter's `ERRORS`, in units of its sd. None if it is unknown."""
    error, mean, sd = facts.get(f"{moment}_error", {}).get(source), facts["mean"], facts["sd"]
    if error is None or mean is None or sd is None:
        return None
    return 0.0 if constant(mean, sd) else float(error / sd)


def in_sigma(value: float | None) -> str:
    if value is None:
        return "unknown"
    return "0" if value == 0 else "<0.001σ" if value < 0.001 else f"{value:.3f}σ"


def error_cells(facts: dict[str, Any]) -> list[str]:
    """A parameter's `ERRORS` as text."""
    return [in_sigma(relative_error(facts, *kind)) for kind in ERRORS]


def clock(seconds: float) -> str:
    minutes, seconds = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}"
