"""The peers that see a Gaussian fit's residuals: DFO-LS with a Laplace approximation, and ES-MDA.

Both work in units of the widths, about the start. A prior that is not flat is one more residual.
"""

from collections.abc import Callable

import numpy as np
import scipy.optimize
import scipy.stats

import layg
from benchmarks.peers.contest import Answer, Metered
from benchmarks.peers.ours import SLOTS
from layg import Array

ASSIMILATIONS = 8
# DFO-LS's last trust radius, as a share of its first. On ten fits, 0.3 was right less often than
# 0.1, and nothing tighter was right more often. Its default of 1e-8 takes 3.5 times the calls.
_LOOSEST, _CAREFUL = 0.1, 0.01
_DIFFERENCE = 1e-3  # in widths
# The first ensemble's spread, in widths. ES-MDA takes it for the prior, so a narrower one pulls the
# answer towards the start, and a wider one meets more curvature. Of 1, 3, 5 and 10, it did best.
_SPREAD = 5
_MARGIN = 1e-6  # in widths: a theory may fail on a bound itself
_DRAWS = 200_000  # from the Laplace approximation: their own error is 0.002σ


def dfols(model: Metered, seed: int, careful: bool = False) -> Answer:
    """At its cheapest: it stops early, and the covariance comes from its own last Jacobian.

    `careful` is what a user might do who cannot check the answer: it stops later, and the Jacobian
    is taken anew by forward differences. Fast parameters are fitted to each output, at no call,
    and are not judged. The Gaussian is cut at the bounds.
    """
    from dfols import solve

    np.random.seed(seed)  # noqa: NPY002 (it has no other seed)
    residuals, slow, fast = with_priors(model), ~model.is_fast, model.is_fast
    low, high = (model.bounds - model.start) / model.width

    def profiled(steps: Array) -> Array:
        output = model.theory(model.start[slow] + model.width[slow] * steps)

        def given(fast_steps: Array) -> Array:
            point = np.empty(len(slow))
            point[slow], point[fast] = steps, fast_steps
            return residuals(output, model.start + model.width * point)

        if not fast.any():
            return given(np.empty(0))
        bounds = low[fast], high[fast]
        return scipy.optimize.least_squares(given, np.zeros(fast.sum()), bounds=bounds).fun

    radius = min(1, (high - low)[slow].min() / 2)
    bounds, origin = (low[slow], high[slow]), np.zeros(slow.sum())
    last = radius * (_CAREFUL if careful else _LOOSEST)
    found = solve(profiled, origin, bounds=bounds, rhobeg=radius, rhoend=last)
    if (jacobian := found.jacobian) is None:
        raise ValueError(found.msg)
    if careful:
        sizes = np.where(found.x + _DIFFERENCE < high[slow], _DIFFERENCE, -_DIFFERENCE)
        moved = np.array([profiled(found.x + step) for step in np.diag(sizes)])
        jacobian = (moved - found.resid).T / sizes
    steps = _laplace(found.x, found.resid, jacobian, np.random.default_rng(seed))
    steps = steps[((steps >= low[slow]) & (steps <= high[slow])).all(axis=1)]
    samples = np.full((len(steps), len(slow)), np.nan)
    samples[:, slow] = model.start[slow] + model.width[slow] * steps
    return Answer(samples)


def esmda(model: Metered, seed: int) -> Answer:
    """Equal inflations. The perturbations are centred, which takes their noise out of the means.

    A member whose theory fails is dropped, and one that leaves the bounds is put back on them.
    """
    from iterative_ensemble_smoother import ESMDA

    rng, residuals = np.random.default_rng(seed), with_priors(model)
    low, high = (model.bounds - model.start) / model.width
    first = scipy.stats.truncnorm(low / _SPREAD, high / _SPREAD, scale=_SPREAD)
    members, smoother = first.rvs((SLOTS, len(low)), random_state=rng), None
    for _ in range(ASSIMILATIONS):
        points = model.start + model.width * members
        responses = np.array([residuals(model.theory(x[~model.is_fast]), x) for x in points])
        alive, size = np.isfinite(responses).all(axis=1), responses.shape[1]
        smoother = smoother or ESMDA(np.ones(size), np.zeros(size), ASSIMILATIONS, rng)
        noise = rng.standard_normal((size, alive.sum()))
        noise -= noise.mean(axis=1, keepdims=True)
        smoother.prepare_assimilation(Y=responses[alive].T, observation_perturbations=noise)
        members = smoother.assimilate_batch(X=members[alive].T).T
        members = members.clip(low + _MARGIN, high - _MARGIN)
    return Answer(model.start + model.width * members, rounds=ASSIMILATIONS)


def with_priors(model: Metered) -> Callable[[Array, Array], Array]:
    """r(output, point), such that ln(posterior) is a constant less |r|² / 2 within the bounds."""
    priors = {i: _prior_residual(p) for i, p in enumerate(model.parameters) if not p.uniform}

    def residuals(output: Array, point: Array) -> Array:
        pulls = [residual(point[i]) for i, residual in priors.items()]
        return np.concatenate([model.residuals(output, point[model.is_fast]), pulls])

    return residuals


def _prior_residual(parameter: layg.Parameter) -> Callable[[float], float]:
    """The signed root of twice the fall from the prior's one peak: (x - μ) / σ if it is normal."""
    prior = parameter.prior
    low, high = prior.ppf([1e-12, 0.9])
    peak = scipy.optimize.fminbound(lambda x: -prior.logpdf(x), low, high, xtol=1e-9 * (high - low))
    top = prior.logpdf(peak)
    return lambda x: np.sign(x - peak) * np.sqrt(2 * max(top - prior.logpdf(x), 0))


def _laplace(best: Array, residuals: Array, jacobian: Array, rng: np.random.Generator) -> Array:
    """Draws from the linearised fit. Its centre is not `best` if that lies on a bound."""
    centre = best - np.linalg.lstsq(jacobian, residuals)[0]
    return rng.multivariate_normal(centre, np.linalg.inv(jacobian.T @ jacobian), _DRAWS)
