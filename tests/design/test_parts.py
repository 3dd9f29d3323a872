import numpy as np
import pytest
import scipy.stats

from layg._design.maximize import maximize
from layg._design.picks import unseen_tails


@pytest.mark.parametrize("d", [1, 3, 12])
def test_maximize_finds_a_narrow_tilted_peak_beside_a_wall(d):
    rng = np.random.default_rng(d)
    matrix = np.linalg.qr(rng.normal(size=(d, d)))[0] * np.logspace(0, 3, d)

    def function(x):
        return np.where(x[:, 0] < 3.5, -0.5 * (((x - 3) @ matrix) ** 2).sum(axis=1), -np.inf)

    assert maximize(function, np.zeros(d), np.ones(d), lambda x: x, rng).value > -0.1


def test_picked_tails_leave_little_mass_unseen():
    particles, weights = np.random.default_rng(0).normal(size=(2000, 3)), np.full(2000, 1 / 2000)
    seen = particles[unseen_tails(particles, weights, np.zeros((1, 3)))]
    assert len(seen) <= 20
    assert scipy.stats.norm.sf(np.minimum(seen.max(axis=0), -seen.min(axis=0))).max() < 0.005
    assert not len(unseen_tails(particles, weights, seen))
