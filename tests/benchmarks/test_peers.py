"""The comparisons are fair: the peers get the same posterior, and every call is counted."""

import numpy as np
import pytest
import scipy.stats

import layg
from benchmarks.peers import least_squares, rows
from benchmarks.peers.contest import Answer, Contest, Entry, Metered, enter

DESIGN = np.array([[1.0, 0.5, 1.0], [0.2, -1.0, 1.0], [1.0, 1.0, -0.5], [0.0, 2.0, 0.3]])
DATA = np.array([0.3, -0.2, 1.0, 0.5])


def linear(seen=None):
    """Three parameters, of which the last is fast and has the prior N(1, 0.5²)."""

    def theory(slow):
        if seen is not None:
            seen.append(tuple(slow))
        return DESIGN[:, :2] @ slow

    def residuals(output, fast):
        return output + DESIGN[:, 2] * fast[0] - DATA

    parameters = [
        layg.Parameter("a", (-20, 20)),
        layg.Parameter("b", (-20, 20)),
        layg.Parameter("c", scipy.stats.norm(1, 0.5), fast=True),
    ]
    likelihood = layg.SplitLikelihood(
        parameters, theory, lambda y, fast: -0.5 * np.sum(residuals(y, fast) ** 2)
    )
    covariance = np.linalg.inv(DESIGN.T @ DESIGN + np.diag([0, 0, 4]))
    means = covariance @ (DESIGN.T @ DATA + [0, 0, 4])
    return Contest(likelihood, means, np.sqrt(np.diag(covariance)), residuals)


@pytest.mark.parametrize("prior", [scipy.stats.halfcauchy(), scipy.stats.lognorm(1)])
def test_the_residuals_give_the_posterior(prior):
    likelihood = layg.SplitLikelihood([layg.Parameter("x", prior)], abs, lambda y, _: -0.5 * y @ y)
    model = Metered(Contest(likelihood, np.ones(1), np.ones(1), lambda y, _: y))
    residuals = least_squares.with_priors(model)
    points = np.array([[0.1], [0.7], [4.0]])
    gaps = [model.log_posterior(x) + 0.5 * np.sum(residuals(x, x) ** 2) for x in points]
    assert np.ptp(gaps) < 1e-9


@pytest.mark.parametrize("careful", [False, True])
def test_dfols_is_exact_on_a_linear_fit_and_pays_nothing_for_a_fast_parameter(careful):
    pytest.importorskip("dfols")
    seen = []
    entry = enter(lambda *given: least_squares.dfols(*given, careful), linear(seen), seed=1)
    assert max(entry.shift, entry.stretch) < 0.01
    assert entry.calls == len(seen[1:]) < 25  # the first call only warms the theory up


def test_esmda_is_within_the_noise_of_its_members_on_a_linear_fit():
    pytest.importorskip("iterative_ensemble_smoother")
    entry = enter(least_squares.esmda, linear(), seed=1)
    assert (entry.calls, entry.rounds) == (800, 8)
    assert max(entry.shift, entry.stretch) < 0.3  # three Monte Carlo errors of a mean


def test_only_a_fast_parameter_may_go_without_an_estimate():
    contest = linear()

    def without(column):
        samples = contest.means + np.outer([-1, 1], contest.sds)
        samples[:, column] = np.nan
        return enter(lambda *_: Answer(samples), contest)

    assert without(2).right
    assert not without(0).right


def test_pyvbmc_is_compared_only_where_it_is_right():
    ours, right, wrong = Entry(20, 1, 0, 0), Entry(70, 50, 0, 0), Entry(900, 900, 0.2, 0)
    calls, seconds, _ = rows.against_pyvbmc([(ours, right), (ours, wrong)])
    assert (calls.ratio, calls.met, seconds.ratio, seconds.met) == (3.5, False, 50, True)


@pytest.mark.parametrize(("calls", "met"), [(25, True), (27, False)])
def test_the_limit_on_calls_beside_dfols(calls, met):
    (row,) = rows.against_dfols([(Entry(calls, 0, 0, 0), Entry(20, 0, 0, 0))])
    assert row.met is met
