"""Numbers as a reader should see them, in the closing table and in the report."""

import math
from collections.abc import Sequence
from typing import Any

ERRORS = [(moment, source) for moment in ("mean", "sd") for source in ("monte_carlo", "emulation")]
LIMIT_HEADINGS = ("mean", "sd", "median", "68% interval", "95% interval")
SHIFTS = {"mean": ["mean"], "width": ["width"], "95% limits": ["lower", "upper"]}
_INTERVALS = ("interval_68", "interval_95")
_CROWDED = 1 / 3  # of the sd: no two quantiles of a bell-shaped posterior are so close


def rounded(mean: float | None, sd: float | None, digits: int = 3) -> tuple[str, str]:
    """Both to so many significant digits of the error."""
    if mean is None or sd is None:
        return "undefined", "undefined"
    if constant(mean, sd):
        return f"{mean:.10g}", "0"
    last = math.floor(math.log10(sd)) - digits + 1
    first = math.floor(math.log10(max(abs(mean), sd)))
    if -5 < first < 7:
        return f"{mean:.{max(0, -last)}f}", f"{sd:.{max(0, -last)}f}"
    own = math.floor(math.log10(abs(mean))) if mean else last
    return f"{mean:.{max(0, own - last)}e}", f"{sd:.{digits - 1}e}"


def quantile_text(value: float, facts: dict[str, Any], digits: int = 3) -> str:
    """A median or an end of an interval, to so many digits of the sd.

    A posterior that spans decades has quantiles far closer than that to each other, to a bound or
    to zero. The least such distance then takes the place of the sd.
    """
    ends = [end for level in _INTERVALS for end in facts[level] if end is not None]
    marks = [facts["median"], *ends]
    marks += [0] if min(marks) >= 0 or max(marks) <= 0 else []
    marks += [end for end in facts.get("range", ()) if end is not None]
    gaps = [abs(value - mark) for mark in marks if not constant(value, abs(value - mark))]
    sd, gap = facts.get("circular_sd", facts["sd"]), min(gaps, default=math.inf)
    crowded = sd is None or gap < _CROWDED * sd
    return rounded(value, gap if crowded and gaps else sd, digits)[0]


def limit_cells(facts: dict[str, Any]) -> list[str]:
    """A parameter's `LIMIT_HEADINGS` as text. A periodic one has its circular mean and spread."""
    sd = facts.get("circular_sd", facts["sd"])
    cells = [*rounded(facts.get("circular_mean", facts["mean"]), sd)]
    if "median" not in facts:
        return [*cells, "", "", ""]
    cells.append("undefined" if facts["median"] is None else quantile_text(facts["median"], facts))
    for level in _INTERVALS:
        low, high = (end is not None and quantile_text(end, facts) for end in facts[level])
        cells.append(
            f"[{low}, {high}]"
            if low and high
            else f"> {low}"
            if low
            else f"< {high}"
            if high
            else "undefined"
        )
    return cells


def verdict_line(summary: dict[str, Any]) -> str:
    accuracy = summary.get("accuracy")
    asked = (summary["settings"]["learning"] or {}).get("accuracy")
    if summary["trusted"]:
        return f"The run converged{' and passed its audit' if summary['audit'] else ''}."
    if not (accuracy and asked and accuracy > asked):
        return "This result cannot be trusted."
    use = "is only rough" if accuracy < 1 else "may be far out"
    return f"This result cannot be trusted. It {use}: {accuracy_text(summary)}."


def accuracy_text(summary: dict[str, Any]) -> str:
    """How far emulation may have moved the numbers, or nothing if that is zero or unknown."""
    if not (accuracy := summary.get("accuracy")):
        return ""
    size = "under 0.001" if accuracy < 0.001 else f"up to {float(f'{accuracy:.2g}'):g}"
    return f"emulation may have moved a mean, a width or a limit by {size}σ"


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


def shift_cell(audit: dict[str, Any] | None, name: str, statistics: Sequence[str]) -> str:
    """The largest of these shifts of a parameter that an audit measured, in σ."""
    shifts = (audit or {}).get("shifts", {}).get(name)
    if not shifts or any(None in shifts[statistic].values() for statistic in statistics):
        return "unknown"
    worst = max((shifts[statistic] for statistic in statistics), key=lambda own: abs(own["shift"]))
    return f"{round(worst['shift'], 3) + 0:+.3f} ± {worst['error']:.3f}"


def coarse_cells(summary: dict[str, Any], name: str) -> list[str]:
    """How far the coarse model alone would have moved a mean and a width, if there is one."""
    if not (shifts := summary.get("coarse", {}).get("shifts")):
        return []
    found = (shifts.get(name, {}).get(statistic) for statistic in ("mean", "width"))
    return ["unknown" if own is None else f"{round(own, 2) + 0:+.2f}" for own in found]


def p_text(p_value: float | None) -> str:
    if p_value is None:
        return "p is unknown"
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.{3 if p_value < 0.1 else 2}f}"


def fit_text(summary: dict[str, Any]) -> str:
    """How well the best sample fits, or nothing if the run did not record it."""
    if (fit := summary.get("fit") or {}).get("log_likelihood") is None:
        return ""
    text = f"ln L {fit['log_likelihood']:,.2f} at the best sample"
    if fit.get("chi2") is not None:
        text += f", χ² {fit['chi2']:,.1f} for {fit['points']:,} points, {p_text(fit['p_value'])}"
    return text


def unconstrained_text(summary: dict[str, Any]) -> str:
    if not (names := summary.get("unconstrained")):
        return ""
    return f"The data hardly constrain {_listed(names)}: the limits are much as in the prior."


def audit_scope(audit: dict[str, Any]) -> str:
    return f"So few points could miss an error over {audit['missable']:.0%} of the posterior."


def evidence_text(summary: dict[str, Any]) -> str:
    """ln Z with its error and its scope, or nothing."""
    if not (evidence := summary.get("log_evidence")):
        return ""
    where = "in the store" if _store_alone(summary) else "near the start"
    scope = f", of the modes {where}" if summary.get("searched_near_start") else ""
    return " ± ".join(rounded(evidence["value"], evidence["error"])) + scope


def search_scope(summary: dict[str, Any]) -> str:
    """Where other modes were not looked for, or nothing."""
    if not (names := summary.get("searched_near_start")):
        return ""
    if _store_alone(summary):
        return "The theory was not called, to check the store or to seek modes that it lacks."
    remedy = (
        "Learning(explore=True) searches"
        if summary["settings"]["learning"]
        else "A nested sampler searches"
    )
    where = f"near the start of {_listed(names)}"
    return f"Other modes were sought only {where}. {remedy} the whole prior."


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:6]) + ", ..." * (len(names) > 6)


def _store_alone(summary: dict[str, Any]) -> bool:
    return (summary["settings"]["learning"] or {}).get("max_exact_calls") == 0
