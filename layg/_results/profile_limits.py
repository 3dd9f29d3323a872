"""Gives a profile its intervals, with a note for whatever a reader must know of them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from layg._core.records import Array, Mask
from layg._results.fits import Profile, bounds_text
from layg._results.wilks import LEVELS, Curve, Interval, Peak, holds, hull


@dataclass(frozen=True)
class Setting:
    """What the search knew, beside the values. A saved profile of an earlier release lacks it."""

    peak: float
    """The parameter's value at the maximum, which is `gain` above the best fit."""
    gain: float = 0.0
    bounds: tuple[float, float] | None = None
    """Of a sampled parameter's prior."""
    periodic: bool = False
    lesser: Sequence[Peak] = ()


def with_intervals(profile: Profile, setting: Setting) -> Profile:
    values, chi2 = profile.values, profile.delta_chi2 + 2 * setting.gain
    if setting.periodic and setting.bounds:
        period = setting.bounds[1] - setting.bounds[0]
        values = values - period * np.round((values - setting.peak) / period)
    used = usable(profile)
    curve = Curve.through(values[used], chi2[used], setting.peak, on_bound=bool(profile.on_bound))
    pieces = {name: curve.pieces(level) for name, level in LEVELS.items()}
    notes = [*_on_bounds(profile), *_on_values(profile, used)]
    notes += _on_open_sides(profile, setting, values, pieces)
    for name, level in LEVELS.items():
        notes += _on_shape(profile.name, f"{name}%", pieces[name], list(curve.rough_ends(level)))
    for peak in setting.lesser if not setting.periodic else ():
        missed = [n for n in LEVELS if peak.chi2 < LEVELS[n] and not holds(pieces[n], peak.value)]
        if missed and math.isfinite(peak.value):
            notes.append(
                f"Another peak, at {profile.name} = {peak.value:.6g} with Δχ² = {peak.chi2:.2g}, "
                f"is missing from {_intervals(missed)}. Give values round it."
            )
    return replace(
        profile,
        interval_68=hull(pieces["68"]),
        interval_95=hull(pieces["95"]),
        pieces=pieces,
        notes=notes,
    )


def usable(profile: Profile) -> Mask:
    """The values that the intervals rest on: those that are confirmed, if any is."""
    found = np.isfinite(profile.delta_chi2)
    return found & profile.confirmed if profile.confirmed.any() else found


def _on_bounds(profile: Profile) -> Iterator[str]:
    if side := profile.on_bound:
        yield (
            f"The best fit lies on the {side} bound of {profile.name}. Wilks's theorem fails "
            "there, so these intervals need not cover 68% and 95%. The construction of Feldman "
            "and Cousins gives ones that do."
        )
    others = {name: side for name, side in profile.best.on_bounds.items() if name != profile.name}
    if others:
        yield (
            f"The best fit lies on {bounds_text(others)}. The intervals depend on that, and "
            "Wilks's theorem gives their coverage only roughly."
        )


def _on_values(profile: Profile, used: Mask) -> Iterator[str]:
    if not used.all():
        listed = ", ".join(f"{value:.6g}" for value in np.unique(profile.values[~used]))
        yield f"The intervals leave out {profile.name} = {listed}, with no confirmed maximum."
    if not (profile.best.trusted and profile.confirmed[used].all()):
        yield "The intervals rest on maxima that are not confirmed."


def _on_open_sides(
    profile: Profile, setting: Setting, values: Array, pieces: dict[str, list[Interval]]
) -> Iterator[str]:
    for end, (side, sign, further) in enumerate((("lower", -1, "lower"), ("upper", 1, "higher"))):
        if not (names := [name for name, own in pieces.items() if own and hull(own)[end] is None]):
            continue
        used = usable(profile)
        last = sign * np.nanmax(sign * np.append(values[used], setting.peak))
        bound = setting.bounds[end] if setting.bounds and not setting.periodic else None
        beyond = values[sign * values > sign * last]
        if profile.on_bound == side or (bound is not None and math.isclose(last, bound)):
            why = "the profile runs into the prior's bound"
        elif len(beyond):
            why = (
                f"no maximum was confirmed at {beyond[np.abs(beyond - last).argmin()]:.6g}. "
                f"The range of {profile.name} may end before that, or else give values between"
            )
        else:
            why = f"the values end too soon. Give {further} ones than {last:.6g}"
            why += ", if the priors allow any" * (setting.bounds is None)
        yield f"There is no {side} end to {_intervals(names)}: {why}."


def _on_shape(name: str, level: str, pieces: list[Interval], rough: list[float]) -> Iterator[str]:
    if not pieces:
        yield f"No value is inside the {level} interval, and {name} is undefined at the best fit."
    if len(pieces) > 1:
        yield f"The {level} region has {len(pieces)} separate pieces, and the interval spans them."
    if rough:
        places = " and ".join(f"{end:.4g}" for end in rough)
        yield (
            f"The values are too far apart to place the {level} interval well. Give more near "
            f"{name} = {places}."
        )


def _intervals(names: list[str]) -> str:
    return (
        "the " + " and ".join(f"{name}%" for name in names) + " interval" + "s" * (len(names) > 1)
    )
