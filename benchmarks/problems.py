"""Varied problems for the learning method, with references that owe nothing to layg.

A reference is a set of exact samples: direct draws where the posterior is known, and otherwise a
long run of 2,000 differential-evolution Metropolis chains on the theory itself.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.stats
from scipy.special import logsumexp

import layg
from layg import Array, Parameter


@dataclass(frozen=True, eq=False)
class Problem:
    """`theory` and `score` take one point or a batch, along the last axis."""

    parameters: list[Parameter]
    theory: Callable[[Array], Array]
    score: Callable[[Array, Array], Array] | None = None
    draw: Callable[[int, np.random.Generator], Array] | None = None
    log_prior: Callable[[Array], float] | None = None
    residuals: Callable[[Array, Array], Array] | None = None
    """Of a Gaussian fit: whitened, from the same arguments as `score`."""

    @property
    def likelihood(self) -> layg.Likelihood:
        return layg.SplitLikelihood(
            self.parameters, self.theory, self.score, log_prior=self.log_prior
        )

    @functools.cached_property
    def reference(self) -> tuple[Array, Array]:
        """The means and the standard deviations, good to about 0.005σ."""
        rng = np.random.default_rng(0)
        samples = self.draw(400_000, rng) if self.draw else self._sample(rng)
        return samples.mean(axis=0), samples.std(axis=0)

    def _log_posterior(self, points: Array) -> Array:
        fast = np.array([parameter.fast for parameter in self.parameters])
        values = np.zeros(len(points))
        for p, column in zip(self.parameters, points.T, strict=True):
            low, high = p.bounds
            flat = np.where((column > low) & (column < high), 0, -np.inf)
            values += flat if p.uniform else p.prior.logpdf(column)
        with np.errstate(all="ignore"):
            outputs = self.theory(points[:, ~fast])
            values += self.score(outputs, points[:, fast]) if self.score else outputs
        return np.where(np.isnan(values), -np.inf, values)

    def _sample(self, rng: np.random.Generator) -> Array:
        starts, widths = np.array([(p.start, p.width) for p in self.parameters]).T
        walkers = starts + 0.01 * widths * rng.standard_normal((2000, len(starts)))
        values, kept = self._log_posterior(walkers), []
        halves = np.arange(len(walkers)).reshape(2, -1)
        for sweep in range(2400):
            moving, others = halves[sweep % 2], halves[1 - sweep % 2]
            one, other = walkers[rng.choice(others, (2, len(moving)))]
            sizes = rng.uniform(0.3, 2.2, (len(moving), 1)) / np.sqrt(len(starts))
            proposed = walkers[moving] + sizes * (one - other)
            trial = self._log_posterior(proposed)
            taken = trial - values[moving] > -rng.exponential(size=len(moving))
            walkers[moving[taken]], values[moving[taken]] = proposed[taken], trial[taken]
            if sweep > 800 and sweep % 10 == 0:
                kept.append(walkers.copy())
        return np.vstack(kept)


def _toy(name: str) -> Problem:
    toy = layg.create("likelihood", name)
    return Problem(list(toy.parameters), toy.theory, toy.log_likelihood, toy.draw)


def _fit(
    parameters: list[Parameter], theory: Callable[[Array], Array], truth: list[float], sd: float
) -> Problem:
    """Gaussian data about the theory at `truth`."""
    clean = theory(np.array(truth))
    data = clean + sd * np.random.default_rng(1).standard_normal(clean.shape)

    def score(y: Array, _: Array) -> Array:
        return -0.5 * (((y - data) / sd) ** 2).sum(axis=-1)

    return Problem(parameters, theory, score, residuals=lambda y, _: (y - data) / sd)


def _columns(x: Array) -> Array:
    """Each parameter with an axis to spare, for the data to run along."""
    return np.moveaxis(x, -1, 0)[..., None]


def decay() -> Problem:
    """Two exponentials: a long, curved degeneracy."""
    times = np.linspace(0, 5, 40)

    def theory(x: Array) -> Array:
        a, k, b, q = _columns(x)
        return a * np.exp(-k * times) + b * np.exp(-q * times)

    parameters = [
        Parameter("a", (0, 5), start=1.5, width=0.3),
        Parameter("k", (1.2, 8), start=2.5, width=0.5),
        Parameter("b", (0, 5), start=1.2, width=0.2),
        Parameter("q", (0, 1.2), start=0.5, width=0.1),
    ]
    return _fit(parameters, theory, [2.0, 3.0, 1.0, 0.6], 0.05)


def edge() -> Problem:
    """A line on a continuum, with no sign of the line: its height piles up at zero."""
    grid = np.linspace(1, 3, 30)

    def theory(x: Array) -> Array:
        height, level, slope = _columns(x)
        return level * grid**slope + height * np.exp(-8 * (grid - 2 - 0.1 * slope) ** 2)

    parameters = [
        Parameter("height", (0, 3), start=0.1, width=0.05),
        Parameter("level", (0, 10), start=2.1, width=0.02),
        Parameter("slope", (-4, 2), start=-1.1, width=0.08),
    ]
    return _fit(parameters, theory, [-0.02, 2.0, -1.0], 0.08)


def predators() -> Problem:
    """The Lotka-Volterra equations, with both starting populations free."""

    def theory(x: Array) -> Array:
        birth, hunt, death, feed, *start = np.moveaxis(x, -1, 0)
        state, step, path = np.array(start), 0.5, []

        def slope(s: Array) -> Array:
            return np.array([s[0] * (birth - hunt * s[1]), s[1] * (feed * s[0] - death)])

        for _ in range(24):
            k1 = slope(state)
            k2 = slope(state + step / 2 * k1)
            k3 = slope(state + step / 2 * k2)
            state = state + step / 6 * (k1 + 2 * k2 + 2 * k3 + slope(state + step * k3))
            path += list(state)
        return np.stack(path, axis=-1)

    truth = [0.6, 0.3, 0.8, 0.25, 4.0, 1.2]
    names = ["birth", "hunt", "death", "feed", "prey", "predators"]
    parameters = [
        Parameter(name, (x / 3, 3 * x), start=x * (1 + 0.06 * (-1) ** i), width=x / 20)
        for i, (name, x) in enumerate(zip(names, truth, strict=True))
    ]
    return _fit(parameters, theory, truth, 0.2)


def scalar() -> Problem:
    """Only ln L is returned: a Poisson regression in five correlated parameters."""
    rng = np.random.default_rng(2)
    design = np.vander(np.linspace(0, 1, 40), 5, increasing=True) + 0.2 * rng.normal(size=(40, 5))
    counts = rng.poisson(np.exp(design @ [1.0, 0.5, -0.5, 0.3, 0.2]))

    def theory(x: Array) -> Array:
        logs = x @ design.T
        return (counts * logs - np.exp(logs)).sum(axis=-1)

    return Problem([Parameter(f"b{i}", (-5, 5), start=0.3, width=0.2) for i in range(5)], theory)


def scalar_modes() -> Problem:
    """Only ln L is returned, it has two peaks, and there is no start."""
    centres, sds = np.array([[-2.0, 1.0], [2.5, -1.5]]), np.array([0.5, 0.35])
    shares = np.array([0.6, 0.4])

    def theory(x: Array) -> Array:
        squares = ((x[..., None, :] - centres) ** 2).sum(axis=-1)
        return logsumexp(np.log(shares / sds**2) - 0.5 * squares / sds**2, axis=-1)

    def draw(count: int, rng: np.random.Generator) -> Array:
        modes = rng.choice(2, count, p=shares)
        return centres[modes] + sds[modes, None] * rng.standard_normal((count, 2))

    return Problem([Parameter("x", (-6, 6)), Parameter("y", (-6, 6))], theory, draw=draw)


def twelve() -> Problem:
    """Twelve slow parameters: the logarithms of a spectrum's nodes, seen through saturation."""
    basis = np.exp(-0.5 * ((np.linspace(0, 11, 80)[:, None] - np.arange(12)) / 0.7) ** 2)

    def theory(x: Array) -> Array:
        return np.tanh(0.3 * np.exp(x) @ basis.T)

    parameters = [Parameter(f"n{i}", (-3, 3), start=0.1, width=0.1) for i in range(12)]
    return _fit(parameters, theory, list(0.3 * np.sin(np.arange(12))), 0.03)


def priors_alone() -> Problem:
    """No start or width, priors thousands of σ wide, scales 10¹² apart, and a fast gain."""
    grid = np.linspace(0.1, 2, 50)

    def theory(x: Array) -> Array:
        level, index, cut = _columns(x)
        return 1e9 * level * grid**index * np.exp(-grid * 1e3 / cut)

    data = theory(np.array([2e-9, 0.7, 1500.0])) + 0.002 * np.random.default_rng(3).normal(size=50)

    def score(y: Array, fast: Array) -> Array:
        return -0.5 * (((fast * y - data) / 0.002) ** 2).sum(axis=-1)

    priors = {"level": (0, 2e-8), "index": (-2, 3), "cut": (200, 1e4)}
    gain = Parameter("gain", scipy.stats.norm(1, 0.003), start=1, width=0.003, fast=True)
    guided = [
        Parameter(name, prior, start=start, width=abs(start) / 300)
        for (name, prior), start in zip(priors.items(), [2e-9, 0.7, 1500.0], strict=True)
    ]
    exact = Problem([*guided, gain], theory, score)
    bare = [Parameter(name, prior) for name, prior in priors.items()]
    return Problem([*bare, gain], theory, score, lambda _, rng: exact._sample(rng))


def _drawn(
    parameters: list[Parameter],
    theory: Callable[[Array], Array],
    draw: Callable[[int, np.random.Generator], Array],
    score: Callable[[Array, Array], Array] | None = None,
) -> Problem:
    """A problem whose posterior is known. By default its outputs are standard normal."""
    return Problem(parameters, theory, score or (lambda y, _: -0.5 * (y**2).sum(axis=-1)), draw)


def _on_grid(grid: Array, log_density: Array, count: int, rng: np.random.Generator) -> Array:
    weights = np.exp(log_density - log_density.max())
    return rng.choice(grid, count, p=weights / weights.sum())


def thin_ridge() -> Problem:
    """A curve in three parameters that is ten thousand times longer than it is thick."""

    def curve(a: Array) -> Array:
        return np.stack([np.exp(0.3 * a), np.sin(0.5 * a) + 0.1 * a**2], axis=-1)

    def theory(x: Array) -> Array:
        return np.concatenate([x[..., :1], (x[..., 1:] - curve(x[..., 0])) / [1e-2, 1e-4]], axis=-1)

    def draw(count: int, rng: np.random.Generator) -> Array:
        a = rng.standard_normal(count)
        return np.column_stack([a, curve(a) + rng.normal(0, [1e-2, 1e-4], (count, 2))])

    starts = {"a": 0.5, "b": 1.3, "c": 0.1}
    return _drawn(
        [Parameter(name, (-9, 9), start=x, width=0.4) for name, x in starts.items()], theory, draw
    )


def decades() -> Problem:
    """A rate that is known to 5%, under a log-uniform prior of 20 decades, and a Cauchy prior."""
    rates, sizes = np.geomspace(1e-6, 1e-5, 20_000), np.linspace(200, 400, 20_000)

    def theory(x: Array) -> Array:
        return (np.log(x) - np.log([3e-6, 300])) / 0.05

    def draw(count: int, rng: np.random.Generator) -> Array:
        first, second = -0.5 * theory(np.column_stack([rates, sizes])).T ** 2
        second += scipy.stats.halfcauchy.logpdf(sizes)
        return np.column_stack(
            [_on_grid(rates, first, count, rng), _on_grid(sizes, second, count, rng)]
        )

    priors = {"rate": scipy.stats.loguniform(1e-18, 100), "size": scipy.stats.halfcauchy()}
    return _drawn([Parameter(name, prior) for name, prior in priors.items()], theory, draw)


def plateau() -> Problem:
    """A 3σ signal whose amplitude is sampled by its logarithm, so that much lies on a plateau."""
    grid = np.linspace(-15, 2, 100_000)

    def theory(x: Array) -> Array:
        return np.stack([np.exp(x[..., 0]) - 3, x[..., 1]], axis=-1)

    def draw(count: int, rng: np.random.Generator) -> Array:
        logs = _on_grid(grid, -0.5 * (np.exp(grid) - 3) ** 2, count, rng)
        return np.column_stack([logs, rng.standard_normal(count)])

    parameters = [
        Parameter("log_a", (-15, 2), start=1, width=0.3),
        Parameter("b", (-9, 9), start=0.5, width=1),
    ]
    return _drawn(parameters, theory, draw)


def angle(periodic: bool = True) -> Problem:
    """A phase whose posterior lies across the ends of its range, with two thirds at the start's."""

    def theory(x: Array) -> Array:
        return np.stack([np.cos(x[..., 0] - 0.08), np.sin(x[..., 0] - 0.08), x[..., 1]], axis=-1)

    def draw(count: int, rng: np.random.Generator) -> Array:
        return np.column_stack(
            [rng.vonmises(0.08, 25, count) % (2 * np.pi), rng.standard_normal(count)]
        )

    parameters = [
        Parameter("phase", (0, 2 * np.pi), start=0.3, width=0.2, periodic=periodic),
        Parameter("b", (-9, 9), start=0.5, width=1),
    ]
    return _drawn(parameters, theory, draw, lambda y, _: 25 * y[..., 0] - 0.5 * y[..., 2] ** 2)


def swapped(start: bool = False) -> Problem:
    """Two decays with like priors, so their labels can be swapped: two narrow modes, far apart."""
    times, names = np.linspace(0.1, 8, 30), ["log_k", "log_q"]

    def theory(x: Array) -> Array:
        return np.exp(-(10 ** _columns(x)) * times).sum(axis=0)

    starts = dict(zip(names, [0.3, -0.7], strict=True))
    guided = [Parameter(name, (-4, 3), start=x, width=0.01) for name, x in starts.items()]
    one = _fit(guided, theory, [0.3, -0.7], 0.01)

    def draw(_: int, rng: np.random.Generator) -> Array:
        samples = one._sample(rng)
        return np.vstack([samples, samples[:, ::-1]])

    return Problem(
        guided if start else [Parameter(name, (-4, 3)) for name in names], theory, one.score, draw
    )


def _hostile(spoil: Callable[[Array, Array], Array]) -> Problem:
    """A smooth theory in three parameters, with `spoil(x, y)` applied to its output."""

    def theory(x: Array) -> Array:
        return spoil(x, x + 0.1 * np.sin(np.roll(x, 1, axis=-1)))

    parameters = [Parameter(name, (-8, 8), start=-0.5, width=0.8) for name in "abc"]
    return Problem(parameters, theory, lambda y, _: -0.5 * (y**2).sum(axis=-1))


def step() -> Problem:
    """The output jumps across a tilted plane in the posterior's flank."""
    return _hostile(lambda x, y: y - [0.9, 0, 0] * (x[..., :1] + 0.3 * x[..., 1:2] > 1.4))


def ledge() -> Problem:
    """A linear theory, which a few points fit exactly, but ln L steps up by 2 in one far tail."""

    def theory(x: Array) -> Array:
        return np.concatenate([x, 2.0 * (x[..., 3:] > 2.1)], axis=-1)

    parameters = [Parameter(name, (-8, 8), start=-0.5, width=0.8) for name in "abcd"]
    return Problem(parameters, theory, lambda y, _: y[..., 4] - 0.5 * (y[..., :4] ** 2).sum(-1))


def failing() -> Problem:
    """The theory fails over about a tenth of what would be the posterior."""
    return _hostile(lambda x, y: np.where(x[..., :1] - 0.5 * x[..., 2:] > 1.35, np.nan, y))


def noisy() -> Problem:
    """Numerical noise of about 0.35 in ln L, which the emulator must average over."""
    waves = 1e5 * np.sqrt(np.arange(2, 11)).reshape(3, 3)
    return _hostile(lambda x, y: y + 0.28 * np.sin(x @ waves))


SMOOTH: dict[str, Callable[[], Problem]] = {
    "gaussian": functools.partial(_toy, "gaussian"),
    "banana": functools.partial(_toy, "banana"),
    "decay": decay,
    "edge": edge,
    "predators": predators,
    "two_modes": functools.partial(_toy, "two_modes"),
    "scalar": scalar,
    "scalar_modes": scalar_modes,
    "priors_alone": priors_alone,
    "fast_slow": functools.partial(_toy, "fast_slow"),
    "twelve": twelve,
    "thin_ridge": thin_ridge,
    "decades": decades,
    "plateau": plateau,
    "angle": angle,
    "swapped": swapped,
}
HOSTILE: dict[str, Callable[[], Problem]] = {
    "step": step,
    "ledge": ledge,
    "failing": failing,
    "noisy": noisy,
}
