import numpy as np
import pytest
import scipy.stats

from layg._warmup.boundary import Boundary
from layg._warmup.maximize import maximize
from layg._warmup.picks import most_informative, unseen_tails


@pytest.mark.parametrize("d", [1, 3, 12])
def test_maximize_finds_a_narrow_tilted_peak_beside_a_wall(d):
    rng = np.random.default_rng(d)
    matrix = np.linalg.qr(rng.normal(size=(d, d)))[0] * np.logspace(0, 3, d)

    def function(x):
        return np.where(x[:, 0] < 3.5, -0.5 * (((x - 3) @ matrix) ** 2).sum(axis=1), -np.inf)

    assert maximize(function, np.zeros(d), np.ones(d), lambda x: x, rng).value > -0.1


def test_picks_spread_out_rather_than_repeat_the_worst_place():
    class Query:
        points = np.array([[0.0], [0.001], [0.002], [5.0]])

    rows = most_informative(Query, np.array([1.0, 1.0, 1.0, 0.5]), np.full(4, 0.25), 2)
    assert rows[0] < 3
    assert rows[1] == 3


def test_picked_tails_leave_little_mass_unseen():
    particles, weights = np.random.default_rng(0).normal(size=(2000, 3)), np.full(2000, 1 / 2000)
    seen = particles[unseen_tails(particles, weights, np.zeros((1, 3)))]
    assert len(seen) <= 20
    assert scipy.stats.norm.sf(np.minimum(seen.max(axis=0), -seen.min(axis=0))).max() < 0.005
    assert not len(unseen_tails(particles, weights, seen))


@pytest.mark.parametrize(
    "fails", [lambda x: x[:, 0] - x[:, 1] > 1.5, lambda x: ((x - 0.5) ** 2).sum(axis=1) < 0.6]
)
def test_the_boundary_tells_fresh_failures(fails):
    known, fresh = np.random.default_rng(0).normal(size=(2, 400, 2))
    boundary = Boundary(known[~fails(known)], known[fails(known)], known)
    assert np.array_equal(boundary(known), fails(known))
    assert np.mean(boundary(fresh) != fails(fresh)) < 0.2 * np.mean(fails(fresh))
