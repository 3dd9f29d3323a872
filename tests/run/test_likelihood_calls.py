"""A run calls the cheap likelihood seldom, in batches if it can, and samples only once."""

import numpy as np
import pytest
import scipy.stats

import layg
import layg.testing
from layg._checks.running import RunningAudit
from layg._steps.importance import Importance
from layg._surrogate.screen import Screen
from layg_backends.emulators.adaptive import Adaptive
from tests.runs import Theory, assert_right, metropolis, normal

PLANE = [layg.Parameter(name, (-30, 30), start=0, width=1) for name in "ab"]


def test_a_survey_shaped_model_calls_its_likelihood_seldom_and_counts_each_call():
    rng, calls = np.random.default_rng(0), []
    design = rng.normal(size=(16, 60))

    def log_likelihood(output, fast):
        calls.append(1)
        return -0.5 * np.sum((output + fast @ design[4:]) ** 2)

    parameters = [
        layg.Parameter(f"p{i}", (-9, 9), start=0.1, width=0.3, fast=i >= 4) for i in range(16)
    ]
    likelihood = layg.SplitLikelihood(
        parameters, lambda x: x @ design[:4], log_likelihood, derived=[layg.Derived("first", 0)]
    )
    result = layg.Run(likelihood).sample(seed=1)
    summary = result.summary
    assert summary["trusted"]
    assert summary["calls"]["likelihood"] == len(calls) < 32_000
    assert (summary["chains"], (result.weights % 1).any()) == (8, False)
    sds = np.sqrt(np.diag(np.linalg.inv(design @ design.T)))
    found = np.array([[own["mean"], own["sd"]] for own in summary["parameters"].values()])[:16].T
    assert abs(found / sds - [[0], [1]]).max() < 4.5 / np.sqrt(10_000)


def test_a_failed_audit_does_not_repeat_the_long_sampling(monkeypatch):
    theory, sampled, complaint = Theory(), [], RunningAudit.complaint.fget
    monkeypatch.setattr(
        RunningAudit,
        "complaint",
        property(lambda own: complaint(own) or "no" * (len(theory.calls) < 50)),
    )

    class Counting:
        def sample(self, posterior, rng):
            sampled.append(len(theory.calls))
            return metropolis().sample(posterior, rng)

    summary = layg.Run(normal(theory), Counting()).sample(seed=1).summary
    assert summary["trusted"]
    assert summary["earlier_audits"]
    assert sampled == [len(theory.calls)]
    assert_right(summary)


def test_a_long_audit_waits_for_the_samples():
    theory, sampled = Theory(), []

    class Counting:
        def sample(self, posterior, rng):
            sampled.append(len(theory.calls))
            return metropolis().sample(posterior, rng)

    assert layg.Run(normal(theory), Counting(), layg.Learning(audit=100)).sample(seed=1).trusted
    assert sampled == [len(theory.calls) - 100]


def test_the_screen_spares_calls_on_a_bent_posterior_and_leaves_it_right(monkeypatch):
    def theory(x):
        return np.array([x[0], 10 * (x[1] - x[0] ** 2), 3 * (x[2] - x[0] * x[1])])

    def log_likelihood(y, _):
        calls.append(1)
        return -0.5 * y @ y

    class Counting:
        def sample(self, posterior, rng):
            calls.clear()
            samples = metropolis(ess=10_000).sample(posterior, rng)
            spent.append(len(calls))
            return samples

    calls, spent = [], []
    parameters = [layg.Parameter(name, (-200, 200), start=0, width=1) for name in "abc"]
    run = layg.Run(layg.SplitLikelihood(parameters, theory, log_likelihood), Counting())
    screened, *_ = (run.sample(seed=seed).summary for seed in (1, 2, 3))
    with_screen = sum(spent)
    monkeypatch.setattr(Screen, "fit", lambda *_, **__: None)
    for seed in (1, 2, 3):
        layg.Run(run.likelihood, Counting()).sample(seed=seed)
    assert with_screen < 0.85 * (sum(spent) - with_screen)
    assert screened["trusted"]
    assert abs(screened["parameters"]["b"]["mean"] - 1) < 4.5 * np.sqrt(2 / 10_000)
    found, true = screened["log_evidence"], np.log((2 * np.pi) ** 1.5 / 30 / 400**3)
    assert abs(found["value"] - true) < 4.5 * found["error"]


def invent_peak(query, points, height):
    outputs = query.predict()
    outputs[:, 2] += height * np.exp(-4 * ((points - [2.5, 0]) ** 2).sum(axis=1))
    query.predict = outputs.copy


class Inventive(Adaptive):
    """Sure of a peak at a = 2.5 that is 13 too high, until it has a point there."""

    def query(self, points):
        query = super().query(points)
        if not (abs(self._training.inputs - [2.5, 0]).max(axis=1) < 0.6).any():
            invent_peak(query, points, 16)
        return query


def test_an_invented_peak_costs_one_exact_call_and_few_of_the_likelihood():
    def run(emulator):
        likelihood = layg.SplitLikelihood(
            PLANE, lambda x: np.append(x, 0), lambda y, _: y[2] - 0.5 * y[:2] @ y[:2]
        )
        return layg.Run(likelihood, metropolis(), layg.Learning(emulator=emulator)).sample(seed=1)

    plain, misled = run(Adaptive()).summary, run(Inventive()).summary
    assert misled["trusted"]
    assert abs(misled["parameters"]["a"]["mean"]) < 4.5 / np.sqrt(misled["ess"])
    assert misled["calls"]["likelihood"] < plain["calls"]["likelihood"] + 1500


def test_a_peak_that_the_pilot_has_missed_stops_the_draws_at_their_next_batch():
    calls, sampled = [], []

    def theory(x):
        calls.append(x)
        return np.append(x, 0)

    class Late(Adaptive):
        """Invents a peak when sampling first begins, and drops it at the next exact call."""

        def query(self, points):
            query = super().query(points)
            if sampled[:1] == [len(calls)]:
                invent_peak(query, points, 20)
            return query

    class Counting:
        def sample(self, posterior, rng):
            sampled.append(len(calls))
            return metropolis(ess=10_000).sample(posterior, rng)

    def run(emulator):
        likelihood = layg.SplitLikelihood(PLANE, theory, lambda y, _: y[2] - 0.5 * y[:2] @ y[:2])
        return layg.Run(likelihood, Counting(), layg.Learning(emulator=emulator)).sample(seed=1)

    misled, rounds = run(Late()).summary, len(sampled)
    assert (misled["trusted"], rounds) == (True, 2)
    assert abs(misled["parameters"]["a"]["mean"]) < 4.5 / np.sqrt(misled["ess"])
    # Less than it would cost to sample the invented peak in full.
    assert misled["calls"]["likelihood"] < run(Adaptive()).summary["calls"]["likelihood"] + 10_000


def test_markov_moves_take_over_where_weights_fail(monkeypatch):
    monkeypatch.setattr(Importance, "sample", lambda *_, **__: iter(()))
    result = layg.Run(normal(), metropolis(ess=2000)).sample(seed=1)
    assert result.trusted
    assert_right(result.summary)
    assert result.summary["log_evidence"]["value"] == pytest.approx(
        np.log(2 * np.pi / 400), abs=0.1
    )


def test_the_stated_size_is_reached_and_not_overshot():
    summary = layg.Run(normal(), metropolis(ess=6000, r_hat=1.002, chains=5)).sample(seed=1).summary
    assert 6000 <= summary["ess"] < 8000
    assert (summary["chains"], summary["r_hat"] < 1.002) == (5, True)


@pytest.mark.slow
def test_a_centred_funnel_gets_a_verdict_at_a_bounded_cost():
    parameters = [layg.Parameter("v", scipy.stats.norm(0, 3), start=0, width=1)]
    parameters += [layg.Parameter(f"x{i}", (-200, 200), start=0.1, width=1) for i in range(9)]

    def log_likelihood(y, _):
        return -4.5 * y[:, 0] - 0.5 * (y[:, 1:] ** 2).sum(axis=1) * np.exp(-y[:, 0])

    likelihood = layg.SplitLikelihood(parameters, lambda x: x, log_likelihood, vectorized=True)
    with pytest.warns(layg.TrustWarning, match="has not converged"):
        assert layg.Run(likelihood).sample(seed=1).summary["calls"]["likelihood"] < 600_000


def test_a_lone_call_equals_one_in_a_batch():
    def skewed(points):
        return (4 * (points + 1) - np.exp(points + 1)).sum(axis=-1)

    parameters = [PLANE[0], layg.Parameter("b", scipy.stats.norm(0, 2), start=0, fast=True)]
    likelihood = layg.SplitLikelihood(
        parameters, np.sinh, lambda y, fast: skewed(np.append(np.arcsinh(y), fast))
    )
    points = np.log(np.random.default_rng(0).gamma(4, size=(50, 2))) - 1
    points = np.vstack([points, [[25, 0], [31, 0]]])
    run = layg.Run(likelihood, metropolis())
    with pytest.warns(layg.TrustWarning), run.posterior(seed=1) as posterior:
        for function in (posterior.log_posterior, posterior.log_likelihood):
            # The two sum a smooth fit's large terms in different orders.
            expected = pytest.approx(function(points), rel=1e-4, abs=1e-4)
            assert [function(point) for point in points] == expected


def half_plane(log_likelihood, log_prior, theory=lambda x: {"y": x}):
    parameters = [PLANE[0], layg.Parameter("c", (-30, 30), start=0.5, width=1, fast=True)]
    return layg.SplitLikelihood(
        parameters, theory, log_likelihood, log_prior=log_prior, vectorized=True
    )


def test_vectorized_functions_get_batches_and_give_the_right_posterior():
    sizes = {"likelihood": [], "prior": []}

    def log_likelihood(output, fast):
        sizes["likelihood"].append(len(fast))
        return -0.5 * (output["y"][:, 0] ** 2 + fast[:, 0] ** 2)

    def log_prior(points):
        sizes["prior"].append(len(points))
        return np.where(points[:, 1] > 0, 0.0, -np.inf)

    likelihood = half_plane(log_likelihood, log_prior)
    summary = layg.Run(likelihood, metropolis(ess=4000)).sample(seed=1).summary
    assert summary["trusted"]
    assert summary["calls"]["likelihood"] == sum(sizes["likelihood"])
    assert all(np.mean(own) > 10 for own in sizes.values())
    half = scipy.stats.halfnorm
    assert summary["parameters"]["c"]["mean"] == pytest.approx(
        half.mean(), abs=4.5 * half.std() / 63
    )
    assert likelihood.log_likelihood({"y": np.array([2.0])}, np.array([1.0])) == -2.5
    assert likelihood.log_prior(np.array([0.0, -1.0])) == -np.inf
    layg.testing.check_likelihood(likelihood)


@pytest.mark.parametrize(
    ("log_likelihood", "log_prior", "message"),
    [
        (lambda y, fast: -0.5 * (y["y"][:, 0] ** 2 + fast[0] ** 2), None, r"fast\[:, 0\]"),
        (lambda y, fast: -0.5 * np.sum(y["y"] ** 2 + fast**2), None, "shape"),
        (
            lambda y, fast: -(y["y"][:, 0] ** 2),
            lambda x: -(x[:, 1] ** 2) - x.sum() ** 2,
            "log_prior gives",
        ),
    ],
)
def test_a_function_that_mixes_up_its_rows_is_refused_within_the_first_calls(
    log_likelihood, log_prior, message
):
    calls = []
    likelihood = half_plane(log_likelihood, log_prior, lambda x: calls.append(1) or {"y": x})
    with pytest.raises(layg.InputError, match=message):
        layg.Run(likelihood).sample(seed=1)
    assert len(calls) <= 2
