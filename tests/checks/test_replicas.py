import numpy as np
import pytest

import layg
from benchmarks.bands import CASES, coverage
from layg._checks.fields import draw_fields, measure_field
from layg._checks.replicas import Replicas
from layg._results.summary.moments import emulation_errors
from layg_likelihoods.toys import Gaussian
from tests.runs import metropolis


class Importance:
    """Weighted samples with no chains, as a nested sampler gives."""

    def __init__(self, toy, count=1000):
        self.toy, self.count = toy, count

    def sample(self, posterior, rng):
        draws = self.toy.draw(self.count, rng)
        points = self.toy.means + 1.1 * (draws - self.toy.means)
        values = posterior.log_posterior(points)
        proposal = self.toy.score(np.array([self.toy.theory(x) for x in draws]), draws[:, :0])
        return layg.Samples(points, np.exp(values - proposal), values)


class Counted(Gaussian):
    scored = 0

    def score(self, outputs, fast):
        self.scored += len(outputs)
        return super().score(outputs, fast)


@pytest.mark.filterwarnings("ignore::layg.TrustWarning")
@pytest.mark.parametrize("case", ["gaussian", "paper"])
@pytest.mark.slow
def test_the_band_covers_the_true_error(case):
    """benchmarks/bands.py measures it closely. One seed's share has an sd of about 0.2."""
    toy, learning = CASES[case]
    run = layg.Run(toy, Importance(toy), learning)
    correlated, paper, *_ = np.mean([coverage(toy, run.sample(seed=s)) for s in range(10)], axis=0)
    assert abs(correlated - 0.68) < 3.5 * 0.2 / np.sqrt(10)
    assert paper < correlated


def test_replicas_are_cheap_and_leave_the_result_alone(monkeypatch):
    def sample():
        toy = Counted(2)
        return toy, layg.Run(toy, Importance(toy, 5000)).sample(seed=3)

    (toy, result), (_, again) = sample(), sample()
    assert result.summary["parameters"] == again.summary["parameters"]
    monkeypatch.setattr("layg._steps.judging.replicate", lambda *_: None)
    bare_toy, bare = sample()
    assert 0 < toy.scored - bare_toy.scored < 20_000
    calls, fewer = (dict(own.summary["calls"]) for own in (result, bare))
    assert calls.pop("likelihood") - fewer.pop("likelihood") < 1000
    assert calls == fewer
    assert np.array_equal(result.weights, bare.weights)
    assert bare.summary["parameters"]["x0"]["mean_error"]["emulation"] is None


def test_a_derived_parameter_has_an_error_of_its_own():
    """ln L is emulated perfectly here, so reweighting alone would find no error."""
    parameters = [layg.Parameter(name, (-9, 9), start=0.2, width=1) for name in "ab"]
    likelihood = layg.SplitLikelihood(
        parameters,
        lambda slow: np.append(slow, slow[0] + 0.02 * np.sin(40 * slow[1])),
        lambda output, fast: -0.5 * float(output[:2] @ output[:2]),
        derived=[layg.Derived("rough", 2)],
    )
    found = layg.Run(likelihood, metropolis()).sample(seed=1).summary["parameters"]
    assert found["a"]["mean_error"]["emulation"] < 1e-5
    assert 2e-4 < found["rough"]["mean_error"]["emulation"] < 0.1


def test_fields_have_the_correlation_asked_for():
    places = np.linspace(0, 3, 12)
    correlation = np.exp(-0.5 * (places[:, None] - places) ** 2)
    fields = draw_fields(correlation.copy(), 20_000, np.random.default_rng(0))
    assert np.cov(fields) == pytest.approx(correlation, abs=4 * np.sqrt(2 / 20_000))


def test_a_trend_in_the_errors_is_told_from_noise():
    rng = np.random.default_rng(0)
    known, points = rng.uniform(-2, 2, (200, 2)), rng.uniform(-1.5, 1.5, (50, 2))
    errors = np.sin(known) + 0.1 * rng.standard_normal((200, 2))
    trend, correlation = measure_field(points, np.ones(50), known, known, errors)
    assert np.std(trend - np.sin(points)) < 0.1  # under the noise of a single point
    assert correlation.diagonal() == pytest.approx(1, abs=1e-5)
    assert np.median(correlation) < 0.1


def test_a_stated_error_does_not_hang_on_one_remote_sample():
    """A tilt of 0.02 in ln L for each σ moves a normal's mean by 0.02σ."""
    rng, count = np.random.default_rng(0), 2000
    x = np.append(rng.standard_normal(count - 1), 6.0)
    sizes = rng.choice([-1.0, 1.0], (64, 1))
    errors, derived = 0.02 * sizes * x, np.zeros((1, 64, count))
    errors[:, -1], derived[0, :, -1] = 12 * rng.standard_normal(64), 1e5 * sizes[:, 0]
    replicas = Replicas(np.arange(count), np.full(count, 1 / count), errors, derived)
    found = emulation_errors(replicas, np.column_stack([x, x]))[:, 0]
    assert found == pytest.approx(0.02, abs=0.015)
