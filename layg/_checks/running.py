"""The audit of a stream of trials, which takes no call of its own.

Each trial has tested the emulator that came before it. The tests set the size of the errors that
the final emulator states, and what that emulator still misses at the exact points is its bias.
"""

from dataclasses import dataclass

import numpy as np

from layg._checks.audit import Audit
from layg._checks.reweight import Reweighted
from layg._core.records import Array, Rows
from layg._core.saving import saved
from layg._core.weights import resample
from layg._surrogate.cells import nearest
from layg._surrogate.emulated import EmulatedPosterior
from layg._surrogate.influence import MARGIN, Influence, mistakes_in

_SAMPLES = 2000  # they show a bias well enough
_EDGE = 100  # of those, the nearest to where the theory fails
_POINTS = 2000  # the latest exact ones in the posterior. Fewer would all be picks in its tails
_RMS = np.sqrt(np.pi / 2)  # of a normal variable, over its mean size


@saved
@dataclass(frozen=True, eq=False, kw_only=True)
class RunningAudit(Audit):
    """Its `differences` are of earlier emulators, so the final one's errors are given apart."""

    error: float
    """The r.m.s. of Δ over the posterior."""
    mean: float
    """The mean of Δ, and in `mean_error` the standard error of that."""
    mean_error: float
    most_shift: float
    """In σ. Infinite if the errors are unknown."""

    @property
    def sd(self) -> float:
        return self.error

    @property
    def offset(self) -> float:
        return self.mean

    @property
    def clean_offset(self) -> float:
        return self.mean

    @property
    def offset_error(self) -> float:
        return self.mean_error

    @property
    def pareto_k(self) -> float:
        return np.nan

    @property
    def shocked(self) -> bool:
        return False

    @property
    def bounds(self) -> Array:
        return np.asarray(np.abs(self.shifts) + MARGIN * self.errors)

    @property
    def reached(self) -> float:
        """The limit on a shift never makes a failed audit look nearly passed."""
        most = max(self.most_shift, 2 * (self.accuracy or 0)) + np.abs(self.shifts).max()
        return float(min(self.bounds.max(), most)) if most < np.inf else np.inf

    @property
    def complaint(self) -> str:
        if self.surprise or self.bounds.max() < (self.accuracy or np.inf):
            return self.surprise
        if self.reached == np.inf:
            return "there are too few exact points to measure the emulator's error"
        return (
            f"emulation may have moved {self._worst} by {float(f'{self.reached:.2g}'):g}σ, "
            f"where {self.accuracy:g}σ was asked for"
        )


def bias(
    emulator: EmulatedPosterior,
    final: Reweighted,
    influence: Influence,
    exact: Array,
    rng: np.random.Generator,
) -> tuple[Array, float]:
    """The shifts (c, 4) and the mean Δ, if each sample is as wrong as the nearest `exact` point.

    Those points (k, d) are in the fit. One that passes through them has no bias.
    """
    model, exact = emulator.model, exact[-_POINTS:]
    rows = resample(final.samples.weights, _SAMPLES, rng)
    points, inputs = final.samples.points[rows], exact[:, model.slow]
    fitted, known = emulator.surrogate.query(inputs).predict(), emulator.outputs(exact)[0]
    with np.errstate(all="ignore"):
        (true, true_derived), (found, derived) = (model.assess(o, exact) for o in (known, fitted))
        misses = np.nan_to_num(true - found, posinf=0, neginf=0).clip(-3, 3)
    cells = nearest(model, points, np.full(len(rows), 1 / len(rows)), exact)
    columns, differences = np.hstack([points, final.derived[rows]]), misses[cells]
    mistakes = np.hstack([0 * points, (true_derived - derived)[cells]])
    pulls = (differences - differences.mean())[:, None, None] * influence(columns)
    return (pulls + influence.of_errors(columns, mistakes)).mean(axis=0), differences.mean()


def edge_errors(
    emulator: EmulatedPosterior, final: Reweighted, influence: Influence, misplaced: float
) -> Array:
    """Shape (c, 4): the shifts if this share of the posterior is on the wrong side of a failure."""
    samples, classifier = final.samples, emulator.surrogate.classifier
    if not (classifier and misplaced):
        return np.zeros(influence.sizes.shape)
    rows = resample(samples.weights, _SAMPLES)
    rows = rows[np.argsort(classifier.margin(samples.points[rows][:, emulator.model.slow]))[:_EDGE]]
    pulls = influence(np.hstack([samples.points[rows], final.derived[rows]]))
    return np.asarray(misplaced * np.sqrt((pulls**2).mean(axis=0) / 2))


def derived_errors(emulator: EmulatedPosterior, exact: Array, places: Rows, sds: Array) -> Array:
    """Shape (k,): each derived value's r.m.s. error, in its `sds`, at exact points left out.

    Those points (q, d) have these `places` in the training set.
    """
    model, exact, places = emulator.model, exact[-_POINTS:], places[-_POINTS:]
    if not model.derived:
        return np.empty(0)
    predicted = emulator.surrogate.left_out(emulator.table, places)
    with np.errstate(all="ignore"):
        found, true = (model.derive(own, exact) for own in (predicted, emulator.outputs(exact)[0]))
        errors = np.abs(mistakes_in(found, true, sds) / sds)
    known = np.isfinite(errors)
    # A mean of sizes, as a point at the rim is far worse predicted without itself than any sample.
    return np.asarray(
        np.where(known, errors, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1) * _RMS
    )
