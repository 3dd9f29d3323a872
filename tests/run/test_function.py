"""The paper's learning loop, through `LearnAsYouGo`."""

import numpy as np
import pytest

import layg


class Wave:
    def __init__(self):
        self.calls = 0

    def __call__(self, x):
        self.calls += 1
        return np.sin(x[0]) + np.cos(x[1])


def points(count, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, (count, 2))


def paper(function, eta=None, **changes):
    return layg.LearnAsYouGo(function, eta, layg.Learning.paper(**{"min_points": 60, **changes}))


def test_counts_add_up_and_errors_stay_within_the_tolerance():
    wave = Wave()
    with paper(wave, tolerance=0.01) as f:
        errors = np.array([f(x)[0] - Wave()(x) for x in points(1500)])
    counts = f.counts
    assert counts.total == 1500 == counts.repeated + counts.emulated + counts.exact
    assert counts.exact == wave.calls < 500
    # The bound is for 95.5% of the emulated calls.
    spread = np.sqrt(0.045 * counts.emulated)
    assert (abs(errors) > 0.01).sum() < 0.045 * counts.emulated + 4 * spread


def test_a_known_point_gives_its_exact_value_at_no_cost():
    wave = Wave()
    f = paper(wave)
    first = [f(x) for x in points(60)]
    f(points(60)[0])[:] = 99  # the caller may do as it likes with a result
    np.testing.assert_array_equal([f(x) for x in points(60)], first)
    assert (wave.calls, f.counts.repeated, f.counts.emulated) == (60, 61, 0)


def test_nothing_is_emulated_below_min_points():
    f = paper(Wave(), min_points=200, tolerance=10)
    for x in points(200):
        f(x)
    assert f.counts.emulated == 0
    f([0.1, 0.2])
    assert f.counts.emulated == 1


def test_calibration_is_repeated_at_each_quarter_of_growth():
    sizes, model = [], layg.create("error_model", "ratio")

    class Spy:
        bound, variance = model.bound, model.variance

        def calibrate(self, emulator, training, rng):
            sizes.append(len(training))
            model.calibrate(emulator, training, rng)

    f = paper(Wave(), min_points=64, tolerance=1e-12, error_model=Spy())
    for x in points(160):
        f(x)
    assert sizes == [64, 80, 100, 125, 157]


def test_the_tolerance_can_change_during_a_run():
    f = paper(Wave(), tolerance=1e-12)
    for x in points(100):
        f(x)
    assert f.counts.emulated == 0
    f.tolerance = 10
    for x in points(50, seed=1):
        f(x)
    assert f.counts.emulated == 50
    with pytest.raises(layg.InputError, match="tolerance"):
        f.tolerance = -1


def test_a_failure_is_raised_remembered_and_not_emulated_over():
    def half(x):
        if x[0] > 0.5:
            raise ValueError("no solution")
        return x[0] + x[1]

    f = paper(half)
    failing = [x for x in points(60) if x[0] > 0.5]
    for x in [*points(60), *points(100, seed=1) - [1, 0]]:
        if x[0] > 0.5:
            with pytest.raises(ValueError, match="no solution"):
                f(x)
        else:
            f(x)
    with pytest.raises(layg.ModelError, match="no solution"):
        f(failing[0])
    assert f.counts.failed == len(failing)
    assert f.counts.emulated > 0
    with pytest.raises(ValueError, match="no solution"):
        f(failing[0] + 1e-3)


def test_an_output_that_is_not_finite_comes_back_as_nan():
    f = paper(lambda x: np.inf)
    assert np.isnan(f([1.0])).all()
    assert f.counts.failed == 1


def test_the_log_follows_the_counts():
    f = paper(Wave())
    for x in points(300):
        f(x)
    assert [entry.exact for entry in f.log[:-1]] == list(range(1, f.counts.exact + 1))
    assert all(e.total == e.repeated + e.emulated + e.exact for e in f.log)
    assert (f.log[-1].total, f.log[-1].emulated) == (300, f.counts.emulated)


def test_eta_chooses_the_error_that_matters():
    def both(x):
        return [x[0] - x[1], np.sin(40 * x[0])]

    with pytest.raises(layg.InputError, match="needs an eta"):
        paper(both)([0.0, 0.0])
    smooth, rough = (paper(both, lambda y, i=i: y[i], tolerance=1e-3) for i in range(2))
    for x in points(150):
        smooth(x), rough(x)
    assert (smooth.counts.emulated, rough.counts.emulated) == (90, 0)


def test_added_results_are_learned_from():
    wave = Wave()
    f = paper(wave)
    f.add(points(200), [Wave()(x) for x in points(200)])
    assert f([0.1, 0.2]) == pytest.approx(Wave()([0.1, 0.2]), abs=0.01)
    assert wave.calls == 0


@pytest.mark.parametrize("x", [[1.0], [[1.0, 2.0]], [np.nan, 0.0], []])
def test_a_bad_point_is_refused_before_the_call(x):
    wave = Wave()
    f = paper(wave)
    f([0.0, 0.0])
    with pytest.raises(layg.InputError, match="x must"):
        f(x)
    assert wave.calls == 1
