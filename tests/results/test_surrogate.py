"""Predictions and the saved emulator, against the theory itself."""

import json
import shutil

import numpy as np
import pytest

import layg
from layg import plots
from tests.curve import DATA, NOISE, TIMES, curve, decay
from tests.runs import ROOT, Theory, metropolis


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("decay")
    return folder, layg.Run(decay(), metropolis(ess=2000)).sample(folder, seed=1)


def test_predictions_follow_the_posterior_also_from_the_folder(run):
    folder, result = run
    exact = np.array([curve(point) for point in result.samples])
    mean = np.average(exact, axis=0, weights=result.weights)
    sd = np.sqrt(np.average((exact - mean) ** 2, axis=0, weights=result.weights))
    found = result.predictions(1000)
    assert abs((found.mean(axis=0) - mean) / sd).max() < 4.5 / np.sqrt(1000)
    assert abs(found.std(axis=0) / sd - 1).max() < 4.5 / np.sqrt(2000)
    assert layg.Result.load(folder).predictions(1000) == pytest.approx(found)


def test_the_file_alone_predicts_within_its_errors(run, tmp_path):
    surrogate = layg.Surrogate.load(shutil.copy(run[0] / "surrogate.npz", tmp_path))
    points = run[1].samples[::10]
    misses = surrogate.predict(points) - [curve(point) for point in points]
    assert abs(misses).max() < 0.02 * NOISE
    assert np.mean(abs(misses) < 3 * surrogate.errors(points) + 1e-12) > 0.9
    assert surrogate.errors(points).max() < 0.1 * NOISE
    by_name = surrogate.predict({"rate": points[0, 1], "height": points[0, 0]})
    assert by_name == pytest.approx(curve(points[0]), abs=0.02 * NOISE)


def test_it_says_when_a_point_is_outside_what_it_has_learned(run):
    surrogate, points = run[1].surrogate, [[2, 0.7], [2, 3], [-1, 0.7]]
    assert surrogate.covers(points).tolist() == [True, False, False]
    assert np.isinf(surrogate.errors(points)[1:]).all()
    with pytest.warns(layg.TrustWarning, match="2 of 3 points"):
        surrogate.predict(points)
    with pytest.raises(layg.InputError, match="height, rate"):
        surrogate.predict([1, 2, 3])


def test_a_newer_or_damaged_file_is_refused(run, tmp_path):
    with np.load(run[0] / "surrogate.npz") as file:
        np.savez(
            path := tmp_path / "surrogate.npz", **{**file, "header": json.dumps({"format": 2})}
        )
    with pytest.raises(layg.InputError, match="format 2"):
        layg.Surrogate.load(tmp_path)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(layg.InputError, match="Cannot read"):
        layg.Surrogate.load(tmp_path)


@pytest.mark.parametrize("name", ["version_1/run", "surrogate_1.npz"])
def test_files_of_earlier_releases_open(name):
    points = layg.Result.load(ROOT / "tests/fixtures/version_1/run").samples[::20]
    found = layg.Surrogate.load(ROOT / "tests/fixtures" / name).predict(points)
    # An error of 0.3 in an output is one σ.
    assert found == pytest.approx(np.array([Theory()(point) for point in points]), abs=0.01)


def test_the_figure_draws_the_bands_and_the_data(run):
    top, below = plots.predictions(run[0], TIMES, DATA, NOISE).axes
    median, data = (line.get_ydata().astype(float) for line in top.lines[:2])
    assert median == pytest.approx(curve(np.median(run[1].samples, axis=0)), abs=0.2 * NOISE)
    assert data == pytest.approx(DATA)
    assert len(below.collections) == 3
    with pytest.raises(layg.InputError, match=r"data must have the shape \(40,\)"):
        plots.predictions(run[1], TIMES, DATA[1:])
