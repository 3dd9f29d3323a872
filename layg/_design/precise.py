"""A climb's steps on the emulator, which pin down a maximum until the theory confirms it."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from layg._core.records import Array, Mask
from layg._core.saving import saved
from layg._design import holds
from layg._design.ascent import Top, top_of, widest
from layg._design.climbs import Climb, Step, offsets
from layg._design.holds import Hold
from layg._design.known import Known, foreseen
from layg._design.moves import first_steps, scales_of
from layg._design.picks import acquire
from layg._surrogate.scores import heights

PURPOSE = "maximum"
# In scales. A start is seldom further from its maximum than the first radius, and a region under
# the least would squeeze the draws at which the emulator's errors are judged.
_FIRST_RADIUS, _RADII = 6.0, (3.0, 1e3)
_ROUNDS_IN_VAIN = 8  # with no gain and no fall in the doubt, as when the theory is noisy
_FEW = 10  # exact points for each slow parameter, as a run without a warm-up waits for
_NARROW = 5.0  # the factor by which scales may be too small, and their reach still be enough
_BACK_OFF = 4.0  # by this factor more, each time that the theory's output lands beyond a wall
_ROUNDING_LOSS = 0.1  # in ln L: the most by which a theory's few digits may miss the maximum
_FINER = 0.25  # a hold's surface can curve, and have several maxima on the slopes of one peak
_UNCOVERED = 0.25  # in ln L: an emulated maximum with a larger error is not worth giving
_NO_NEARER = 0.9  # of a derived parameter's miss: if so much of it must stay, it is out of reach


@saved
@dataclass(frozen=True, eq=False, kw_only=True)
class PreciseClimb(Climb):
    """To within `tolerance` of a maximum over the `free` parameters."""

    free: Mask
    tolerance: float
    doubt: float = np.inf
    """By about how much the true maximum may be higher."""
    least_doubt: float = np.inf
    in_vain: float = 0.0
    slack: float = 0.0
    """In ln L: how far a step keeps from a wall, whose place may rest on the emulator."""
    polished: float = -np.inf
    """The value when the fast parameters were last maximised, and whether that `settled`."""
    settled: bool = True
    void: bool = False
    """Whether no point was found at which the model might work."""
    fault: str = ""
    hold: Hold | None = None
    """On a derived parameter. Its term is a part of the `value`."""

    @property
    def grain(self) -> Array:
        """The scales (d,) by which another maximum is told from this one."""
        return self.scales * (_FINER if self.hold else 1)

    def view(self, known: Known) -> Known:
        return holds.seen(known, self.hold)

    @property
    def confirmed(self) -> bool:
        return self.doubt < self.tolerance and not self.fault

    def trouble(self, known: Known) -> str:
        """Why it is not confirmed, with what to try."""
        if self.void:
            defined = ", with that parameter defined" if self.hold else ""
            return f"no point was found at which the prior allows the model and it works{defined}"
        if self.fault:
            return self.fault
        if known.calls_left <= 0:
            return "the budget was spent. Raise Learning(max_exact_calls=...)"
        return (
            "more points stopped helping, as happens if the theory is noisy or has steps, or if "
            "the likelihood has a crease. Make it smoother or more precise"
        )


def begin(
    known: Known,
    point: Array,
    scales: Array,
    free: Mask,
    tolerance: float,
    rng: np.random.Generator,
    hold: Hold | None = None,
) -> PreciseClimb:
    """From any point (d,). The `scales` (d,) are rough widths."""
    hold = holds.measured(hold, known, point) if hold else None
    known = holds.seen(known, hold)
    climb = PreciseClimb(
        point=point,
        value=_value(known, point),
        scales=scales,
        radius=_FIRST_RADIUS,
        free=free,
        tolerance=tolerance,
        hold=hold,
    )
    return _polished(replace(climb, slack=tolerance / 8), known, rng)


def propose(
    climb: PreciseClimb, known: Known, caution: float, rng: np.random.Generator
) -> PreciseClimb:
    """With a step and points that teach the emulator, or ended. `caution` scales stated errors."""
    if known.store_alone:
        return _emulated(climb, known, rng)
    common, known = known, climb.view(known)
    climb, slow = _heard(climb, known, rng), known.model.slow
    if not climb.free[slow].any():
        return _at_one_point(climb, known)
    if climb.doubt == np.inf:
        climb = _widened(climb, known, rng) or climb
    climb, best = _aimed(climb, common, rng)
    if climb.ended:
        return climb
    known = climb.view(common)
    height, d = known.emulator.height, int(climb.free.sum())
    # A slope that is wrong by g over 1σ costs g²/2, and the errors at 1σ average g over d axes.
    near = best.point + (best.draws - best.point) / math.sqrt(d)
    near = near[np.isfinite(known.model.log_prior(near)) & ~_fails(known, near)]
    errors = known.emulator.proven_errors(near) if len(near) else np.zeros(1)
    unknown = d * float(np.mean(np.minimum(caution * errors, 1e100) ** 2)) / 2
    gain = best.value - height(climb.point[None])[0] if climb.value > -np.inf else np.inf
    target, loss = _backed_off(climb, known, best), 0.0
    if rounding := known.table.rounding:
        target = rounding.highest_near(target, best.draws, height)
        loss = float(np.fmin(best.value - height(target[None])[0], gain))
        gain = gain - loss if np.isfinite(gain) else gain
    doubt = unknown + max(np.nan_to_num(gain, nan=np.inf), 0)
    doubt = doubt if best.settled else max(doubt, climb.tolerance)
    if doubt < climb.tolerance and (wider := _widened(climb, known, rng)):
        return wider

    # An error model says nothing until it has enough points, so those rounds are not in vain.
    early = unknown > 1e50 and len(known.table.rows) < _FEW * (len(slow) + 1)
    progress = (early and known.calls_left > 0) or doubt < 0.7 * climb.least_doubt
    climb = replace(
        climb,
        doubt=doubt,
        least_doubt=min(climb.least_doubt, doubt),
        in_vain=0 if progress else climb.in_vain + 1,
        void=max(best.value, climb.value) == -np.inf,
    )
    if doubt < climb.tolerance or climb.in_vain > _ROUNDS_IN_VAIN or known.calls_left <= 0:
        return _ended(climb, known, best, loss, rng)
    points = target[None][: not (gain < climb.tolerance / 2 and best.settled)]
    length = float(np.linalg.norm(offsets(known.model, climb, target[None])[0, climb.free]))
    step = Step(gain, length) if climb.tolerance < gain < np.inf else None
    # Far from the maximum, the steps toward it teach enough.
    count = max(1, climb.free[slow].sum() // 2) * (unknown > max(climb.tolerance / 2, gain / 4))
    count = count or (unknown > 1e50) * (1 + len(slow) // 2)
    if count and len(near):
        weights = np.full(len(near), 1 / len(near))
        points = np.vstack([points, acquire(known, near, weights, int(count), rng, points)])
    wanted = foreseen(common.emulator, points, PURPOSE)
    if early and not known.would_call(wanted):  # nothing would ever end its wait for more points
        return _ended(climb, known, best, loss, rng)
    return replace(climb, wanted=wanted, step=step)


def _aimed(climb: PreciseClimb, known: Known, rng: np.random.Generator) -> tuple[PreciseClimb, Top]:
    """The emulator's top in its trust region. It has ended if its hold's value is out of reach."""
    point, reach = climb.point, np.where(climb.free, climb.radius * climb.scales, 0)
    if not climb.hold:
        height = climb.view(known).emulator.height
        return climb, top_of(known.model, height, point, climb.scales, reach, rng)
    hold, best, short = holds.aim(climb.hold, known, point, climb.scales, reach, rng)
    here = holds.values_at(known, len(point), point[None])[0]
    if climb.value > -np.inf and short > _NO_NEARER * abs(here - hold.value):
        fault = (
            "no point was found inside the prior that gives this value, and the nearest gave "
            f"{here:.6g}. Leave it out, or widen the priors"
        )
        return replace(climb, value=-np.inf, doubt=0, fault=fault, ended=True), best
    value = _value(holds.seen(known, hold), point)
    return replace(climb, hold=hold, value=value, polished=value), best


def _emulated(climb: PreciseClimb, known: Known, rng: np.random.Generator) -> PreciseClimb:
    """Ended at the emulator's own maximum, as the theory may not be called."""
    climb = _widened(climb, climb.view(known), rng) or climb
    for _ in range(_ROUNDS_IN_VAIN):
        climb, best = _aimed(climb, known, rng)
        if climb.ended or best.value == -np.inf:
            return replace(climb, ended=True, void=not climb.ended)
        gain = best.value - climb.view(known).emulator.height(climb.point[None])[0]
        value = best.value - known.model.lift(best.point[None])[0]
        climb = replace(climb, point=best.point, value=float(value))
        if gain < climb.tolerance:
            if known.emulator.proven_errors(best.point[None])[0] < _UNCOVERED:
                return replace(climb, doubt=0, ended=True)
            break
    fault = "the store has too few results near there. Allow some exact calls"
    return replace(climb, value=-np.inf, fault=fault, ended=True)


def _heard(climb: PreciseClimb, known: Known, rng: np.random.Generator) -> PreciseClimb:
    """With what its latest trials have shown."""
    if not len(climb.landed):
        return climb
    gained = climb.value - climb.polished >= climb.tolerance and climb.polished > -np.inf
    in_vain, slack = climb.in_vain * (not gained), max(climb.slack / _BACK_OFF, climb.tolerance / 8)
    if climb.landed[0] == -np.inf:  # a failure is not in vain, as it shows where the edge is
        in_vain, slack = in_vain - 0.75 * bool(known.table.failures), climb.slack * _BACK_OFF
    radius = float(np.clip(climb.radius, *_RADII))
    climb = replace(climb, landed=np.empty(0), in_vain=in_vain, slack=slack, radius=radius)
    return _polished(climb, known, rng)


def _at_one_point(climb: PreciseClimb, known: Known) -> PreciseClimb:
    """With every slow parameter held, one exact call is all that there can be."""
    wanted = foreseen(known.emulator, climb.point[None], PURPOSE)
    if climb.value == -np.inf and not climb.in_vain:
        return replace(climb, wanted=wanted, in_vain=_ROUNDS_IN_VAIN)
    return replace(
        climb, doubt=0 if climb.value > -np.inf and climb.settled else np.inf, ended=True
    )


def _ended(
    climb: PreciseClimb, known: Known, best: Top, loss: float, rng: np.random.Generator
) -> PreciseClimb:
    climb = replace(climb, ended=True)
    if gain := _gain_beyond_edge(climb, known, best, rng):
        fault = (
            "it lies at the edge of a region where the theory fails, which exact calls locate "
            "only roughly. If you know that edge, exclude the region in log_prior"
        )
        return replace(climb, doubt=climb.doubt + gain, fault=fault)
    coarse = known.table.rounding and not (climb.confirmed and loss < _ROUNDING_LOSS)
    if coarse and (climb.confirmed or known.calls_left > 0):
        return replace(
            climb, fault="the program's formats may be too coarse. Give them more digits"
        )
    return climb


def _widened(climb: PreciseClimb, known: Known, rng: np.random.Generator) -> PreciseClimb | None:
    """With its scales mended if they are far too small, as they are at a wall. Else None.

    Within their reach there would be nothing to gain, however far off the maximum is.
    """
    model, most = known.model, widest(known.model, climb.point)
    steps = np.clip(first_steps(model, climb.point), _NARROW * climb.scales, most)
    reach = np.where(climb.free, _FIRST_RADIUS * steps, 0)
    top = top_of(model, known.emulator.height, climb.point, steps, reach, rng)
    found = np.minimum(scales_of(model, top.draws), most)
    narrow = (climb.free & (found > _NARROW * climb.scales)).any()
    return replace(climb, scales=np.maximum(climb.scales, found)) if narrow else None


def _polished(climb: PreciseClimb, known: Known, rng: np.random.Generator) -> PreciseClimb:
    """With the best fast parameters for its exact output, if it has moved."""
    model, output = known.model, known.output(climb.point)
    reach = np.where(climb.free & [p.fast for p in model.parameters], np.inf, 0)
    moved = climb.value > climb.polished or climb.value == -np.inf
    for _ in range(_ROUNDS_IN_VAIN if moved and output is not None and reach.any() else 0):
        objective, steps = partial(_objective, known, output), first_steps(model, climb.point)
        best = top_of(model, objective, climb.point, steps, reach, rng)
        if best.value > climb.value:
            climb = replace(climb, point=best.point, value=best.value)
        climb = replace(climb, settled=best.settled)
        # Where a slow parameter is free, the next round goes on from here in any case.
        if best.settled or climb.free[model.slow].any():
            break
    return replace(climb, polished=climb.value)


def _backed_off(climb: PreciseClimb, known: Known, best: Top) -> Array:
    """A little inside any wall."""
    if best.inside is None:
        return best.point
    coordinates = known.model.coordinates.around(best.point[None])
    edge, inside = coordinates.forward(np.array([best.point, best.inside]))
    fall = best.value - known.emulator.height(best.inside[None])[0]
    share = climb.slack / max(fall, climb.slack)
    point = coordinates.inside((edge + share * (inside - edge))[None])
    point = np.where(climb.free, point, best.point)
    return np.asarray(point[0] if known.emulator.height(point)[0] > -np.inf else best.point)


def _gain_beyond_edge(
    climb: PreciseClimb, known: Known, best: Top, rng: np.random.Generator
) -> float:
    """The edge of a region where the theory fails is known only between exact points."""
    emulator = known.emulator
    if best.inside is None or not emulator.surrogate.classifier:
        return 0.0
    edgeless = replace(emulator, surrogate=replace(emulator.surrogate, classifier=None))
    reach = np.where(climb.free, climb.scales, 0)
    beyond = top_of(known.model, edgeless.height, best.point, climb.scales, reach, rng)
    way = best.point + np.geomspace(1e-3, 1, 20)[:, None] * (beyond.point - best.point)
    held_back = climb.confirmed or _fails(known, way).any()
    gain = beyond.value - best.value
    return gain if held_back and gain > climb.tolerance else 0.0


def _value(known: Known, point: Array) -> float:
    output = known.output(point)
    return -np.inf if output is None else float(_objective(known, output, point[None])[0])


def _objective(known: Known, output: Array | None, points: Array) -> Array:
    """At points (q, d) whose slow parameters gave this output (m,)."""
    outputs = np.tile(np.asarray(output), (len(points), 1))
    return heights(known.model, outputs, points) - known.model.lift(points)


def _fails(known: Known, points: Array) -> Mask:
    return known.emulator.surrogate.fails(points.take(known.model.slow, 1))
