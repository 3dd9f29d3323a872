"""Predictions and the saved emulator, against the theory itself."""

import json
import pickle
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest

import layg
from layg import plots
from layg._results.lessons import Known, Lessons
from tests.curve import DATA, NOISE, PARAMETERS, TIMES, curve, decay, score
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


def test_an_emulator_that_has_predicted_can_be_sent_to_another_process(run):
    surrogate, points = layg.Surrogate.load(run[0] / "surrogate.npz"), run[1].samples[:3]
    expected = surrogate.predict(points)
    assert np.array_equal(pickle.loads(pickle.dumps(surrogate)).predict(points), expected)


def test_the_file_alone_predicts_within_its_errors(run, tmp_path):
    surrogate = layg.Surrogate.load(shutil.copy(run[0] / "surrogate.npz", tmp_path))
    covered = surrogate.covers(run[1].samples)
    assert np.average(covered, weights=run[1].weights) > 0.999
    points = run[1].samples[covered][::10]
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
            path := tmp_path / "surrogate.npz", **{**file, "header": json.dumps({"format": 4})}
        )
    with pytest.raises(layg.InputError, match="has format 4"):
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


def test_a_file_of_version_2_opens():
    found = layg.Surrogate.load(ROOT / "tests/fixtures/surrogate_2.npz").predict([2, 0.7])
    exact = curve([2, 0.7])
    assert found["flux"].index.equals(pd.Index(TIMES, name="time"))
    assert found["flux"].to_numpy() == pytest.approx(exact, abs=1e-3)
    assert found["table"].loc["last"].tolist() == [pytest.approx(exact[-1], abs=1e-3), "late"]
    assert float(found["cube"].sel(band="r")) == pytest.approx(0.7, abs=1e-3)
    assert found["phase"] == pytest.approx(2 * np.exp(0.7j), abs=1e-3)


def test_only_a_form_that_version_1_lacks_is_saved_as_version_2(run):
    for path, version in [
        (run[0] / "surrogate.npz", 1),
        (ROOT / "tests/fixtures/surrogate_2.npz", 2),
    ]:
        with np.load(path) as file:
            assert json.loads(file["header"].item())["format"] == version


DAYS = np.linspace(0, 60, 31)


def outbreak(slow):
    """It spans many decades, and the data see only its first eight values."""
    return 2500 * slow[0] / np.cosh(slow[0] * (DAYS - slow[1]) / 2) ** 2


def test_over_the_data_it_is_as_good_as_the_emulator_of_the_run(tmp_path):
    data = outbreak([0.3, 35])[:8]
    parameters = [
        layg.Parameter("growth", (0.1, 1), start=0.3, width=0.05),
        layg.Parameter("peak", (20, 60), start=35, width=3),
    ]
    likelihood = decay(
        outbreak, lambda output, _: -0.5 * np.sum((output[:8] - data) ** 2 / (data + 1)), parameters
    )

    def shares(seed):
        result = layg.Run(likelihood, metropolis()).sample(out := tmp_path / str(seed), seed=seed)
        points = result.samples[::5]
        exact = np.array([outbreak(point)[:8] for point in points])
        with warnings.catch_warnings(action="ignore", category=layg.TrustWarning):  # the forecast
            found = [own.predict(points) for own in (result.surrogate, layg.Surrogate.load(out))]
        return np.sqrt(np.mean((np.array(found)[..., :8] - exact) ** 2, axis=1)) / exact.std(axis=0)

    # From seed to seed, the largest share scatters by a factor of four.
    assert (np.median([shares(seed) for seed in (1, 2, 3)], axis=0) < 0.01).all()


def test_the_file_gives_the_very_emulator_that_a_run_without_an_audit_ended_with(tmp_path):
    emulator = layg.create("emulator", "adaptive")
    learning = layg.Learning(emulator=emulator, audit=False)
    with warnings.catch_warnings(action="ignore", category=layg.TrustWarning):
        result = layg.Run(decay(), metropolis(), learning).sample(tmp_path, seed=1)
    points = result.samples[::10].copy()
    own = emulator.query(points).predict()
    misses = own - [curve(point) for point in points]
    found = layg.Surrogate.load(tmp_path).predict(points)
    assert abs(found - own).max() < 0.01 * abs(misses).max()


def test_it_warns_of_a_forecast_that_was_not_learned_and_of_no_other_output(tmp_path):
    def theory(slow):
        return {"flux": curve(slow), "fixed": 3.0, "tide": np.sin(4000 * slow[0])}

    likelihood = decay(theory, lambda output, fast: score(output["flux"], fast))
    message, scatters = r"For 1 of 42 outputs.*: output\['tide'\] \(\d+%\)\.", []
    for seed in (1, 2, 3):
        result = layg.Run(likelihood, metropolis()).sample(out := tmp_path / str(seed), seed=seed)
        assert result.trusted
        with pytest.warns(layg.TrustWarning, match=message):
            result.predictions()
        surrogate, points = layg.Surrogate.load(out), result.samples[::5]
        covered = surrogate.covers(points)
        assert covered.mean() > 0.99
        with pytest.warns(layg.TrustWarning, match=message):
            found = surrogate.predict(points := points[covered])
        errors = surrogate.errors(points)
        assert errors["flux"].max() < 0.1 * NOISE and not errors["fixed"].any()
        scores = (found["tide"] - np.sin(4000 * points[:, 0])) / errors["tide"]
        scatters.append(np.sqrt(np.mean(scores**2)))
    # Each output has its own error, neither much too small nor much too large.
    assert 0.2 < np.median(scatters) < 1.5


def test_a_smooth_theory_raises_no_alarm(run):
    with warnings.catch_warnings(action="error"):
        run[1].predictions(4000)


def test_the_fit_of_the_run_holds_across_the_seam_of_an_angle(tmp_path):
    def wave(slow):
        return slow[0] * np.sin(TIMES + slow[1])

    phase = layg.Parameter("phase", (0, 2 * np.pi), start=0.1, width=0.1, periodic=True)
    likelihood = decay(
        wave, lambda output, _: -2 * np.sum((output - wave([2, 0])) ** 2), [PARAMETERS[0], phase]
    )
    points = layg.Run(likelihood, metropolis()).sample(tmp_path, seed=1).samples[::5]
    lessons = Lessons.load(tmp_path / "surrogate.npz")
    located = lessons.tuned_coordinates.forward(points)[:, 1]
    assert np.ptp(points[:, 1]) > 6 and np.ptp(located) < 1
    settings = lessons.tuning["settings"]
    assert abs(located.mean() - np.ravel(settings.get("pivots", settings["center"]))[-1]) < 0.3
    found = layg.Surrogate.load(tmp_path).predict(points)
    assert found == pytest.approx(np.array([wave(point) for point in points]), abs=0.005)


def test_without_learning_the_predictions_are_exact(tmp_path):
    result = layg.Run(decay(), metropolis(ess=100), learning=None).sample(tmp_path, seed=1)
    exact = {curve(point).tobytes() for point in result.samples}
    assert {row.tobytes() for row in result.predictions(50)} <= exact


def test_of_too_many_results_those_in_the_tails_are_kept(run):
    lessons = Lessons.load(run[0] / "surrogate.npz")
    points = np.random.default_rng(0).normal(size=(20_000, 2))
    results = [layg.Evaluation(point, point) for point in points]
    known = Known(results, np.empty(0), lessons.structure, np.vecdot(points, points) / 9.2)
    kept = Lessons.choose(lessons.names, lessons.coordinates, known, points[:2000]).inputs
    far = points[np.vecdot(points, points) > 12]
    gaps = np.linalg.norm(far[:, None] - kept, axis=2).min(axis=1)
    assert len(kept) == 1000 and np.quantile(gaps, 0.9) < 0.2


def test_the_figure_draws_the_bands_and_the_data(run):
    top, below = plots.predictions(run[0], TIMES, DATA, NOISE).axes
    median, data = (line.get_ydata().astype(float) for line in top.lines[:2])
    assert median == pytest.approx(curve(np.median(run[1].samples, axis=0)), abs=0.2 * NOISE)
    assert data == pytest.approx(DATA)
    assert len(below.collections) == 3
    with pytest.raises(layg.InputError, match=r"data must have the shape \(40,\)"):
        plots.predictions(run[1], TIMES, DATA[1:])
