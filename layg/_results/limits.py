"""Medians and credible intervals."""

import warnings
from typing import Any

import numpy as np

from layg._core.records import Array
from layg._results.quiet import quiet_getdist

LEVELS = {"interval_68": 0.68, "interval_95": 0.95}
# With less of the mass than this within so many σ of a bound, it cuts nothing off.
_PILED, _NEAR = 0.005, 0.25


def limits(values: Array, weights: Array, facts: dict[str, Any]) -> dict[str, Any]:
    """The summary's entries for a parameter with these `facts`, from where it is defined."""
    values, weights = values[np.isfinite(values)], weights[np.isfinite(values)]
    if not len(values):
        return {"median": None} | {name: [None, None] for name in LEVELS}
    found, ends = dict[str, Any](), facts.get("range", [None, None])
    if facts.get("periodic"):
        values, found = _unwrapped(values, weights, *ends)
        ends = [None, None]
    order = np.argsort(values)
    values, weights = values[order], weights[order] / weights.sum()
    below = np.cumsum(weights) - weights / 2
    found["median"] = np.interp(0.5, below, values)
    for (name, mass), side in zip(LEVELS.items(), _open_sides(values, weights, ends), strict=True):
        shares = {
            "": [(1 - mass) / 2, (1 + mass) / 2],
            "low": [np.nan, mass],
            "high": [1 - mass, np.nan],
        }
        found[name] = np.interp(shares[side], below, values)
    return found


def _unwrapped(
    values: Array, weights: Array, low: float, high: float
) -> tuple[Array, dict[str, Any]]:
    """The values within half a period of their circular mean, and that mean with their spread."""
    period = high - low
    turn = np.angle(weights @ np.exp(2j * np.pi * (values - low) / period)) / (2 * np.pi)
    mean = low + period * (turn % 1)
    offsets = (values - mean + period / 2) % period - period / 2
    sd = np.sqrt(np.average(offsets**2, weights=weights))
    # The median stays inside the prior, and an interval may then pass one of its ends.
    median = mean + np.quantile(offsets, 0.5, weights=weights, method="inverted_cdf")
    turns = period * np.floor((median - low) / period)
    return mean + offsets - turns, {"circular_mean": mean, "circular_sd": sd}


def _open_sides(values: Array, weights: Array, ends: list[float | None]) -> list[str]:
    """For each level, the side on which a bound cuts the posterior off, if GetDist finds one."""
    offsets = values - values[0]
    sd = np.sqrt(weights @ (offsets - weights @ offsets) ** 2)
    near = [
        end is not None and weights[abs(values - end) < _NEAR * sd].sum() > _PILED for end in ends
    ]
    if not any(near):
        return [""] * len(LEVELS)
    from getdist import MCSamples

    scaled = [None if end is None else (end - values[0]) / sd for end in ends]
    shuffled = np.random.default_rng(0).permutation(len(values))  # or it would see a drift
    try:
        with quiet_getdist(), warnings.catch_warnings(action="ignore"):
            samples = MCSamples(
                samples=offsets[shuffled, None] / sd,
                weights=weights[shuffled] * len(weights),
                names=["x"],
                ranges={"x": scaled},
                settings={"contours": list(LEVELS.values())},
            )
            found = samples.getMargeStats().parWithName("x").limits
    except Exception:  # it fails in many ways on very few values
        return [""] * len(LEVELS)
    return ["low" if own.onetail_upper else "high" if own.onetail_lower else "" for own in found]
