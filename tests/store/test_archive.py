"""A store is reused by the theory that made it, and by no other."""

import shutil

import numpy as np
import pytest

import layg
from tests.runs import contents

POINTS = np.random.default_rng(0).uniform(0.5, 1.5, (40, 2))


def spectrum(x):
    """Outputs whose scales differ by 1e24, a constant, and one with a large offset."""
    return np.array([1e12 * x[0], 1e-12 * x[1] ** 2, 3.0, 1e4 + x[0] * x[1]])


def learner(function, store, **changes):
    learning = layg.Learning.paper(store=store, **changes)
    return layg.LearnAsYouGo(function, lambda y: y[-1], learning)


def fill(function, store, points=POINTS):
    with learner(function, store) as f:
        for x in points:
            f(x)
    return f


def test_a_second_session_pays_only_for_the_check(tmp_path):
    fill(spectrum, tmp_path)
    for _ in range(2):
        counts = fill(spectrum, tmp_path).counts
        assert (counts.exact, counts.repeated) == (1, len(POINTS))


def test_sessions_that_add_to_a_store_do_not_add_to_the_checks(tmp_path):
    for part in np.split(POINTS, 4):
        fill(spectrum, tmp_path, part)
    assert fill(spectrum, tmp_path).counts.exact == 1


def test_loading_does_not_override_settings(tmp_path):
    fill(spectrum, tmp_path)
    for min_points, emulated in ((30, 1), (50, 0)):
        f = learner(spectrum, tmp_path, min_points=min_points, tolerance=0.7)
        f([1.0, 1.0])
        assert (f.tolerance, f.counts.emulated) == (0.7, emulated)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda x: spectrum(x) * [1, 1.0001, 1, 1], "output 1 is stored as"),
        (lambda x: spectrum(x) + np.array([0, 0, 1e-5, 0]), "output 2"),
        (lambda x: spectrum(x) + np.array([0, 0, 0, 0.01]), "output 3"),
        (lambda x: spectrum(x)[1:], "it has 4 outputs"),
        (lambda x: spectrum(x[1:]), "it has 2 inputs"),
        (lambda x: 1 / 0, "fails at the stored point"),
    ],
)
def test_another_theory_is_refused_and_the_store_untouched(tmp_path, other, message):
    fill(spectrum, tmp_path)
    before = contents(tmp_path)
    with pytest.raises(layg.InputError, match=message):
        learner(other, tmp_path)
    assert contents(tmp_path) == before


def test_the_check_avoids_a_point_where_a_setting_has_no_effect(tmp_path):
    fill(lambda x: 2 * x, tmp_path, [[0.3, 0.4], [0.0, 0.0]])
    with pytest.raises(layg.InputError, match="another theory"):
        learner(lambda x: 3 * x, tmp_path)


@pytest.mark.parametrize("noise", [1e-12, 1e-7, 1e-4])
def test_numerical_noise_is_tolerated_but_hides_no_change(tmp_path, noise):
    rng = np.random.default_rng(1)

    def noisy(x):
        return spectrum(x) * (1 + noise * rng.standard_normal(4))

    fill(noisy, tmp_path)
    for _ in range(10):
        assert learner(noisy, tmp_path).counts.exact <= 5
    with pytest.raises(layg.InputError, match="another theory"):
        learner(lambda x: 1.01 * noisy(x), tmp_path)


def test_files_copied_in_from_another_theory_are_noticed(tmp_path):
    fill(lambda x: 2 * spectrum(x), tmp_path / "other", POINTS[:5])
    fill(spectrum, tmp_path / "own", POINTS[5:])
    shutil.copytree(tmp_path / "other", tmp_path / "own", dirs_exist_ok=True)
    with pytest.raises(layg.InputError, match="another theory"):
        learner(spectrum, tmp_path / "own")


def test_added_results_are_checked_too(tmp_path):
    layg.Store(tmp_path).add(POINTS[:9], [spectrum(x) for x in POINTS[:9]])
    assert fill(spectrum, tmp_path).counts.repeated == 9
    layg.Store(tmp_path).add(POINTS + 1, [2 * spectrum(x) for x in POINTS + 1])
    with pytest.raises(layg.InputError, match="another theory"):
        learner(spectrum, tmp_path)


def test_added_results_are_checked_only_until_a_writer_has_vouched_for_them(tmp_path):
    fill(spectrum, tmp_path, POINTS[:10])
    layg.Store(tmp_path).add(POINTS[10:20], [spectrum(x) for x in POINTS[10:20]])
    assert fill(spectrum, tmp_path, POINTS[20:21]).counts.exact == 2 + 1
    assert fill(spectrum, tmp_path, []).counts.exact == 1
    layg.Store(tmp_path).add(POINTS[30:], [2 * spectrum(x) for x in POINTS[30:]])
    with pytest.raises(layg.InputError, match="another theory"):
        fill(spectrum, tmp_path, [])


def test_two_theories_that_find_a_store_empty_do_not_both_write_to_it(tmp_path):
    first, second = learner(spectrum, tmp_path), learner(lambda x: 2 * spectrum(x), tmp_path)
    first(POINTS[0])
    with pytest.raises(layg.InputError, match="another theory"):
        second(POINTS[1])
    assert len(layg.Store(tmp_path).read()[0]) == 1


def partly(x):
    return spectrum(x) if x[0] < 1 else np.nan


def test_failures_are_remembered(tmp_path):
    failed = fill(partly, tmp_path).counts.failed
    assert len(layg.Store(tmp_path).failures()) == failed == (POINTS[:, 0] >= 1).sum()
    assert fill(partly, tmp_path).counts.exact == 3  # one success and two failures are checked


def test_a_theory_that_is_mended_only_near_its_successes_is_seen_to_be(tmp_path):
    def up_to(edge):
        return lambda x: spectrum(x) if x[0] < edge else np.nan

    near, far = np.tile(POINTS[0], (2, 1))
    near[0], far[0] = 1.01, 50
    with learner(up_to(1), tmp_path) as first:
        for point in [*POINTS[POINTS[:, 0] < 1], near, far]:
            first(point)
    with learner(up_to(9), tmp_path) as second:
        np.testing.assert_array_equal(second(near), spectrum(near))


@pytest.mark.parametrize("broken", [partly, lambda x: np.nan])
def test_failures_are_retried_once_the_theory_is_mended(tmp_path, broken):
    fill(broken, tmp_path)
    f = fill(spectrum, tmp_path)
    np.testing.assert_array_equal([f(x) for x in POINTS], [spectrum(x) for x in POINTS])
    assert layg.Store(tmp_path).failures() == []
    assert fill(spectrum, tmp_path).counts.exact == 1


def test_independent_jobs_learn_from_each_other_through_files(tmp_path):
    jobs = [learner(spectrum, tmp_path, sharing="files") for _ in range(2)]
    for row, x in enumerate(POINTS):
        jobs[row % 2](x)
    for job in jobs:
        job.synchronize()
        np.testing.assert_array_equal([job(x) for x in POINTS], [spectrum(x) for x in POINTS])
    assert [job.counts.exact for job in jobs] == [20, 21]  # the second checked the first
    assert len(list(layg.Store(tmp_path).updates())) == len(POINTS)


def test_files_never_pass_on_another_theory(tmp_path):
    other = learner(lambda x: 2 * spectrum(x), tmp_path, sharing="files")
    fill(spectrum, tmp_path)
    with pytest.raises(layg.InputError, match="another theory"):
        other(POINTS[0])


def test_files_need_a_store():
    with pytest.raises(layg.InputError, match="store=PATH"):
        learner(spectrum, None, sharing="files")
