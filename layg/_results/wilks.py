"""A profile's intervals: where Δχ² is under the levels of Wilks's theorem."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from layg._core.records import Array

LEVELS = {"68": 1.0, "95": 3.841458820694124}
"""Of χ² with one degree of freedom."""
Interval: TypeAlias = list[float | None]

_CROWDED = 0.2  # of the way to the first value outside 68%: a nearer one adds only its error
_ROUGH = 0.05  # of an end's distance from the peak: by how much two interpolations may differ


class Peak(NamedTuple):
    value: float
    """Of the parameter. NaN if that is undefined there."""
    chi2: float = 0.0
    """Above the highest peak."""


@dataclass(frozen=True, eq=False)
class Curve:
    """Δχ² through rising `values`. Both ways to interpolate it are exact for a Gaussian."""

    values: Array
    chi2: Array
    peak: float
    rounded: bool
    """Whether it is level at the peak, as it need not be on a bound."""

    @classmethod
    def through(cls, values: Array, chi2: Array, peak: float, *, on_bound: bool) -> "Curve":
        """From values in any order, of which the `peak` is not one."""
        if np.isfinite(peak):
            distances = np.abs(values - peak)
            outside = distances[chi2 > LEVELS["68"]]
            kept = distances > (_CROWDED * outside.min() if len(outside) else 0)
            values, chi2 = np.append(values[kept], peak), np.append(chi2[kept], 0)
        values, first = np.unique(values, return_index=True)
        return cls(values, np.maximum(chi2[first], 0), peak, np.isfinite(peak) and not on_bound)

    def __call__(self, values: Array) -> Array:
        return self._by_root(values) if self.rounded else self._by_cubic(values)

    def pieces(self, level: float) -> list[Interval]:
        """The ranges under this level. One that goes on past the values has None for that end."""
        inside = self.chi2 <= level
        ends: Interval = [None] * int(inside[:1].sum())
        ends += [self._crossing(self, row, level) for row in self._brackets(level)]
        ends += [None] * int(inside[-1:].sum())
        return [ends[first : first + 2] for first in range(0, len(ends), 2)]

    def rough_ends(self, level: float) -> Iterator[float]:
        """Those that depend on how it is interpolated."""
        other = self._by_cubic if self.rounded else self._by_root
        for row in self._brackets(level):
            end, second = (self._crossing(way, row, level) for way in (self, other))
            if abs(end - second) > _ROUGH * abs(end - self.peak):
                yield end

    def _brackets(self, level: float) -> list[int]:
        return [int(row) for row in np.flatnonzero(np.diff(self.chi2 <= level))]

    def _crossing(self, way: Callable[[Array], Array], row: int, level: float) -> float:
        from scipy.optimize import brentq

        low, high = self.values[row : row + 2]

        def excess(share: float) -> float:
            if share in (0, 1):  # rounding must not move a value across the level
                return float(self.chi2[row + int(share)] - level)
            return float(way(np.array([low + share * (high - low)]))[0] - level)

        return float(low + brentq(excess, 0, 1) * (high - low))

    def _by_root(self, values: Array) -> Array:
        """The signed root of Δχ² is nearly straight, even for a lopsided peak."""
        from scipy.interpolate import PchipInterpolator

        roots = np.where(self.values < self.peak, -1, 1) * np.sqrt(self.chi2)
        return np.asarray(PchipInterpolator(self.values, roots)(values) ** 2)

    def _by_cubic(self, values: Array) -> Array:
        """Through the four values round each."""
        from scipy.interpolate import CubicSpline

        firsts = (np.searchsorted(self.values, values) - 2).clip(0, max(len(self.values) - 4, 0))
        found = np.empty(len(values))
        for first in np.unique(firsts):
            near, own = slice(first, first + 4), firsts == first
            found[own] = CubicSpline(self.values[near], self.chi2[near])(values[own])
        return found


def hull(pieces: Sequence[Interval]) -> Interval:
    return [pieces[0][0], pieces[-1][1]] if pieces else [None, None]


def holds(pieces: Sequence[Interval], value: float) -> bool:
    return any(
        (low is None or low <= value) and (high is None or value <= high) for low, high in pieces
    )
