import numpy as np
import pytest
import scipy.stats

import layg
from layg._design.local_fit import LocalFit
from layg._design.maximize import Region, maximize
from layg._design.moves import ascend
from layg._design.probes import EDGE, BoundaryProbes
from layg._design.tails import Tails
from layg._exact.trial import Forecast, Wanted
from layg._model.model import Model


@pytest.mark.parametrize("d", [1, 3, 12])
def test_maximize_finds_a_narrow_tilted_peak_beside_a_wall(d):
    rng = np.random.default_rng(d)
    matrix = np.linalg.qr(rng.normal(size=(d, d)))[0] * np.logspace(0, 3, d)

    def function(x):
        return np.where(x[:, 0] < 3.5, -0.5 * (((x - 3) @ matrix) ** 2).sum(axis=1), -np.inf)

    endless = np.full(d, np.inf)
    region = Region(np.zeros(d), np.ones(d), np.array([-endless, endless]), endless)
    assert maximize(function, region, rng).value > -0.1


@pytest.mark.parametrize(
    ("high", "reach", "expected"), [(1, np.inf, [1, 2.5]), (9, 2, [2**0.5] * 2)]
)
def test_maximize_stops_on_the_edge_of_a_box_or_a_ball(high, reach, expected):
    def function(x):
        return -50 * (((x - 4) ** 2).sum(axis=1) + (x[:, 0] - x[:, 1]) ** 2)

    region = Region(np.zeros(2), np.ones(2), np.array([[-9, -9], [high, 9]]), np.full(2, reach))
    assert maximize(function, region, np.random.default_rng(0)).point == pytest.approx(
        expected, abs=0.02
    )


def test_a_local_fit_is_a_jacobian_and_then_learns_curvature_and_logarithms():
    def function(x):
        return np.column_stack(
            [x @ [1.0, -2.0], x[:, 0] * x[:, 1] + x[:, 0], np.exp(x @ [3.0, 1.0])]
        )

    known, fresh = np.random.default_rng(0).uniform(-1, 1, (2, 12, 2))
    centre = function(np.zeros((1, 2)))[0]
    few, many = (LocalFit(centre, points, function(points)) for points in (0.01 * np.eye(2), known))
    np.testing.assert_allclose(few(fresh)[:, 0], function(fresh)[:, 0], atol=1e-3)
    np.testing.assert_allclose(many(fresh), function(fresh), rtol=0.01, atol=0.01)


def test_picked_tails_leave_little_mass_unseen():
    particles, weights = np.random.default_rng(0).normal(size=(2000, 3)), np.full(2000, 1 / 2000)
    seen = particles[Tails(particles, weights, np.zeros((1, 3))).covering(particles)]
    assert len(seen) <= 20
    assert scipy.stats.norm.sf(np.minimum(seen.max(axis=0), -seen.min(axis=0))).max() < 0.005
    assert not len(Tails(particles, weights, seen).covering(particles))


def test_corners_stay_within_their_drop_and_carry_other_columns_along():
    rng, weights = np.random.default_rng(0), np.full(2000, 1 / 2000)
    particles = 7 + rng.normal(size=(2000, 6)) @ rng.normal(size=(6, 6)) * np.logspace(-6, 6, 6)
    tails = Tails(particles, weights, particles.mean(axis=0)[None])
    corners = tails.corners(np.column_stack([particles, 1 - 2 * particles[:, 3]]), 12)
    np.testing.assert_allclose(corners[:, 6], 1 - 2 * corners[:, 3])
    offsets = (corners[:, :6] - particles.mean(axis=0)) / particles.std(axis=0)
    drops = np.vecdot(offsets @ np.linalg.inv(np.corrcoef(particles.T)), offsets) / 2
    assert 10 < drops.max() < 12
    assert len(tails.covering(both := np.vstack([particles, corners[:, :6]]))) < len(
        tails.covering(particles)
    )
    assert not len(Tails(particles, weights, both[tails.covering(both)]).covering(particles))


def test_an_ascent_with_its_only_parameter_held_stays_where_it_is():
    model, point = (
        Model(layg.SplitLikelihood([layg.Parameter("a", (0, 9))], np.sum)),
        np.array([2.0]),
    )
    best = ascend(model, lambda x: -x[:, 0], point, np.ones(1), np.zeros(1), None)
    assert (best.point, best.value) == (point, -2)


def test_mistakes_at_an_edge_count_for_the_strip_on_both_its_sides():
    """The strip holds 5% of the posterior, and half of its points are on the wrong side."""
    probes, trial = BoundaryProbes(), Wanted(np.zeros(1), EDGE, Forecast(-np.inf))
    probes.score([trial] * 16, np.arange(16) % 2 == 0)
    assert probes.misplaced == pytest.approx(0.025)
