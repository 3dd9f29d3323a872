"""`Learning()` from start to finish, against posteriors that are known."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.stats

import layg
from benchmarks import problems
from benchmarks.problems import Problem
from benchmarks.stand_in import REFERENCE, stand_in
from layg import Parameter
from tests.runs import metropolis

ESS = 2000
# Four Monte Carlo errors, and the share of 0.05σ that is left to the emulator.
TOLERANCE = 4 / np.sqrt(ESS) + 0.025


def run(likelihood, seed=1, **options):
    composed = layg.Run(likelihood, metropolis(ess=ESS, r_hat=1.01), layg.Learning(**options))
    return composed.sample(seed=seed)


def assert_right(result, means, sds, kurtosis=3):
    found = np.array([(p["mean"], p["sd"]) for p in result.summary["parameters"].values()]).T
    assert result.trusted
    assert np.abs((found[0] - means) / sds).max() < TOLERANCE
    assert np.abs(found[1] / sds - 1).max() < TOLERANCE * np.sqrt(kurtosis - 1) / 2


def skewed():
    parameters = [Parameter(name, (0, 30), start=2, width=1) for name in "abc"]
    return Problem(
        parameters,
        lambda x: (3 * np.log(x) - x).sum(),
        draw=lambda k, rng: rng.gamma(4, size=(k, 3)),
    )


def hidden_mode():
    """The start is in one of two modes that lie 7σ apart."""

    def theory(x):
        return np.logaddexp(-0.5 * (x[0] + 3.5) ** 2, -0.5 * (x[0] - 3.5) ** 2) - 0.5 * x[1] ** 2

    def draw(count, rng):
        return rng.normal(size=(count, 2)) + rng.choice([-3.5, 3.5], (count, 1)) * [1, 0]

    return Problem(
        [Parameter(name, (-12, 12), start=-3, width=1) for name in "ab"], theory, None, draw
    )


def wrong_widths(factor):
    parameters = [Parameter(name, (-1e4, 1e4), start=2, width=factor) for name in "ab"]
    return Problem(parameters, lambda x: -0.5 * x @ x, draw=lambda k, rng: rng.normal(size=(k, 2)))


CASES = {
    "edge": (problems.edge, 6),
    "priors_alone": (problems.priors_alone, 3),
    "scalar_modes": (problems.scalar_modes, 3),
    "fast_slow": (problems.SMOOTH["fast_slow"], 3),
    "skewed": (skewed, 4.5),
    "hidden_mode": (hidden_mode, 3),
    "widths_too_small": (lambda: wrong_widths(1e-3), 3),
    "widths_too_large": (lambda: wrong_widths(1e2), 3),
}


@pytest.mark.parametrize("name", CASES)
def test_a_smooth_posterior_is_right_in_few_calls(name):
    build, kurtosis = CASES[name]
    problem = build()
    result = run(problem.likelihood)
    assert_right(result, *problem.reference, kurtosis)
    assert result.summary["calls"]["exact"] <= 500


@pytest.mark.parametrize("compress", [True, False])
def test_the_planck_stand_in_from_a_rough_start(planck_reference, compress):
    result = run(stand_in(seed=3, compress=compress))
    assert_right(result, *np.array(list(REFERENCE.values())).T)
    assert result.summary["calls"]["exact"] <= 100


def test_the_warm_up_works_with_the_papers_emulator():
    toy = layg.create("likelihood", "gaussian", dimension=2)
    result = run(toy, emulator="local_polynomial", error_model="ratio")
    assert_right(result, toy.means, toy.sds)


def test_every_call_is_counted_and_inside_the_prior():
    problem, calls = problems.edge(), []

    def theory(x):
        calls.append(x)
        return problem.theory(x)

    result = run(layg.SplitLikelihood(problem.parameters, theory, problem.score))
    low, high = np.array([parameter.bounds for parameter in problem.parameters]).T
    assert result.summary["calls"]["exact"] == len(calls) == len(np.unique(calls, axis=0))
    assert ((low <= calls) & (calls <= high)).all()


def cut_normal(fail, start=0.0):
    def theory(x):
        return fail(x) if x[0] > 1 else np.sinh(x / 3)

    parameters = [Parameter(name, (-8, 8), start=start, width=1) for name in "ab"]
    return layg.SplitLikelihood(parameters, theory, lambda y, _: -4.5 * np.sum(np.arcsinh(y) ** 2))


def raise_error(x):
    raise ValueError("too hot")


@pytest.mark.parametrize(("fail", "start"), [(raise_error, 0.0), (lambda x: x * np.nan, 1.5)])
def test_a_failing_region_is_cut_out_of_the_posterior(fail, start):
    result, cut = run(cut_normal(fail, start)), scipy.stats.truncnorm(-8, 1)
    assert_right(result, [cut.mean(), 0], [cut.std(), 1])
    assert result.summary["calls"]["failed"] > 0
    assert np.average(result.samples[:, 0] > 1, weights=result.weights) < 0.01


def test_a_programming_error_stops_the_run_with_the_parameters():
    with pytest.raises(NameError, match=r"Raised by the theory at a = "):
        run(cut_normal(lambda x: undefined))  # noqa: F821


def test_failure_everywhere_stops_the_run_with_the_users_error():
    likelihood = layg.SplitLikelihood([Parameter("a", (0, 1), start=0.5)], raise_error)
    with pytest.raises(layg.ModelError, match=r"a = 0\.5.*too hot") as caught:
        run(likelihood)
    assert isinstance(caught.value.__cause__, ValueError)


@pytest.mark.parametrize(
    ("name", "budget"), [("noisy", 120), ("step", 30), ("noisy", 12), ("noisy", 1)]
)
def test_a_run_that_cannot_be_accurate_says_so_within_its_budget(name, budget):
    with pytest.warns(layg.TrustWarning, match="max_exact_calls"):
        result = run(problems.HOSTILE[name]().likelihood, max_exact_calls=budget)
    assert not result.trusted
    assert result.summary["calls"]["exact"] <= budget


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("width", [0.2, 0.8])
def test_a_step_in_a_far_tail_is_not_smoothed_away(width, seed):
    """A smooth fit can pass through the few points beyond it, so fresh points must judge it.

    Wide first steps may cross it before the fit is sure of anything, and it is then only learned.
    """
    problem = problems.ledge()
    given, (means, sds) = problem.likelihood, problem.reference
    parameters = [replace(own, start=0.0, width=width) for own in given.parameters]
    result = run(layg.SplitLikelihood(parameters, given.theory, given.log_likelihood), seed)
    assert result.trusted
    assert abs(result.summary["parameters"]["d"]["mean"] - means[3]) < TOLERANCE * sds[3]
    if width < 0.5:
        assert result.summary["audit"]["points"] >= 120
