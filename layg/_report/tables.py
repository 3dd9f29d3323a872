"""The words and tables of the report."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from layg._results.history import History
from layg._results.text.markup import Html, note, table, tag
from layg._results.text.numbers import (
    LIMIT_HEADINGS,
    SHIFTS,
    accuracy_text,
    clock,
    coarse_cells,
    constant,
    error_cells,
    evidence_text,
    in_sigma,
    limit_cells,
    p_text,
    relative_error,
    rounded,
    search_scope,
    shift_cell,
)


def verdict(history: History, subject: str) -> Html:
    """One sentence, and under it the run's problems."""
    summary, problems = history.summary, history.summary.get("problems", [])
    if not history.finished:
        kind, text = "unfinished", "has not finished: nothing here is audited, or fit to quote."
    elif not summary["trusted"]:
        faults = [] if summary["converged"] else ["did not converge"]
        faults += (
            ["failed its audit"] if summary["audit"] and not summary["audit"]["passed"] else []
        )
        kind = "untrusted"
        text = f"cannot be trusted: it {' and '.join(faults) or 'failed a check'}."
        if "audit" in summary.get("criteria", ()) and (accuracy := accuracy_text(summary)):
            text += f" As it stands, {accuracy}."
    else:
        kind, text = "trusted", _assurance(history)
    listed = [tag("ul", *(tag("li", problem) for problem in problems))] if problems else []
    listed += [
        tag("p", line) for line in (*summary.get("warnings", ()), search_scope(summary)) if line
    ]
    return tag("div", tag("p", f"{subject} {text}"), *listed, class_=f"verdict {kind}")


def _assurance(history: History) -> str:
    summary = history.summary
    if not summary["audit"]:
        if history.result and history.result.errors.any():
            return "converged, but its audit was switched off: the emulation is unchecked."
        return "converged, and every sample is exact."
    errors = [
        relative_error(facts, "mean", "emulation") for facts in summary["parameters"].values()
    ]
    if not (known := [error for error in errors if error is not None]):
        return "converged and passed its audit."
    largest = in_sigma(max(known))
    return f"converged and passed its audit; the largest emulation error of a mean is {largest}."


def key_figures(summary: dict[str, Any]) -> Html:
    calls, audit = summary.get("calls", {}), summary.get("audit") or {}
    seconds = summary.get("seconds")
    figures = {
        "stage": summary.get("stage"),
        "exact calls": calls and f"{calls['exact']:,}",
        "in rounds": calls.get("rounds", math.inf) < calls.get("exact", 0)
        and f"{calls['rounds']:,}",
        "of which failed": calls.get("failed") and f"{calls['failed']:,}",
        "coarse calls": calls.get("coarse") and f"{calls['coarse']:,}",
        "emulated calls": calls and f"{calls['emulated']:,}",
        "likelihood calls": calls.get("likelihood") and f"{calls['likelihood']:,}",
        "audit: sd(Δ ln L)": audit.get("sd") is not None and f"{audit['sd']:.2g}",
        "accuracy": summary.get("accuracy") and in_sigma(summary["accuracy"]),
        "R-hat": summary["r_hat"] and f"{summary['r_hat']:.4f}",
        "effective samples": summary["ess"] and f"{summary['ess']:,.0f}",
        "ln Z": evidence_text(summary),
        "time": seconds and clock(seconds["total"]),
    }
    shown = [tag("div", tag("dt", name), tag("dd", text)) for name, text in figures.items() if text]
    return tag("dl", *shown)


def parameters(history: History) -> Html:
    if not history.result:
        return note("There are no samples yet.")
    header = ["Parameter", "Mean", "σ", *(text.capitalize() for text in LIMIT_HEADINGS[2:])]
    header, described = header if history.finished else header[:3], history.summary["parameters"]
    rows = [[_named(name, facts), *limit_cells(facts)] for name, facts in described.items()]
    return table(header, [row[: len(header)] for row in rows])


def errors(history: History) -> Html:
    if not history.finished:
        return note("The errors are known once the run has finished.")
    header = [f"{s} error of {m}" for m in ("mean", "σ") for s in ("Monte Carlo", "Emulation")]
    described = history.summary["parameters"]
    rows = [[_named(name, facts), *error_cells(facts)] for name, facts in described.items()]
    return table(["Parameter", *header], rows)


def coarse_alone(history: History) -> Html:
    summary = history.summary
    if not summary.get("coarse", {}).get("shifts"):
        return note("This run has no posterior of a coarse model.")
    described = summary["parameters"].items()
    rows = [[_named(name, facts), *coarse_cells(summary, name)] for name, facts in described]
    return table(["Parameter", "Shift of the mean (σ)", "Shift of the width (σ)"], rows)


def data_sets(sets: dict[str, Any]) -> Html:
    rows = [
        [name, f"{own['points']:,}", rounded(own["chi2"], 1, 2)[0], p_text(own["p_value"])]
        for name, own in sets.items()
    ]
    return table(["Data", "Points", "χ²", "Posterior predictive"], rows)


def _named(name: str, facts: dict[str, Any]) -> Html:
    kinds = ", ".join(kind for kind in ("derived", "fast", "periodic") if facts.get(kind))
    return tag("span", name, " ", tag("span", kinds, class_="note"))


def origins(summary: dict[str, Any]) -> list[Html]:
    """The priors, the likelihood's options, the configuration and the packages, all as text."""
    if not (made := summary.get("provenance")):
        return [note("The layg that made this run did not record it.")]
    parts = [table(["Parameter", "Prior"], made["priors"].items(), kind="settings")]
    texts = {n: v for n, v in made["likelihood"].items() if isinstance(v, str) and "\n" in v}
    if options := [(n, v) for n, v in made["likelihood"].items() if n not in texts]:
        parts.append(table(["Option of the likelihood", "Value"], options, kind="settings"))
    texts |= {made["config"]["name"]: made["config"]["text"]} if made["config"] else {}
    for name, text in texts.items():
        parts += [tag("h3", name), tag("pre", text)]
    listed = ", ".join(f"{name} {version}" for name, version in made["packages"].items())
    return [*parts, note(f"Packages that were loaded: {listed}.")]


def shifts(first: dict[str, Any], second: dict[str, Any], names: Sequence[str]) -> Html:
    """How the second run's means and widths differ from the first's, by their summaries."""
    rows = []
    for name in names:
        a, b = first["parameters"][name], second["parameters"][name]
        cells = ["undefined"] * 3
        if None not in (a["mean"], a["sd"], b["mean"], b["sd"]) and not constant(
            a["mean"], a["sd"]
        ):
            errors = [e for facts in (a, b) for e in facts.get("mean_error", {0: None}).values()]
            expected = None if None in errors else math.hypot(*errors) / a["sd"]
            shift = (b["mean"] - a["mean"]) / a["sd"]
            cells = [f"{shift:+.3f}σ", in_sigma(expected), f"{b['sd'] / a['sd']:.3f}"]
        rows.append([name, *(" ± ".join(rounded(f["mean"], f["sd"])) for f in (a, b)), *cells])
    return table(["Parameter", "A", "B", "Shift, B − A", "Error of the shift", "σ(B) / σ(A)"], rows)


def audited_shifts(audit: dict[str, Any]) -> Html:
    rows = [
        [name, *(shift_cell(audit, name, own) for own in SHIFTS.values())]
        for name in audit["shifts"]
    ]
    return table(["Parameter", *(f"Shift of the {what} (σ)" for what in SHIFTS)], rows)


def failures(summary: dict[str, Any]) -> list[Html]:
    return [
        table([f"Why {what} failed", "Calls"], [(why, f"{n:,}") for why, n in reasons.items()])
        for kind, what in (("failures", "exact calls"), ("fast_failures", "log_likelihood"))
        if (reasons := summary.get(kind))
    ]


def settings(summaries: Sequence[dict[str, Any]], titles: Sequence[str]) -> Html:
    """Every setting, version and seed, with a column for each run."""
    columns = [dict(_settings(summary)) for summary in summaries]
    keys = dict.fromkeys(key for column in columns for key in column)
    rows = ([key, *(column.get(key, "") for column in columns)] for key in keys)
    return table(["Setting", *titles], rows, kind="settings")


def _settings(summary: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    yield from ((name, summary[name]) for name in ("seed", "ranks"))
    yield from _flatten(summary["settings"], "")
    yield from ((f"{name} version", text) for name, text in summary["versions"].items())


def _flatten(options: dict[str, Any], path: str) -> Iterator[tuple[str, Any]]:
    for name, value in options.items():
        key = path if name == "class" else f"{path}.{name}".lstrip(".")
        yield from _flatten(value, key) if isinstance(value, dict) else [(key, value)]
