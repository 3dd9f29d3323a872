"""The report: one page that needs no other file, and each of its figures as PNG and PDF."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from layg._core.writing import make_folder, write_text, writing
from layg._report import data_figures, learning_figures, posterior_figures, profiles, style, tables
from layg._report.style import choose_names
from layg._results.contents import draw_rows
from layg._results.folder import RunFolder
from layg._results.history import History, read_history
from layg._results.saved_profiles import profile_files
from layg._results.text.markup import Html, document, note, tag
from layg._results.text.numbers import audit_scope, fit_text, unconstrained_text

_TRIANGLE_SIDE = 10
_DRAWS = 400  # they place a 95% band to a tenth of its width
_MOST_SETS = 24  # that are drawn: the table has them all

_LIMITS = (
    "An interval leaves equal mass on each side, unless the posterior runs into a bound of the "
    "prior. A periodic parameter has circular statistics. limits.tex holds this table as LaTeX."
)
_PARAMETERS = (
    "Each error is one standard deviation, in units of the parameter's own σ. The Monte Carlo "
    "error falls as sampling goes on. The emulation error falls only with more exact calls."
)
_SHIFTS = (
    "Shifts are in units of A's σ. Their error combines the Monte Carlo and emulation errors of "
    "both runs: two runs of one problem should seldom differ by over twice that."
)
_COARSE = (
    "How far each number would have been from this result, had the coarse model not been "
    "corrected. These are good to about 0.1σ."
)
_MARGINALS = (
    "Histograms of the samples, whose roughness is Monte Carlo noise. The band is the 68% "
    "emulation error of each bin, often thinner than the line; the strip below magnifies it. "
    "It allows for errors that are correlated between nearby points. The dashed lines are the "
    "estimate of Aslanyan, Easther and Price (2015), which takes them to be independent."
)
_FIT = (
    "The bands hold the model's prediction, without the data's scatter. p is the chance that new "
    "data from the fitted model would fit it worse than these do. Residuals that have a "
    "covariance drift together, so judge those by χ². For counts, both come from the deviance."
)
_CALIBRATIONS = (
    "The error e in ln L at held-out training points, over their sparsity ρ, each time that the "
    "error model was calibrated. The thick line is the last. An emulator that is tuned afresh "
    "may change the scale of ρ."
)
_AUDITED_SHIFTS = (
    "How far each number would move if nothing were emulated, with one standard error. Of the two "
    "limits, the one that moves more is given."
)
_RUNNING_AUDIT = (
    "Each point was predicted, computed and then learned, so the errors fall from left to right. "
    "What counts is that they lie within their bars, the predicted errors, which vouches for those "
    "of the final emulator. An audit cannot find a mode that was missed."
)
_AUDIT = (
    "Points of the finished posterior and of its far tails, evaluated exactly. A large "
    "error far out "
    "counts for little. The bars are the predicted errors. An audit cannot find a mode "
    "that was missed."
)


def write_report(folders: Sequence[Path], out: Path | None = None) -> Path:
    """Report on one run, or compare two. `out` is the first one's folder by default."""
    histories = [read_history(folder) for folder in folders]
    out = out or histories[0].path
    report = _Report(histories)
    make_folder(out / "plots")
    with style.defaults():
        parts = list(report.parts())
    with writing(out / "plots"):
        RunFolder(out).remove_plots()
        for name, content in report.files.items():
            (out / "plots" / name).write_bytes(content)
    title = "layg report: " + " and ".join(map(_name, histories))
    write_text(out / "report.html", [document(title, parts)])
    return out / "report.html"


def _name(history: History) -> str:
    """The last parts of the path: enough to tell runs apart, in a page that may be passed on."""
    name = "/".join(history.path.resolve().parts[1:][-2:])
    return name.encode(errors="replace").decode()


class _Report:
    def __init__(self, histories: list[History]) -> None:
        self._histories, self._pair = histories, len(histories) > 1
        self._titles = [f"{mark}: {_name(run)}" for mark, run in zip("AB", histories, strict=False)]
        self.files: dict[str, bytes] = {}

    def parts(self) -> Iterator[Html]:
        histories, titles = self._histories, self._titles
        for history, title in zip(histories, titles, strict=True):
            yield tables.verdict(
                history, f"Run {title[0]} ({title[3:]})" if self._pair else "This run"
            )
            yield tables.key_figures(history.summary)
        yield from self._posterior()
        if any(history.summary.get("fit") for history in histories):
            yield from self._each("Fit to the data", self._fit)
        if any(profile_files(history.path) for history in histories):
            yield from self._each("Profiles", self._profiles)
        yield from self._each("Calls", self._calls)
        yield from self._each("Calibrations", self._calibrations)
        yield from self._each("Audit", self._audit)
        yield from self._each("Traces", self._traces)
        yield from self._each("What made it", lambda history, _: tables.origins(history.summary))
        yield tag("h2", "Settings")
        yield tables.settings(
            [run.summary for run in histories], titles if self._pair else ["Value"]
        )

    def _each(self, heading: str, part: Callable[[History, str], list[Html]]) -> Iterator[Html]:
        """A section with a part for each run. `part` is given the ending of its file's name."""
        yield tag("h2", heading)
        for history, title, ending in zip(self._histories, self._titles, ("", "_b"), strict=False):
            if self._pair:
                yield tag("h3", title)
            yield from part(history, ending)

    def _posterior(self) -> Iterator[Html]:
        results = [history.result for history in self._histories if history.result]
        names = choose_names(results, None) if results else []
        if len(results) == 2:
            yield tag("h2", "Shifts")
            yield tables.shifts(results[0].summary, results[1].summary, names)
            yield note(_SHIFTS)
        yield from self._each("Parameters", lambda history, _: [tables.parameters(history)])
        if any(history.finished for history in self._histories):
            yield note(_LIMITS)
            yield from self._each("Errors", lambda history, _: [tables.errors(history)])
            yield note(_PARAMETERS)
        if any(history.summary.get("coarse", {}).get("shifts") for history in self._histories):
            yield from self._each(
                "The coarse model alone", lambda own, _: [tables.coarse_alone(own)]
            )
            yield note(_COARSE)
        if not results:
            return

        pairs = zip(self._titles, self._histories, strict=True)
        titles = [title for title, history in pairs if history.result and self._pair]
        yield tag("h2", "Marginals")
        figure = posterior_figures.marginals(results, titles, names, "correlated")
        yield self._show("marginals", figure)
        banded = any((result.errors > 0).any() for result in results)
        yield note(_MARGINALS if banded else "Histograms of the samples.")

        described = results[0].summary["parameters"]
        first = sorted(names, key=lambda name: described[name].get("fast", False))[:_TRIANGLE_SIDE]
        shown = [name for name in names if name in first]
        yield tag("h2", "Pairs of parameters")
        yield self._show("triangle", posterior_figures.triangle(results, titles, shown))
        cut = f" These are {len(shown)} of {len(names)} parameters: layg.plots.triangle draws any."
        yield note("GetDist's 68% and 95% contours." + cut * (shown != names))

    def _fit(self, history: History, ending: str) -> list[Html]:
        summary, result = history.summary, history.result
        if not (result and summary.get("fit")):
            return [note("This run has not recorded how well it fits.")]
        parts = [tag("p", f"{fit_text(summary)}. {unconstrained_text(summary)}")]
        if not (result._observed and result._lessons):
            return parts
        rows = np.append(result.log_posterior.argmax(), draw_rows(result.weights, _DRAWS))
        outputs, fast = result._outputs(rows)[0], result._columns(rows, fast=True)
        parts += [tables.data_sets(summary["fit"]["sets"])] * (len(result._observed) > 1)
        for number, observed in enumerate(result._observed[:_MOST_SETS], 1):
            figure = data_figures.data_and_model(observed, outputs, fast)
            parts.append(self._show(f"data_{number}{ending}", figure))
        return [*parts, note(_FIT)]

    def _profiles(self, history: History, ending: str) -> list[Html]:
        return profiles.section(history.path, ending, self._show)

    def _calls(self, history: History, ending: str) -> list[Html]:
        if not history.log:
            return [note("No calls have been logged.")]
        parts = [self._show(f"calls{ending}", learning_figures.calls(history.log))]
        if (ranks := history.summary["ranks"]) > 1:
            parts.append(note(f"These are the calls of the first of {ranks} ranks."))
        return parts + tables.failures(history.summary)

    def _calibrations(self, history: History, ending: str) -> list[Html]:
        if not (entries := learning_figures.measured(history.calibrations)):
            return [note("No distribution of errors was recorded.")]
        figure = learning_figures.calibrations(entries)
        return [self._show(f"calibrations{ending}", figure), note(_CALIBRATIONS)]

    def _audit(self, history: History, ending: str) -> list[Html]:
        if not (audit := history.summary.get("audit")):
            return [note("There was no audit." if history.finished else "The audit comes last.")]
        figure = learning_figures.audit(audit, history.summary["earlier_audits"])
        outcome = f"It failed: {audit['complaint']}."
        if audit["passed"]:
            outcome = f"It passed: by {audit['points']} points, sd(Δ) is {audit['sd']:.2g}"
            if audit.get("pointwise", True):
                outcome += f", against a limit of {audit['tolerance'] / 2:.2g}"
            if audit.get("accuracy"):
                outcome += f", and every shift is shown to be under {audit['accuracy']:g}σ"
            outcome += "."
        parts = [tag("p", outcome)]
        if "shifts" in audit:
            parts += [tables.audited_shifts(audit), note(f"{_AUDITED_SHIFTS} {audit_scope(audit)}")]
        text = _RUNNING_AUDIT if audit.get("running") else _AUDIT
        return [*parts, self._show(f"audit{ending}", figure), note(text)]

    def _traces(self, history: History, ending: str) -> list[Html]:
        if not (result := history.result):
            return [note("There are no samples yet.")]
        figure = posterior_figures.traces(result, choose_names([result], None))
        text = "One colour for each chain, thinned."
        if result.chains is None:
            text = "This sampler has no chains, so a drift along its order is no fault."
        return [self._show(f"traces{ending}", figure), note(text)]

    def _show(self, name: str, figure: Figure) -> Html:
        """Keep the figure's two files, and embed one."""
        shown, files = style.render(name, figure)
        self.files |= files
        return shown
