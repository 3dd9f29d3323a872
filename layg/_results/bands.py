"""A marginal posterior as a histogram, with the error that emulation leaves in each bin."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from layg._checks.replicas import Replicas
from layg._core.errors import InputError, check_count
from layg._core.records import Array, Rows

BINS = 30
_TAIL = 0.001  # left out at each end, so that a stray sample does not stretch the bins


@dataclass(frozen=True, eq=False)
class Marginal:
    """B bins of one parameter. Each error is the sd of the density over itself: NaN if unknown."""

    edges: Array
    """Shape (B + 1,)."""
    density: Array
    """Shape (B,), normalised over all the samples, those outside the bins too."""
    error: Array
    """Shape (B,): allowing for errors that are correlated between nearby points."""
    paper_error: Array
    """Shape (B,): the published estimate, which takes the samples' errors to be independent."""


def marginal(
    values: Array,
    weights: Array,
    errors: Array,
    replicas: Replicas | None,
    derived: int | None = None,
    bins: int | ArrayLike = BINS,
) -> Marginal:
    """`values` (S,) are a parameter's, and `derived` is its place among the derived, if any."""
    edges = find_edges(values, weights, bins)
    places, count = _places(values, edges), len(edges) - 1
    weights = weights / weights.sum()
    mass = _sums(places, weights, count)
    with np.errstate(all="ignore"):
        # Var[Δ ln p] = Σ_bin w²σ² / (Σ_bin w)² + Σ w²σ² / (Σ w)²
        variances = (weights * errors) ** 2
        paper = np.sqrt(_sums(places, variances, count) / mass**2 + variances.sum())
        if replicas:
            error = _replicated(replicas, places[replicas.rows], derived, edges, mass)
        else:
            error = np.full(count, np.nan if errors.any() else 0.0)
    empty = mass == 0
    return Marginal(
        edges, mass / np.diff(edges), np.where(empty, 0, error), np.where(empty, 0, paper)
    )


def find_edges(values: Array, weights: Array, bins: int | ArrayLike) -> Array:
    """The edges given, or those of this many equal bins over all but the farthest tails."""
    if np.ndim(bins):
        edges = np.array(bins, dtype=float)
        if edges.ndim > 1 or len(edges) < 2 or not np.all(np.isfinite(edges)):
            raise InputError(f"bins must be a count or a list of finite edges, not {bins!r}.")
        if (np.diff(edges) <= 0).any():
            raise InputError(f"The edges of the bins must rise, but are {bins!r}.")
        return edges
    count, finite = check_count("bins", bins), np.isfinite(values)
    low = high = 0.0
    if finite.any():
        low, high = np.quantile(
            values[finite], [_TAIL, 1 - _TAIL], weights=weights[finite], method="inverted_cdf"
        )
    if high - low <= 1e-12 * abs(low):  # a constant
        reach = 0.01 * abs(low) or 1.0
        low, high = low - reach, high + reach
    return np.linspace(low, high, count + 1)


def _replicated(
    replicas: Replicas, places: Rows, derived: int | None, edges: Array, mass: Array
) -> Array:
    count, reweighted = len(mass), replicas.reweighted()
    before = _sums(places, replicas.weights, count)
    seen = before > 0
    if not seen.any():
        return np.full(count, np.nan)
    changes = np.array([_sums(places, weights, count) for weights in reweighted]) / before - 1
    if derived is not None:
        # A derived value moves as well. The mass that crosses an edge is the density times the
        # mean shift there, which is far less noisy than a count of the samples that cross.
        centres, density = (edges[1:] + edges[:-1]) / 2, mass / np.diff(edges)
        for change, shifts in zip(changes, replicas.derived[derived], strict=True):
            mean_shift = _sums(places, replicas.weights * shifts, count) / before
            flux = np.interp(edges, centres[seen], (density * mean_shift)[seen])
            change -= np.diff(flux) / mass
    error = np.sqrt(np.mean(changes[:, seen] ** 2, axis=0))
    return np.interp(np.arange(count), np.flatnonzero(seen), error)


def _places(values: Array, edges: Array) -> Rows:
    """Each value's bin, from 1. The last bin holds its upper edge."""
    return np.asarray(np.searchsorted(edges, values, side="right") - (values == edges[-1]))


def _sums(places: Rows, weights: Array, count: int) -> Array:
    return np.bincount(places, weights, minlength=count + 2)[1:-1].astype(float)
