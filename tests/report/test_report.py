import dataclasses
import io
import shutil
import subprocess
import sys
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest
from typer.testing import CliRunner

import layg
from layg import plots
from layg._cli.main import app
from tests.results.conftest import HOSTILE
from tests.runs import Theory, metropolis, normal

FIGURES = ("marginals", "triangle", "calls", "calibrations", "audit", "traces")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.texts = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.verdict = next(text for text in self.texts if text.startswith(("This run", "Run A")))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data.strip())


def report(*arguments):
    return CliRunner().invoke(app, ["report", *map(str, arguments)])


@pytest.fixture
def unrendered(monkeypatch):
    """Figures are built but left blank, as rendering takes most of a report's time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


def test_the_report_is_whole_and_keeps_names_as_text(finished, tmp_path):
    folder = shutil.copytree(finished[0], tmp_path / "<b>run", ignore=lambda *_: ["store"])
    with matplotlib.rc_context({"text.usetex": True}):
        before = dict(dict.items(matplotlib.rcParams))
        assert report(folder).exit_code == 0
        assert dict(dict.items(matplotlib.rcParams)) == before
    page = Page(folder / "report.html")
    assert page.verdict.startswith("This run converged and passed its audit")
    assert HOSTILE in page.texts
    assert not page.tags & {"script", "b", "link"}
    assert [source[:15] for source in page.sources] == ["data:image/png;"] * len(FIGURES)
    for name in FIGURES:
        assert (folder / "plots" / f"{name}.png").read_bytes()[1:4] == b"PNG"
        assert (folder / "plots" / f"{name}.pdf").read_bytes()[1:4] == b"PDF"


def test_two_runs_are_compared(finished, exact, tmp_path, unrendered):
    assert report(exact[0], finished[0], "--out", tmp_path).exit_code == 0
    page = Page(tmp_path / "report.html")
    a, b = (result.summary["parameters"]["y"] for _, result in (exact, finished))
    assert f"{(b['mean'] - a['mean']) / a['sd']:+.3f}σ" in page.texts
    assert "every sample is exact" in page.verdict


class Interrupted:
    def sample(self, posterior, rng):
        metropolis().sample(posterior, rng)
        raise KeyboardInterrupt


def interrupt(count, point):
    if count == 3:
        raise KeyboardInterrupt


@pytest.mark.parametrize("sampled", [False, True])
def test_an_unfinished_run_is_reported_as_such(tmp_path, sampled, unrendered):
    with pytest.raises(KeyboardInterrupt):
        layg.Run(normal(Theory(None if sampled else interrupt)), Interrupted()).sample(tmp_path, 1)
    (tmp_path / "plots").mkdir()
    for name in ("audit.png", "mine.png"):
        (tmp_path / "plots" / name).touch()
    assert report(tmp_path).exit_code == 0
    assert "has not finished" in Page(tmp_path / "report.html").verdict
    drawn = {path.stem for path in tmp_path.glob("plots/*.png")}
    assert ("marginals" in drawn) == sampled
    assert drawn & {"calls", "mine", "audit"} == {"calls", "mine"}


def test_an_untrusted_run_opens_with_its_problems(tmp_path, unrendered):
    with pytest.warns(layg.TrustWarning):
        result = layg.Run(normal(), metropolis(max_steps=12), None).sample(tmp_path, 1)
    assert report(tmp_path).exit_code == 0
    page = Page(tmp_path / "report.html")
    assert page.verdict == "This run cannot be trusted: it did not converge."
    assert result.summary["problems"][0] in page.texts


@pytest.mark.parametrize("name", ["missing", "."])
def test_a_folder_with_no_run_is_bad_input(tmp_path, name):
    outcome = report(tmp_path / name)
    assert outcome.exit_code == 2
    assert "folder" in outcome.output
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("band", "field"), [("correlated", "error"), ("paper", "paper_error")])
def test_the_band_that_is_drawn_is_the_one_asked_for(finished, band, field):
    result = finished[1]
    main = plots.marginals(result, names=["y"], band=band).axes[0]
    found = result.marginal("y")
    heights = main.collections[0].get_paths()[0].vertices[:, 1]
    assert heights.max() == pytest.approx((found.density * (1 + getattr(found, field))).max(), 1e-9)


def test_labels_are_latex_where_they_can_be(finished):
    labels = {axes.get_xlabel() for axes in plots.marginals(finished[0]).axes}
    assert labels == {"", r"a\$b", r"$\Omega_\mathrm{b}$", HOSTILE}


@pytest.mark.parametrize("value", [3.0, np.nan])
def test_a_constant_or_undefined_parameter_stops_no_figure(finished, value):
    derived = {HOSTILE: np.full(len(finished[1].weights), value)}
    result = dataclasses.replace(finished[1], derived=derived, chains=None)
    for draw in (plots.marginals, plots.triangle, plots.traces):
        image = io.BytesIO()
        draw(result, names=["y", HOSTILE]).savefig(image, format="png", dpi=30)
        assert image.getvalue()


def test_plots_refuse_what_they_cannot_draw(finished, exact):
    for draw, message in [
        (lambda: plots.marginals(), "at least one run"),
        (lambda: plots.marginals(finished[1], names=["Y"]), "Did you mean 'y'"),
        (lambda: plots.marginals(finished[1], band="wide"), "Unknown band"),
        (lambda: plots.triangle(finished[1], legend=["a", "b"]), "legend"),
        (lambda: plots.calls(finished[1]), "folder"),
        (lambda: plots.audit(exact[1]), "no audit"),
        (lambda: plots.calibrations(exact[0]), "no calibration"),
    ]:
        with pytest.raises(layg.InputError, match=message):
            draw()


def test_plotting_loads_late_and_leaves_global_state_alone(finished):
    script = """
import logging, sys
from layg import plots
assert not {"matplotlib", "getdist", "xarray"} & set(sys.modules)
plots.triangle(sys.argv[1], names=["y"])
assert "matplotlib.pyplot" not in sys.modules and not logging.root.handlers
"""
    subprocess.run([sys.executable, "-c", script, finished[0]], check=True)
