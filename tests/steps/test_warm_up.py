"""Each step of the warm-up, alone."""

from dataclasses import replace

import numpy as np
import pytest

import layg
from benchmarks.ablation import without
from benchmarks.problems import SMOOTH
from layg._core.saving import pack, unpack
from layg._design import batches, refine, rough, starts, steps
from layg._design.climbs import Peak
from layg._design.criteria import Lack
from layg._design.search import Search
from layg._design.tails import tail_particles
from layg._exact.trial import Forecast, Wanted
from layg._run.parts import Parts
from layg._steps import warm_up
from tests.runs import MEANS, SDS, Theory, normal
from tests.steps.test_climbs import PLANE, four_peaks
from tests.steps.walk import Walk, stream


def test_the_search_asks_for_the_start_and_ends_at_the_peak_without_calling_the_theory():
    theory = Theory()
    walk = Walk(normal(theory), "search")
    [wanted] = warm_up.find_peaks(walk.state, walk.known(), stream()).wanted
    assert (wanted.point.tolist(), theory.calls) == ([1.25, -1.875], [])
    [peak] = walk.through(warm_up.find_peaks)[0].refinement.peaks
    assert (abs(peak.point - MEANS) < 1.5 * SDS).all()
    np.testing.assert_allclose(peak.draws.std(axis=0), SDS, rtol=0.2)


def test_with_more_slots_a_search_of_the_priors_takes_fewer_rounds():
    def search(slots):
        walk = Walk(four_peaks(), "search", slots, explore=True)
        state, moves = walk.through(warm_up.find_peaks)
        most = max(len(move.state.search.climbs) for move in moves[:-1])
        assert all(abs(abs(peak.point) - 2).max() < 0.1 for peak in state.refinement.peaks)
        return most, len(moves)

    (one, serial), (several, wide) = search(1), search(12)
    assert (one, several) == (1, 6)
    assert wide < serial


@pytest.mark.parametrize(
    ("theory", "hits"),
    [
        (lambda x: 5 * (x**2 - 4), 3),  # mirror images
        (lambda x: np.append(5 * (x**2 - 4), 3 * x), 1),  # which miss one datum on either side
    ],
)
def test_only_a_peak_that_predicts_the_same_confirms_the_best(theory, hits):
    parameters = [layg.Parameter("a", (-9, 9))]
    likelihood = layg.SplitLikelihood(parameters, theory, lambda y, _: -0.5 * y @ y)
    points = np.array([[1.98], [-2.02], [-2.03]])
    known = Walk(likelihood, "search", inputs=points).known()
    heights = known.heights(points)
    peaks = tuple(map(Peak, points, heights, points[:, None]))
    search = Search(peaks=peaks, ends=tuple(heights))
    assert starts._confirmations(search, known) == (hits, hits == 3)
    with without("different fits"):
        assert starts._confirmations(search, known) == (3, True)


def test_teaching_counts_the_errors_that_the_log_foresaw():
    walk = Walk(normal(), "refine")
    points = MEANS + SDS * stream().normal(size=(8, 2))
    true = -0.5 * (((points - MEANS) / SDS) ** 2).sum(axis=1) - np.log(np.prod(20 * SDS))
    walk.answer(
        [Wanted(x, "learn", Forecast(y + 0.3, 0.1)) for x, y in zip(points, true, strict=True)]
    )
    state = walk.state.to("teach", refinement=replace(walk.state.refinement, best=true.max()))
    state = warm_up.teach(state, walk.known(), stream()).state
    assert state.refinement.record.understatement == pytest.approx(3, rel=0.01)
    assert len(state.recipe.lessons[-1]) == len(walk.parts.evaluator.table)
    again = warm_up.teach(state, walk.known(state), stream()).state
    assert pack(again.refinement.record) == pack(state.refinement.record)


def test_a_result_far_above_the_peak_sends_the_run_back_to_climb():
    walk = Walk(normal(), "refine")
    walk.answer([Wanted(MEANS, "learn", Forecast(-90.0, 1.0))])
    state = walk.state.to("teach", refinement=replace(walk.state.refinement, best=-80.0))
    state = warm_up.teach(state, walk.known(), stream()).state
    assert (state.stage, state.search.climbs[0].point.tolist()) == ("search", MEANS.tolist())


def test_a_recipe_makes_the_very_same_emulator_in_another_job():
    walk = Walk(SMOOTH["predators"]().likelihood, "pilot", growth=1.0, accuracy=0.01)
    recipe, points = unpack(*pack(walk.state.recipe)), walk.state.findings.population.points[:50]
    assert len(recipe.lessons) > 1
    other = Parts(SMOOTH["predators"]().likelihood, walk.parts.learning)
    other.evaluator.add(walk.parts.evaluator.results())
    made, own = other.surrogate.follow(recipe), walk.known().emulator
    np.testing.assert_array_equal(made(points), own(points))
    np.testing.assert_array_equal(made.errors(points), own.errors(points))


def test_points_are_chosen_in_the_posterior_for_every_slot_each_with_its_prediction():
    walk = Walk(normal(), "refine", slots=16)
    move = warm_up.choose_points(replace(walk.state, hunted=True), walk.known(), stream())
    points = np.array([own.point for own in move.wanted])
    assert (len(points), move.hasty) == (16, True)
    assert abs((points - MEANS) / SDS).max() < 7
    predicted = [own.forecast.outputs for own in move.wanted]
    np.testing.assert_allclose(predicted, walk.known().emulator.outputs(points)[0], atol=1e-12)
    assert np.median(abs(np.subtract(predicted, [Theory()(point) for point in points]))) < 0.05


def test_no_point_is_chosen_beyond_the_budget_and_that_is_the_trouble():
    walk = Walk(normal(), "pilot", max_exact_calls=10)
    assert (walk.planner.trials.spent, walk.state.findings.gave_up) == (10, True)
    assert "tests" in walk.state.refinement.lacks


def test_the_hunt_finds_the_other_end_of_an_angle():
    angle = layg.Parameter("angle", (0, 2 * np.pi), start=0.3, width=0.1)
    likelihood = layg.SplitLikelihood(
        [angle], lambda x: np.append(np.cos(x), np.sin(x)), lambda y, _: 100 * y[0]
    )
    walk = Walk(likelihood, "hunt")
    peaks = walk.through(warm_up.hunt)[0]
    while peaks.search:
        taught = warm_up.teach(peaks, walk.known(peaks), stream()).state
        peaks = walk.through(warm_up.hunt, taught)[0]
    ends = [{own.point[0] > 6 for own in state.refinement.peaks} for state in (walk.state, peaks)]
    assert ends == [{False}, {False, True}]


@pytest.mark.parametrize(("rise", "found"), [(0.0, False), (2.0, True)])
def test_bisection_tells_a_step_from_none(rise, found):
    likelihood = layg.SplitLikelihood(
        PLANE,
        lambda x: np.append(x, rise * (0.41 < x[0] < 0.5 and abs(x[1]) < 1e-3)),
        lambda y, _: y[2] - 0.5 * y[:2] @ y[:2],
    )
    walk = Walk(likelihood, "pilot")
    cut = steps._Cut(0, 2.0, np.array([[0.45, 0.0], [0.0, 0.0]]), np.array([-rise, 0.0]))
    walk.state = walk.state.to("bisect", steps=steps.StepTest(cuts=(cut,)))
    state, moves = walk.through(warm_up.bisect)
    assert (state.steps.found, state.stage) == (found, "teach")
    assert len(moves[0].wanted) == 2


def test_a_fit_that_misses_the_suspect_smoothly_shows_no_step(monkeypatch):
    """As one does that has put the suspect's error down to noise."""
    likelihood = layg.SplitLikelihood(
        PLANE, lambda x: np.append(x, 0), lambda y, _: y[2] - 0.5 * y[:2] @ y[:2]
    )
    walk = Walk(likelihood, "pilot")
    particles = walk.state.refinement.follower.particles.population
    monkeypatch.setattr(steps, "_misses", lambda _, __, rows: np.full(len(rows), -1.0))
    cut = steps._first_cut(walk.known(), 0, 1.0, particles)
    walk.state = walk.state.to("bisect", steps=steps.StepTest(cuts=(cut,)))
    state, moves = walk.through(warm_up.bisect)
    assert not state.steps.found
    assert sum(len(move.wanted) for move in moves) == 2


def test_a_first_look_round_a_peak_avoids_where_the_theory_fails():
    parameters = [layg.Parameter(name, (-9, 9), start=0, width=1) for name in "ab"]
    likelihood = layg.SplitLikelihood(
        parameters, lambda x: x if x[0] < 1.5 else x * np.nan, lambda y, _: -0.5 * y @ y
    )
    walk = Walk(likelihood, "search", inputs=[[0, 0], [1, 0], [0, 1], [2, -3], [2, 0], [2, 3]])
    draws = stream().normal([3, 0], [2, 1], (200, 2))  # the most remote of them would fail
    refinement = refine.Refinement.begin(known := walk.known())
    refinement = refine.with_peaks(refinement, [Peak(np.zeros(2), 0.0, draws)], known)
    state = walk.state.to("teach", refinement=refinement, scores=known.scores)
    state = warm_up.teach(state, walk.known(state), stream()).state
    wanted = refine.refine(state.refinement, walk.known(state), stream())[1]
    assert wanted and max(own.point[0] for own in wanted) < 2


def test_points_for_the_density_lie_where_they_count(monkeypatch):
    walk = Walk(SMOOTH["scalar"]().likelihood, "pilot")
    known, state = walk.known(), replace(walk.state.refinement)
    view = refine._judge(state, known, 20, stream())[0]
    monkeypatch.setattr(batches, "inner_drop", lambda _: 0.5 * (5 + 3))  # the picks go beyond it

    def depths(lack):
        wanted = batches.compose(view, {lack: Lack("", 20)})
        picked = np.array([own.point for own in wanted if own.purpose == batches.PICKED])
        return (known.scores.values.max() - known.emulator.height(picked)) / (5 + 3)

    assert depths("density").max() < 0.51 < depths("tests").max()


@pytest.mark.parametrize(
    ("actual", "stated", "jumped"),
    [([2], 0.001, True), ([2], 0.5, False), ([0.3], 0, False), ([2, 3], 0.001, False)],
)
def test_a_test_far_above_a_sure_prediction_is_a_sign_of_a_step(actual, stated, jumped):
    walk = Walk(normal(), "pilot")
    own = walk.state.refinement
    record = replace(
        own.record,  # an early test, which the stated errors no longer answer for
        actual=np.append(actual, np.zeros(21 - len(actual))),
        stated=np.append(stated, np.full(20, 0.01)),
        random=np.ones(21, dtype=bool),
    )
    state = walk.state.to("refine", refinement=replace(own, record=record))
    state = warm_up.choose_points(state, walk.known(state), stream()).state
    assert (state.stage, state.refinement.abrupt) == ("pilot", jumped)


@pytest.mark.parametrize("seed", range(3))
def test_one_point_reaches_several_tails(seed):
    parameters = [layg.Parameter(f"x{i}", (-9, 9), start=0.1, width=0.3) for i in range(16)]
    walk = Walk(layg.SplitLikelihood(parameters, np.positive, lambda y, _: -0.5 * y @ y), "refine")
    state = warm_up.choose_points(walk.state, known := walk.known(), stream(seed)).state
    follower = state.refinement.follower
    assert follower.follow(known, stream(seed), roughly=False)
    own, points = follower.particles.population, tail_particles(known, follower.particles, 1)
    seen = np.vstack([points, known.table.inputs])
    beyond = (own.points > seen.max(axis=0)), (own.points < seen.min(axis=0))
    assert (own.weights @ np.array(beyond)).max() < 0.005
    with without("corners"):
        assert len(points) < 0.5 * len(tail_particles(known, follower.particles, 1))


@pytest.mark.parametrize("mechanism", [None, "short differences"])
def test_a_climb_that_crawls_measures_a_faint_slope_after_a_failed_step(mechanism):
    """A steep wall lies a fifth of its radius away, which long differences would run into."""
    parameters = [layg.Parameter(name, (-9, 9), start=0, width=1) for name in "ab"]
    likelihood = layg.SplitLikelihood(
        parameters, lambda x: 0.01 * x + np.maximum(np.abs(x) - 0.2, 0), lambda y, _: -y @ y
    )
    walk = Walk(likelihood, "search", inputs=[[0, 0], [1, 1], [-1, -1]])
    climb = rough.begin(walk.known(), "", np.zeros(2), 0.5**0.5, stream())
    climb = replace(climb, rounds=9, history=(-90, -70, -50, -30, -10), poor=True, blind=1)
    with without(mechanism):
        wanted = rough.propose(climb, walk.known(), [], 1, stream()).wanted
    points = np.array([own.point for own in wanted])
    slopes = np.linalg.lstsq(points, np.array([likelihood.theory(x) for x in points]))[0]
    assert np.allclose(slopes, 0.01 * np.eye(2)) == (mechanism is None)
