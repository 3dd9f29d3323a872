"""The batches that supply dynesty, against dynesty's own sampling and against exact answers."""

import math
import sys

import numpy as np
import pytest
import scipy.stats
from dynesty.bounding import Ellipsoid, MultiEllipsoid

import layg
from layg_samplers._nested.cube import Cube
from layg_samplers._nested.walk import Walk
from layg_samplers.dynesty._supply import draw_within
from tests.samplers.harness import SIGMAS, assert_recovers, quick
from tests.samplers.targets import Direct, box, normal

RARE = 1e-5


@pytest.mark.parametrize("size", [1, 5], ids=["within the cube", "larger than the cube"])
def test_batches_fill_overlapping_ellipsoids_as_dynesty_does(size):
    rng = np.random.default_rng(0)
    shapes = size * np.array([[[0.09, 0.05], [0.05, 0.06]], [[0.02, 0], [0, 0.08]]])
    ellipsoids = [
        Ellipsoid(2, np.array([0.2, 0.4]), shapes[0]),
        Ellipsoid(2, np.full(2, 0.4), shapes[1]),
    ]
    theirs = MultiEllipsoid(2, ells=ellipsoids).samples(6000, rstate=rng)
    theirs = theirs[((theirs > 0) & (theirs < 1)).all(axis=1)]
    ours = draw_within(ellipsoids, 30_000, rng)
    for summary in (lambda u: u[:, 0], lambda u: u[:, 1], lambda u: ((u - 0.38) ** 2).sum(axis=1)):
        assert scipy.stats.ks_2samp(summary(ours), summary(theirs)).pvalue > RARE


def test_walks_fill_a_ball_evenly():
    rng, dimension = np.random.default_rng(0), 8
    target = normal(box([(-2, 2)] * dimension), np.zeros(dimension), np.ones(dimension), 0.0)
    cube = Cube(Direct(target), rng)
    directions = rng.standard_normal((1000, dimension))
    live = 0.5 + 0.2 * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    units, _ = Walk(cube, rng).spread(live, cube.heights(live), -0.5, 1000, 10 * dimension)
    volumes = np.linalg.norm(4 * units - 2, axis=1) ** dimension
    assert scipy.stats.kstest(volumes, "uniform").pvalue > RARE


def test_many_parameters():
    dimension, correlation = 12, 0.5
    target = normal(box([(-6, 6)] * dimension), np.zeros(12), np.ones(12), correlation)
    samples = quick("dynesty", live_points=120).sample(Direct(target), np.random.default_rng(0))
    truth = dimension * math.log(math.sqrt(2 * math.pi) / 12)
    truth += (dimension - 1) / 2 * math.log(1 - correlation**2)
    assert abs(samples.log_evidence.value - truth) < SIGMAS * samples.log_evidence.error
    assert_recovers(samples, target)


@pytest.mark.parametrize(
    ("name", "module"), [("dynesty", "dynesty"), ("zeus", "zeus"), ("multinest", "pymultinest")]
)
def test_a_missing_package_is_named_with_its_extra(name, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(layg.InputError, match=rf'pip install "\.\[{name}\]"'):
        layg.Run("gaussian", name)
