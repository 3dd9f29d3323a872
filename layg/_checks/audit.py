"""Checks the finished posterior against the theory, at points that the emulator has not seen."""

from dataclasses import dataclass, replace

import numpy as np

from layg._checks.reweight import Reweighted
from layg._core.records import Array, Evidence, Rows
from layg._exact.budget import AUDIT_POINTS
from layg._exact.evaluator import Evaluator
from layg._parallel.team import broadcast
from layg._surrogate.emulated import EmulatedPosterior

_WILD = 2.5  # tolerances: five times the limit on the r.m.s. error is no chance
_FEWEST = 6  # fewer points say little of a spread


@dataclass(frozen=True, eq=False)
class Audit:
    """Δ = exact − emulated ln L, at samples of the posterior."""

    differences: Array
    """Δ at each point, and -inf where the theory failed."""
    predicted: Array
    """The error model's standard deviation at each point."""
    derived_error: float
    """The largest r.m.s. error of a derived parameter, in units of its posterior width."""
    tolerance: float

    @property
    def points(self) -> int:
        return len(self.differences)

    @property
    def offset(self) -> float:
        """The mean of Δ, by which the emulator understates ln Z."""
        finite = self.differences[np.isfinite(self.differences)]
        return float(finite.mean()) if len(finite) else np.nan

    @property
    def sd(self) -> float:
        """To first order, no mean moves by more than this many of its own σ."""
        finite = self.differences[np.isfinite(self.differences)]
        return float(finite.std(ddof=1)) if len(finite) > 1 else np.nan

    @property
    def complaint(self) -> str:
        """Why it failed, or nothing if it passed."""
        limit, largest = self.tolerance / 2, np.abs(self.differences).max(initial=0)
        if self.points < _FEWEST:
            return f"there were calls left for only {self.points} of its points"
        if failed := int(np.isinf(self.differences).sum()):
            return f"the model fails at {failed} of {self.points} emulated samples"
        if self.sd > limit:
            return f"the emulator's error in ln L is {self.sd:.2g}, over the limit of {limit:.2g}"
        if largest > _WILD * self.tolerance:
            return f"the emulator is wrong by {largest:.2g} in ln L at one sample"
        if not self.derived_error <= limit:
            return f"a derived parameter is emulated only to {self.derived_error:.2g}σ"
        return ""

    @property
    def passed(self) -> bool:
        return not self.complaint

    @property
    def decisive(self) -> bool:
        """Whether sd(Δ) is so far from its limit that more points would not change the verdict."""
        from scipy.special import chdtri

        freedom = self.points - 1
        statistic = freedom * (self.sd / (self.tolerance / 2)) ** 2
        near = chdtri(freedom, 0.99) < statistic < chdtri(freedom, 0.01)
        return not near and (self.passed or statistic > freedom or np.isinf(self.offset))


def audit(
    posterior: EmulatedPosterior,
    evaluator: Evaluator,
    final: Reweighted,
    allowed: float,
    rng: np.random.Generator,
) -> Audit:
    """Evaluate half of the points, and the rest too unless those decide. Every rank calls it."""
    model, surrogate, samples = posterior.model, posterior.surrogate, final.samples
    mean = np.average(final.derived, axis=0, weights=samples.weights)
    spread = np.sqrt(np.average((final.derived - mean) ** 2, axis=0, weights=samples.weights))
    # A derived parameter that is constant has only rounding errors.
    spread = np.maximum(spread, 1e-8 * np.abs(mean) + np.finfo(float).tiny)

    size = AUDIT_POINTS if evaluator.team.size >= AUDIT_POINTS else AUDIT_POINTS // 2
    rows, differences = np.arange(0), np.empty(0)
    mistakes = np.empty((0, len(model.derived)))
    while True:
        count = int(max(0, min(size, allowed - len(rows))))
        new = broadcast(evaluator.team, lambda: _draw(final, rows, count, rng))  # noqa: B023
        points = samples.points[new]
        evaluator.fetch_together(points[:, model.slow])
        outputs = posterior.outputs(points)[0]
        exact = model.log_prior(points) + model.score(outputs, points)
        sound = np.isfinite(exact)
        derived = model.derive(outputs[sound], points[sound])
        mistakes = np.vstack([mistakes, (derived - final.derived[new[sound]]) / spread])
        differences = np.append(differences, exact - samples.log_posterior[new])
        rows = np.append(rows, new)
        derived_error = np.sqrt((mistakes**2).sum(axis=0) / max(1, len(mistakes))).max(initial=0)
        result = Audit(differences, final.errors[rows], float(derived_error), surrogate.tolerance)
        # Only the warm-up tries the tails, where a few large errors can hide from a short audit.
        early = surrogate.gate is not None and result.decisive
        if len(rows) >= AUDIT_POINTS or len(new) < size or early:
            return result


def correct_evidence(final: Reweighted, audit: Audit) -> Reweighted:
    """Z(exact) / Z(emulated) is the posterior mean of exp(Δ), and Δ is zero at exact samples."""
    samples = final.samples
    if not (samples.log_evidence and np.isfinite(audit.sd)):
        return final
    share = float(np.average(final.emulated, weights=samples.weights))
    value, error, _ = samples.log_evidence
    own = share * audit.sd / np.sqrt(audit.points)
    evidence = Evidence(value + share * audit.offset, float(np.hypot(error, own)), float(own))
    return replace(final, samples=replace(samples, log_evidence=evidence))


def _draw(final: Reweighted, taken: Rows, count: int, rng: np.random.Generator) -> Rows:
    """Emulated samples, one from each band of equal mass from the peak to the tails."""
    candidates = np.setdiff1d(np.flatnonzero(final.emulated), taken)
    if len(candidates) <= count:
        return candidates
    candidates = candidates[np.argsort(final.samples.log_posterior[candidates], kind="stable")]
    mass = np.cumsum(final.samples.weights[candidates])
    targets = (np.arange(count) + rng.random(count)) / max(count, 1) * mass[-1]
    return np.asarray(candidates[np.unique(np.searchsorted(mass, targets))])
