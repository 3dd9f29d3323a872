from types import SimpleNamespace

import numpy as np
import pytest

import layg
from layg_likelihoods.toys import Gaussian
from layg_samplers.metropolis import Metropolis
from tests.samplers import targets
from tests.samplers.harness import SIGMAS, assert_recovers, deviations, sample

TARGET = targets.normal(
    targets.box([(-9, 9)] * 2, start=0.0, width=1.0), np.zeros(2), np.ones(2), 0.5
)
FAULTS = {
    "shifted and narrow": lambda points: 1.25 * points - 0.5,
    "far too low in a part": lambda points: np.where(points[:, :1] > 0.7, 8.0, points),
    "zero in a part": lambda points: np.where(points[:, :1] > 0.7, 1e200, points),
}


class Biased:
    """An emulator of the theory y = x that ignores its training set."""

    def __init__(self, fault):
        self._fault = fault

    def fit(self, training):
        self._inputs = training.inputs

    extend = fit

    def query(self, points):
        sparsity = np.zeros(len(points))
        return SimpleNamespace(
            points=points, sparsity=sparsity, predict=lambda: self._fault(points)
        )

    def leave_out(self, rows):
        return self.query(self._inputs[rows])


class Credulous:
    """An error model that sees no error."""

    def calibrate(self, emulator, training, rng):
        pass

    def bound(self, query):
        return query.sparsity

    variance = bound


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("fault", FAULTS)
def test_exact_mode_is_right_where_the_emulator_is_wrong(fault):
    def samples(exact):
        learning = layg.Learning.paper(
            emulator=Biased(FAULTS[fault]), error_model=Credulous(), min_points=1
        )
        return sample(Metropolis(ess=1000, exact=exact), TARGET, learning)[0]

    assert abs(deviations(samples(exact=False), TARGET)).max() > SIGMAS
    confirmed = samples(exact=True)
    assert_recovers(confirmed, TARGET)
    assert confirmed.exact
    expected = TARGET.log_density(confirmed.points) - 2 * np.log(18)
    np.testing.assert_allclose(confirmed.log_posterior, expected)


def test_a_good_emulator_needs_at_most_three_exact_calls_for_each_effective_sample():
    target = Gaussian(4)
    learning = layg.Learning.paper(min_points=50, tolerance=0.5)
    samples, counts = sample(Metropolis(ess=2000, exact=True), target, learning)
    assert_recovers(samples, target)
    assert samples.exact
    assert counts.exact <= 3 * samples.ess


@pytest.mark.parametrize("learning", [None, layg.Learning.paper(min_points=10**6)])
def test_with_no_emulator_it_is_plain_metropolis(learning):
    samples, counts = sample(Metropolis(ess=500, exact=True), TARGET, learning)
    assert_recovers(samples, TARGET)
    assert samples.exact
    assert counts.emulated == 0
