"""The table and the verdict that end a best fit or a profile."""

from pathlib import Path

from rich.console import Console

from layg._cli.closing import close, plain_table, terminal
from layg._results.fits import BestFit, Profile, bounds_text, limit_facts, table_rows


def show_best_fit(fit: BestFit, out: Path) -> None:
    console, table = terminal(), plain_table("parameter", "best fit")
    for kind, values in (("", fit.point), (" (derived)", fit.derived)):
        for name, value in values.items():
            table.add_row(name + kind, f"{value:.8g}")
    console.print(table)
    facts = [("ln L", f"{fit.log_likelihood:.4f}"), ("ln post.", f"{fit.log_posterior:.4f}")]
    if fit.on_bounds:
        facts.append(("Note", f"The best fit lies on {bounds_text(fit.on_bounds)}."))
    facts += [("Calls", f"{fit.exact_calls:,} exact"), ("Results", str(out))]
    _close_fit(console, facts, fit.ignore_prior, fit.problems, "This is the maximum")


def show_profile(profile: Profile, figure: Path) -> None:
    console, table = terminal(), plain_table(profile.name, "ln L", "ln posterior", "Δχ²")
    for (value, score, chi2), own in zip(table_rows(profile), profile.log_posterior, strict=True):
        table.add_row(value, score, f"{own:.3f}", chi2)
    console.print(table)
    facts = [*limit_facts(profile), *(("Note", text) for text in profile.notes)]
    facts += [("Calls", f"{profile.exact_calls:,} exact"), ("Figure", str(figure))]
    _close_fit(console, facts, profile.best.ignore_prior, profile.problems, "These are maxima")


def _close_fit(
    console: Console,
    facts: list[tuple[str, str]],
    ignore_prior: bool,
    problems: list[str],
    opening: str,
) -> None:
    what = "likelihood" if ignore_prior else "posterior"
    if not problems:
        close(console, facts, f"{opening} of the {what}, confirmed by the theory.", [])
    else:
        close(console, facts, "This result cannot be trusted.", problems)
