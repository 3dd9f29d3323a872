"""Chooses the audit's points, and measures at them how far emulation has moved each number."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from layg._checks.audit import Audit
from layg._checks.reweight import Reweighted
from layg._core.records import Array, Mask, Rows
from layg._core.saving import saved
from layg._core.settings import Learning, heeds_accuracy
from layg._exact.budget import AUDIT_POINTS
from layg._exact.table import UNKNOWN
from layg._proposal.population import Population
from layg._surrogate.emulated import EmulatedPosterior
from layg._surrogate.influence import Influence, mistakes_in

_FIRST_POINTS = 10  # they measure an r.m.s. error to a quarter of itself
_ONE_ROUND = 8  # slots, whose first round is so nearly enough that it spares them a second
_WIDE_SHARE = 0.25
_CHOICES = 4  # more would make the points less like random draws
_EVEN = 0.35  # the share of a sample's chance that does not rest on the error model
_MOST_RAISE = 2.0  # in ln L: how far its error bound may raise a particle's chance
_TAIL = 1e-3  # a suspect that is truly above this share of the posterior holds mass that was lost


@saved
@dataclass(frozen=True, eq=False)
class Auditing:
    """An audit of some samples, as far as it has come."""

    final: Reweighted
    least: int
    worth: float
    """Past so many points, learning more is the cheaper way."""
    points: Array
    emulated: Array
    """For each point: the emulated ln(posterior), its error, and the derived values."""
    wide: Mask
    """Whether each came from the particles."""
    suspects: Array
    asked: bool = False
    """Whether those have been asked for."""
    finished: bool = False

    @classmethod
    def begin(cls, final: Reweighted, least: int, worth: float) -> Self:
        none, emulated = final.samples.points[:0], np.empty((0, 2 + final.derived.shape[1]))
        return cls(final, least, worth, none, emulated, np.zeros(0, dtype=bool), none)

    def suspecting(self, points: Array) -> Self:
        """Also try these, which were emulated high outside the trust region, if none has been."""
        return self if len(self.suspects) else replace(self, suspects=points, asked=False)


class Auditor:
    """Measures the `result` at the points that have come back, and chooses the next.

    A share of them come from the warm-up's `particles`, which reach far into the tails, with a
    chance that their error bound raises.
    """

    def __init__(
        self,
        posterior: EmulatedPosterior,
        learning: Learning,
        auditing: Auditing,
        particles: Population | None,
    ) -> None:
        self._posterior, self._model, self._table = posterior, posterior.model, posterior.table
        self._auditing, self._final, self._particles = auditing, auditing.final, particles
        surrogate, model, final = posterior.surrogate, posterior.model, auditing.final
        self._tolerance, self._pointwise = surrogate.tolerance, surrogate.gated
        self._accuracy = learning.accuracy if heeds_accuracy(learning) else None
        self._log_volume, samples = model.coordinates.log_volume, final.samples
        columns = np.hstack([samples.points, final.derived])
        self._influence = Influence(columns, samples.weights)
        self._names = [*model.names, *(derived.name for derived in model.derived)]
        self._share = float(np.average(final.emulated, weights=samples.weights))
        back = self._table.find(auditing.points.take(model.slow, 1)) != UNKNOWN
        self._points, self._emulated = auditing.points[back], auditing.emulated[back]
        self._wide = int(auditing.wide[back].sum())
        parts = posterior.blocks(len(final.errors))
        stakes = np.concatenate([self._stakes(columns[part], final.errors[part]) for part in parts])
        self._usual = np.average(stakes, weights=samples.weights * final.emulated)
        self._chances = samples.weights * final.emulated * self._tilt(stakes)
        if particles:
            raises = self._raise(surrogate.caution * posterior.errors(particles.points))
            self._wide_chances = particles.weights * np.exp(particles.lifts) * raises
        self.result = self._measure()

    def ask(
        self,
        allowed: float,
        slots: int,
        untried: Callable[[Array], Mask],
        rng: np.random.Generator,
    ) -> tuple[Auditing, Array]:
        """Points (q, d) to compute, with `allowed` calls left. None if the audit has finished."""
        auditing, model, have = self._auditing, self._model, len(self._points)
        if self.result.surprise:
            return replace(auditing, finished=True), self._points[:0]
        # One of the suspects can fail the audit by itself, so they come first if no slot waits.
        spare = 0 if auditing.asked else max(allowed - _FIRST_POINTS * (not have), 0)
        suspects = auditing.suspects[: int(min(spare, len(auditing.suspects)))]
        auditing = replace(auditing, asked=True)
        if len(suspects) and slots == 1:
            return auditing, suspects
        missing = max(self._wanted(slots) - have, 0)
        count = int(min(np.ceil(missing / slots) * slots, max(allowed - len(suspects), 0)))
        points, wide = self._draw(count, untried, rng)
        if not len(points):
            return replace(auditing, finished=not len(suspects)), suspects
        outputs, errors, _ = self._posterior.outputs(points)
        with np.errstate(all="ignore"):
            values, derived = model.log_posterior(outputs, points), model.derive(outputs, points)
        return replace(
            auditing,
            points=np.vstack([auditing.points, points]),
            emulated=np.vstack([auditing.emulated, np.column_stack([values, errors, derived])]),
            wide=np.append(auditing.wide, wide),
        ), np.vstack([points, suspects])

    def _wanted(self, slots: int) -> float:
        """How many points the audit should have after its next round."""
        needed, have = self.result.points_needed, len(self._points)
        first = slots if _ONE_ROUND <= slots < _FIRST_POINTS else _FIRST_POINTS
        if not have or have < min(first, len(self._auditing.points)):  # some never came back
            needed = first
        elif not self._accuracy:
            needed = min(needed, AUDIT_POINTS)
        else:
            needed = 0 if needed > self._auditing.worth else min(needed, 1.5 * have + 2)
        # Only the warm-up tries the tails, where a few large errors can hide from a short audit.
        return max(needed, self._auditing.least, 0 if self._particles else AUDIT_POINTS)

    def _draw(
        self, count: int, untried: Callable[[Array], Mask], rng: np.random.Generator
    ) -> tuple[Array, Mask]:
        """Distinct emulated points, each from its own band of equal mass, and which are wide."""
        samples, particles, slow = self._final.samples, self._particles, self._model.slow
        if not count:
            return samples.points[:0], np.zeros(0, dtype=bool)
        wide = round(_WIDE_SHARE * (len(self._points) + count)) - self._wide if particles else 0
        wide = int(np.clip(wide, 0, count))
        pools = [(samples.points, samples.log_posterior, self._chances, count - wide)]
        if particles:
            pools.append((particles.points, particles.heights, self._wide_chances, wide))
        drawn = []
        for pool, heights, chances, size in pools:
            written = self._table.rounding(pool)
            rows = self._stratified(pool, heights, chances * untried(written), size, rng)
            drawn.append(written[rows[np.isfinite(self._posterior(written[rows]))]])
        points = np.vstack(drawn)
        rows = np.sort(np.unique(points[:, slow], axis=0, return_index=True)[1])
        return points[rows], rows >= len(drawn[0])

    def _stratified(
        self, pool: Array, heights: Array, chances: Array, count: int, rng: np.random.Generator
    ) -> Rows:
        """Of a few draws in each band, the one that best fills the gaps along each parameter."""
        order = np.argsort(heights, kind="stable")
        order = order[chances[order] > 0]
        if len(order) <= count:
            return order
        mass, slow = np.cumsum(chances[order]), self._model.slow
        targets = (np.arange(count)[:, None] + rng.random((count, _CHOICES))) / max(count, 1)
        choices = order[np.searchsorted(mass, targets * mass[-1])]
        ranks = np.empty((*choices.shape, len(slow)))
        for axis, values in enumerate(pool.T[slow]):
            ranked = np.argsort(values)
            ranks[:, :, axis] = np.interp(
                values[choices], values[ranked], np.cumsum(chances[ranked]) / mass[-1]
            )
        rows, taken = [], np.full((1, len(slow)), 0.5)
        for band in rng.permutation(count):
            gaps = np.abs((ranks[band, :, None] - taken + 0.5) % 1 - 0.5).min(axis=1)
            rows.append(choices[band, best := (gaps**2).sum(axis=1).argmax()])
            taken = np.vstack([taken, ranks[band, best]])
        return np.unique(np.array(rows, dtype=np.int64))

    def _stakes(self, columns: Array, errors: Array) -> Array:
        """How far the error at each point could move a number."""
        leverage = np.abs(self._influence(columns)).max(axis=(1, 2), initial=0)
        return np.asarray(np.fmin(errors, 2) * np.minimum(leverage, 20) + 1e-300)

    def _tilt(self, stakes: Array) -> Array:
        """The chance of a sample beside its weight."""
        return np.asarray(_EVEN + (1 - _EVEN) * stakes / self._usual)

    def _raise(self, errors: Array) -> Array:
        return np.asarray(np.exp(np.minimum(2 * errors, _MOST_RAISE)))

    def _weights(self, values: Array, errors: Array) -> Array:
        """The posterior's density at the points, over that of the mixture they were drawn from."""
        stakes = self._stakes(np.hstack([self._points, self._emulated[:, 2:]]), errors)
        densities, particles = self._tilt(stakes), self._particles
        if particles and len(values):
            lifts = particles.lift(self._points, values + self._log_volume(self._points))
            wide = np.exp(lifts) * self._raise(errors) / self._wide_chances.sum()
            share = self._wide / len(values)
            densities = (1 - share) * densities + share * wide
        return np.asarray(1 / densities / np.sum(1 / densities))

    def _measure(self) -> Audit:
        model, influence, points = self._model, self._influence, self._points
        (values, predicted), derived = self._emulated.T[:2], self._emulated[:, 2:]
        outputs = self._posterior.outputs(points)[0]
        mistakes = np.zeros((len(points), len(self._names)))
        differences = model.log_posterior(outputs, points) - values
        noise = np.fmin(self._posterior.noise(points), 1)
        sound, weights = np.isfinite(differences), self._weights(values, predicted)
        with np.errstate(all="ignore"):
            true, d = model.derive(outputs[sound], points[sound]), len(model.names)
            mistakes[sound, d:] = mistakes_in(derived[sound], true, influence.sds[d:])
            # Noise raises the mean of exp(Δ) by itself, and the posterior must be free of it.
            ratios = np.exp(differences - differences.max(initial=-np.inf) - noise**2 / 2)
            ratios = np.nan_to_num(ratios / (weights @ ratios))[:, None, None]
        columns = np.hstack([points, derived])
        direct = influence.of_errors(columns, mistakes)
        pulls = self._share * ((ratios - 1) * influence(columns) + ratios * direct)
        shifts = np.tensordot(weights, pulls, 1)
        # The scatter of a few points is itself uncertain. What Δ's spread implies is less so.
        spare = max(1 - weights @ weights, 1e-9)
        implied = (weights**2 @ (ratios[:, 0, 0] - 1) ** 2) * (
            self._share * np.minimum(influence.sizes, 2) * 0.8
        ) ** 2
        errors = np.sqrt(
            np.maximum(np.tensordot(weights**2, (pulls - shifts) ** 2, 1), implied) / spare
        )
        derived_error = float(np.sqrt(weights @ direct[:, :, 0] ** 2).max())
        return Audit(
            differences,
            predicted,
            weights,
            self._names,
            shifts,
            errors,
            derived_error,
            self._tolerance,
            self._pointwise,
            self._accuracy,
            surprise(self._posterior, self._auditing.suspects, self._particles),
            float(np.sqrt(weights @ noise**2)),
        )


def surprise(posterior: EmulatedPosterior, suspects: Array, particles: Population | None) -> str:
    """What those suspects (q, d) that have been computed show, if the posterior lacks it."""
    model = posterior.model
    points = suspects[posterior.table.find(suspects.take(model.slow, 1)) != UNKNOWN]
    if not (particles and len(points)):
        return ""
    values = model.log_posterior(posterior.outputs(points)[0], points)
    high = (values + model.coordinates.log_volume(points)).max() > particles.level(_TAIL)
    return "the posterior is high at a place that the emulator had not learned" if high else ""
