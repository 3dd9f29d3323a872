"""Awkward posteriors with known moments, and a way to sample them at little cost."""

import math

import numpy as np

import layg
from layg._design.findings import Findings
from layg._run.parts import Parts
from layg._run.sampling import lend
from layg._steps.state import SAMPLE, State


class Target:
    """A likelihood from a density for batches, with `draw(count, rng)` for exact samples."""

    def __init__(self, parameters, log_density, draw):
        self.parameters, self.log_density, self.draw = tuple(parameters), log_density, draw

    def theory(self, slow):
        return slow

    def score(self, outputs, fast):
        return self.log_density(outputs)

    def log_likelihood(self, output, fast):
        return float(self.log_density(output[None])[0])


class Direct(layg.Posterior):
    """A posterior with no learning that evaluates a whole batch at once, and counts its points."""

    def __init__(self, target, pilot=(), team=None):
        state = State(SAMPLE, None, findings=Findings(pilot=list(pilot)))
        super().__init__(lend(Parts(target, None, team), state))
        self.target, self.evaluations = target, 0

    def log_posterior(self, points):
        self.evaluations += len(points)
        prior = self.log_prior(points)
        with np.errstate(all="ignore"):
            return np.where(prior > -np.inf, prior + self.target.log_density(points), -np.inf)

    def log_likelihood(self, points):
        self.evaluations += len(points)
        with np.errstate(all="ignore"):
            return self.target.log_density(points)


def box(bounds, **guesses):
    return [layg.Parameter(f"x{i}", pair, **guesses) for i, pair in enumerate(bounds)]


def normal(parameters, means, sds, correlation):
    order = np.arange(len(means))
    factor = np.linalg.cholesky(correlation ** np.abs(order[:, None] - order))
    whiten = np.linalg.inv(factor).T
    return Target(
        parameters,
        lambda points: -0.5 * ((((points - means) / sds) @ whiten) ** 2).sum(axis=1),
        lambda count, rng: means + sds * (rng.standard_normal((count, len(means))) @ factor.T),
    )


def one_dimension():
    return normal(box([(-100, 100)]), np.array([3.0]), np.array([0.2]), 0.0)


def twenty_dimensions():
    sds = np.geomspace(0.03, 3, 20)
    return normal(box([(-30, 30)] * 20), np.cos(np.arange(20)), sds, 0.9)


def unlike_scales():
    """Standard deviations from 1e-17 to 1e-3, in priors up to 1e7 times as wide, with no start."""
    sds = np.array([1e-17, 1e-10, 1e-3])
    bounds = [(-1e-10, 1e-10), (-1e-6, 1e-6), (-1, 1)]
    return normal(box(bounds), 5 * sds, sds, 0.9)


def wrong_widths():
    """Scales that differ by 1e14, each guessed to be 1."""
    sds = np.array([1e-7, 1, 1e7])
    return normal(box([(-1e9, 1e9)] * 3, start=0.0, width=1.0), 3 * sds, sds, 0.9)


def narrow_ridge():
    return normal(box([(-50, 50)] * 4), np.zeros(4), np.ones(4), 0.99999)


def strong_banana(dimension=2):
    """The twisted Gaussian of Haario and others, with b = 0.1: a long, thin, bent ridge."""

    def log_density(points):
        across = points[:, 1] + 0.1 * points[:, 0] ** 2 - 10
        return -0.5 * ((points[:, 0] / 10) ** 2 + across**2 + (points[:, 2:] ** 2).sum(axis=1))

    def draw(count, rng):
        points = rng.standard_normal((count, dimension))
        points[:, 0] *= 10
        points[:, 1] += 10 - 0.1 * points[:, 0] ** 2
        return points

    bounds = [(-70, 70), (-500, 20)] + [(-10, 10)] * (dimension - 2)
    return Target(box(bounds, start=0.0, width=3.0), log_density, draw)


def prior_edge():
    """An exponential and a half-normal against their bounds, and a parameter with no effect."""
    return Target(
        box([(0, 100), (-50, 0), (2, 3)]),
        lambda points: -points[:, 0] - 0.5 * points[:, 1] ** 2,
        lambda count, rng: np.column_stack(
            [rng.exponential(size=count), -abs(rng.normal(size=count)), rng.uniform(2, 3, count)]
        ),
    )


def holes():
    """A normal distribution that is zero on a disc and a half-plane."""

    def allowed(points):
        return (((points - 0.3) ** 2).sum(axis=1) > 0.8) & (points.sum(axis=1) > -1.5)

    def draw(count, rng):
        points = rng.standard_normal((4 * count, 2))
        return points[allowed(points)][:count]

    return Target(
        box([(-8, 8)] * 2),
        lambda points: np.where(allowed(points), -0.5 * (points**2).sum(axis=1), -np.inf),
        draw,
    )


def modes(weights, sds, dimension):
    """Round peaks at 0, 10, 20, ... on every axis."""
    weights, sds = np.array(weights) / sum(weights), np.array(sds, dtype=float)
    centres = 10.0 * np.arange(len(weights))

    def log_density(points):
        squares = ((points[:, :, None] - centres) ** 2).sum(axis=1) / sds**2
        return np.logaddexp.reduce(np.log(weights / sds**dimension) - squares / 2, axis=1)

    def draw(count, rng):
        chosen = rng.choice(len(weights), (count, 1), p=weights)
        return centres[chosen] + sds[chosen] * rng.standard_normal((count, dimension))

    return Target(box([(-8, centres[-1] + 8)] * dimension), log_density, draw)


def negligible_mode():
    """Half of the prior leads up to a peak that holds e⁻³⁰ of the mass."""
    return modes([1, math.exp(-30)], [0.5, 0.5], 3)
