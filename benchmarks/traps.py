"""Problems that mislead a search or a fit, each in one way. Their references are exact draws."""

from collections.abc import Callable

import numpy as np
import scipy.stats

from benchmarks.problems import Problem
from layg import Array, Parameter

_TIMES = np.linspace(0, 4, 16)


def _normal(outputs: Array, _: Array) -> Array:
    return -0.5 * (outputs**2).sum(axis=-1)


def _in_box(problem: Problem, low: list[float], high: list[float]) -> Problem:
    """With draws by importance sampling of a box that holds the posterior."""

    def draw(count: int, rng: np.random.Generator) -> Array:
        points = rng.uniform(low, high, (2_000_000, len(low)))
        values = np.concatenate([problem._log_posterior(own) for own in np.split(points, 20)])
        weights = np.exp(values - values.max())
        return rng.choice(points, count, p=weights / weights.sum())

    return Problem(problem.parameters, problem.theory, problem.score, draw)


def squared() -> Problem:
    """A coupling that enters as its square. One sign has a hundredth of the prior."""

    def theory(x: Array) -> Array:
        return np.stack([(x[..., 0] ** 2 - 1) / 0.04, (x[..., 1] - 2) / 0.1], axis=-1)

    parameters = [Parameter("g", (-1.2, 120)), Parameter("k", (0, 5))]
    return _in_box(Problem(parameters, theory, _normal), [-1.2, 1.4], [1.2, 2.6])


def ordered() -> Problem:
    """Five parameters in order, which leaves a hundredth of the priors. It has a lower peak too."""
    high, low = np.array([0.5, 1, 1.5, 2, 2.5]), np.array([3.0, 4, 5, 6, 7])

    def score(outputs: Array, _: Array) -> Array:
        peaks = [-0.5 * (((outputs - own) / 0.05) ** 2).sum(axis=-1) for own in (high, low)]
        return np.logaddexp(peaks[0], peaks[1] - 15)

    return Problem(
        [Parameter(name, (0, 8)) for name in "abcde"],
        np.positive,
        score,
        lambda count, rng: rng.normal(high, 0.05, (count, 5)),
        lambda point: 0.0 if (np.diff(point) > 0).all() else -np.inf,
    )


def penalty() -> Problem:
    """ln L alone, which is -100 beyond a line through the posterior."""

    def theory(x: Array) -> Array:
        value = -0.5 * (x[..., 0] ** 2 + (x[..., 1] - 0.2 * x[..., 0] ** 2) ** 2)
        return np.where(x.sum(axis=-1) > 0.5, -100.0, value)

    parameters = [Parameter(name, (-9, 9), start=-0.6, width=1) for name in "ab"]
    return _in_box(Problem(parameters, theory), [-6, -6], [6, 7])


def counts() -> Problem:
    """Poisson counts of a decay, most of them zero, where a fit easily falls below zero."""
    seen = np.array([4, 2] + [0] * 14)

    def theory(x: Array) -> Array:
        return x[..., :1] * np.exp(-_TIMES / x[..., 1:])

    def score(rates: Array, _: Array) -> Array:
        return (seen * np.log(rates) - rates).sum(axis=-1)

    parameters = [
        Parameter("height", (0, 40), start=4, width=1),
        Parameter("life", (0.02, 3), start=0.3, width=0.1),
    ]
    return _in_box(Problem(parameters, theory, score), [0, 0.02], [25, 3])


def ripple() -> Problem:
    """ln L alone, with a fine ripple of 0.4 in it, which must be averaged over."""

    def theory(x: Array) -> Array:
        return -0.5 * (x**2).sum(axis=-1) + 0.4 * np.sin(900 * x[..., 0] + 500 * x[..., 1])

    parameters = [Parameter(name, (-9, 9), start=0.7, width=0.5) for name in "ab"]
    return Problem(parameters, theory, None, lambda count, rng: rng.normal(size=(count, 2)))


def fast_modes() -> Problem:
    """A fast parameter with a second, narrow mode far from its start."""

    def score(outputs: Array, fast: Array) -> Array:
        peaks = scipy.stats.norm.logpdf(fast[..., :1], [-3, 4], 0.05)
        return np.logaddexp.reduce(peaks, axis=-1) + _normal(np.arcsinh(outputs), fast)

    def draw(count: int, rng: np.random.Generator) -> Array:
        return rng.normal(np.outer(rng.choice([-3, 4], count), [0, 1]), [1, 0.05])

    fast = Parameter("g", (-6, 6), start=-3, width=0.1, fast=True)
    return Problem([Parameter("a", (-9, 9), start=0.5, width=1), fast], np.sinh, score, draw)


def _twins(theory: Callable[[Array], Array], score: Callable[..., Array] | None) -> Problem:
    parameters = [Parameter(name, (-40, 40), start=4.2, width=1) for name in "ab"]
    return _in_box(Problem(parameters, theory, score), [-9, -1], [9, 9])


def _folded(x: Array) -> Array:
    return np.stack([2 * (np.hypot(x[..., 0], 0.5) - 4), x[..., 1] - 4], axis=-1)


def twins() -> Problem:
    """A start on one of two modes, which lie eight of its widths apart."""
    return _twins(_folded, _normal)


def scalar_twins() -> Problem:
    """The same with ln L alone."""
    return _twins(lambda x: _normal(_folded(x), x), None)


def wrapped() -> Problem:
    """A phase across the ends of its range that is not declared periodic, among four parameters."""

    def theory(x: Array) -> Array:
        return np.concatenate([np.cos(x[..., :1]), x[..., 1:]], axis=-1)

    def draw(count: int, rng: np.random.Generator) -> Array:
        phases = rng.vonmises(0, 100, (count, 1)) % (2 * np.pi)
        return np.hstack([phases, rng.normal(size=(count, 3))])

    parameters = [Parameter("phase", (0, 2 * np.pi), start=0.1, width=0.1)]
    parameters += [Parameter(name, (-9, 9), start=0.5, width=1) for name in "abc"]
    return Problem(parameters, theory, lambda y, f: 100 * y[..., 0] + _normal(y[..., 1:], f), draw)


def saturating() -> Problem:
    """Four rates with priors of ten decades, over most of which nothing changes."""
    truth = np.array([-0.5, 0.0, 0.3, -0.2])

    def theory(x: Array) -> Array:
        return (np.exp(-(10**x)) - np.exp(-(10**truth))) / 0.005

    def draw(count: int, rng: np.random.Generator) -> Array:
        grid = truth + np.linspace(-0.1, 0.1, 4001)[:, None]
        weights = np.exp(-0.5 * theory(grid) ** 2)
        pairs = zip(grid.T, (weights / weights.sum(axis=0)).T, strict=True)
        return np.transpose([rng.choice(values, count, p=own) for values, own in pairs])

    priors = [(-2, 8), (-8, 1.5), (-1.5, 9), (-9, 2)]
    return Problem(list(map(Parameter, "abcd", priors)), theory, _normal, draw)


_SEARCHES = squared, ordered, fast_modes, twins, scalar_twins, wrapped, saturating
TRAPS: dict[str, Callable[[], Problem]] = {
    own.__name__: own for own in (*_SEARCHES, penalty, counts, ripple)
}
