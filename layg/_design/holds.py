"""Holds a derived parameter at a value, by the method of multipliers on the emulator.

A climb maximises ln L - slope δ - (δ / width)² / 2, where δ is the parameter less its value. The
slope is adjusted until that maximum has δ = 0, at no exact call. It is then the profile's own
slope, so the same term corrects an exact point to first order for the little δ that it has.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from layg._core.records import Array
from layg._core.saving import saved
from layg._design.ascent import Top, top_of
from layg._design.known import Known
from layg._model.peak import PeakModel
from layg._surrogate.emulated import EmulatedPosterior

_WIDTH = 0.1  # in σ. A profile's tolerance of 0.02 in ln L then allows a δ of 0.02σ
_HIT = 0.08  # in widths: the δ that the emulator's maximum may keep, a sixth of that tolerance
_FURTHEST = 30.0  # in widths: from further off, the term would drown ln L
_PROBE = 0.3  # of the peak's size: the steps that measure σ where the parameter is not linear
_TURNS, _SLOW, _NARROWER = 6, 0.25, 3.0  # the width shrinks while δ falls only slowly
_EDGE = 0.9  # of the trust region's radius


@saved
class Hold(NamedTuple):
    value: float
    offsets: Array
    """Shape (k, d): of rough samples from their peak, in the prior's coordinates."""
    width: float = np.inf
    slope: float = 0.0
    bias: float = 0.0
    """The exact parameter less the emulated one, at the climb's point."""

    def term(self, values: Array) -> Array:
        misses = np.asarray(values - self.value)
        with np.errstate(all="ignore"):
            terms = -self.slope * misses - (misses / self.width) ** 2 / 2
        return np.where(np.isfinite(terms), terms, -np.inf)

    def correction(self, reached: float) -> float:
        """To ln L at a point that has `reached` this value. -inf if that is another value."""
        miss = reached - self.value
        return -self.slope * miss if abs(miss) < self.width else -np.inf


class Aim(NamedTuple):
    hold: Hold
    top: Top
    """It is `settled` only if it has the value."""
    short: float
    """How far from the value that top stays, if no slope brings it nearer. Else zero."""


def seen(known: Known, hold: Hold | None) -> Known:
    """With the objective of a climb that has this hold, or none."""
    model = known.model
    if not (isinstance(model, PeakModel) and model.profiles_derived):
        return known

    def fit() -> EmulatedPosterior:
        term = (lambda values: hold.term(values + hold.bias)) if hold else None
        return replace(known.emulator, model=model.adding(term))

    return replace(known, model=model.adding(hold.term if hold else None), fit=fit)


def values_at(known: Known, column: int, points: Array) -> Array:
    """Of a sampled or a derived parameter. They are exact wherever the theory has been called."""
    if column < points.shape[1]:
        return points[:, column]
    return _derived(known, known.emulator.outputs(points)[0], points)


def measured(hold: Hold, known: Known, point: Array) -> Hold:
    """With the width and the bias that suit this point (d,)."""
    model, surrogate = known.model, known.emulator.surrogate
    coordinates = model.coordinates.around(point[None])
    around = coordinates.inside(coordinates.forward(point[None]) + _PROBE * hold.offsets)
    points = np.vstack([point, around])
    values = _derived(known, surrogate.query(points[:, model.slow]).predict(), points)
    here, changes = values_at(known, len(point), point[None])[0], values[1:] - values[0]
    changes = changes[np.isfinite(changes)]
    sigma = np.sqrt(np.mean(changes**2)) / _PROBE if len(changes) else 0.0
    least = max(1e-9 * abs(hold.value), 1e-100)  # for a parameter that is constant here
    width = float(np.nanmax([_WIDTH * sigma, abs(here - hold.value) / _FURTHEST, least]))
    # A slope from a narrower hold must not throw this one far off.
    slope = float(np.clip(hold.slope, -1 / width, 1 / width))
    return hold._replace(width=width, slope=slope, bias=float(np.nan_to_num(here - values[0])))


def aim(
    hold: Hold, known: Known, point: Array, scales: Array, reach: Array, rng: np.random.Generator
) -> Aim:
    """The hold under which the emulator's top, within `reach` of the point, has the value."""
    model, hold, last = known.model, measured(hold, known, point), np.inf
    forward = model.coordinates.around(point[None]).forward
    for turn in range(_TURNS):
        top = top_of(model, seen(known, hold).emulator.height, point, scales, reach, rng)
        query = known.emulator.surrogate.query(top.point[None, model.slow])
        miss = _derived(known, query.predict(), top.point[None])[0] + hold.bias - hold.value
        length = np.linalg.norm((forward(top.point[None]) - forward(point[None])) / reach)
        # Where the profile is steep, even a slight miss is a large correction.
        if abs(miss) < _HIT * hold.width and abs(miss * hold.slope) < _HIT:
            return Aim(hold, top, 0.0)
        top = top._replace(settled=False)
        if not np.isfinite(miss) or (length > _EDGE and abs(miss) > hold.width):
            return Aim(hold, top, 0.0)  # the climb must first go on toward the value
        if turn < _TURNS - 1:
            width = hold.width / _NARROWER if abs(miss) > _SLOW * last else hold.width
            slope = hold.slope + miss / hold.width**2
            hold, last = hold._replace(slope=float(slope), width=width), abs(miss)
    return Aim(hold, top, float(abs(miss)))


def _derived(known: Known, outputs: Array, points: Array) -> Array:
    """The likelihood is not asked about points outside the prior."""
    model, values = known.model, np.full(len(points), np.nan)
    assert isinstance(model, PeakModel)
    if (inside := model.true_log_prior(points) > -np.inf).any():
        values[inside] = model.with_profiled(outputs[inside], points[inside])[1]
    return values
