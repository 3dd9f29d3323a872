"""A result as GetDist samples and as ArviZ data."""

from collections.abc import Callable
from typing import Any

import numpy as np

from layg._core.errors import InputError
from layg._core.records import Array, Rows
from layg._core.weights import resample
from layg._results.chains import properties
from layg._results.contents import Contents, columns
from layg._results.quiet import quiet_getdist
from layg._results.text.labels import for_getdist

_LONGEST_HOLD = 100  # steps for each row, above which weights cannot be counts of steps


def to_getdist(result: Contents) -> Any:
    from getdist import MCSamples

    described = result.summary["parameters"]
    table = np.column_stack(list(columns(result).values()))
    arrays = {"samples": table, "weights": result.weights, "loglikes": -result.log_posterior}
    # GetDist keeps the arrays that it is given, and may change them.
    parts = {name: [values[rows] for rows in _chains(result)] for name, values in arrays.items()}
    settings = properties(result.chains)
    with quiet_getdist():
        samples = MCSamples(
            **parts,
            names=[name + "*" * facts["derived"] for name, facts in described.items()],
            labels=[for_getdist(name, facts["label"]) for name, facts in described.items()],
            ranges={
                name: [*described[name]["range"], bool(described[name].get("periodic"))]
                for name in result.names
            },
            sampler=settings["sampler"],
        )
    samples.properties.params.update(settings)  # for the files that GetDist may save
    return samples


def to_arviz(result: Contents, outputs_at: Callable[[Rows], Array]) -> Any:
    """`outputs_at` gives the theory's outputs (q, m) at some of the samples."""
    try:
        import xarray
    except ImportError:
        raise InputError(
            'ArviZ data need xarray. From the clone of layg, run: pip install ".[arviz]"'
        ) from None
    if clash := [name for name in columns(result) if name in ("chain", "draw") or "/" in name]:
        raise InputError(f"ArviZ cannot hold a parameter named {clash[0]!r}: rename it.")
    rows = equal_draws(result)
    places = {"chain": np.arange(rows.shape[0]), "draw": np.arange(rows.shape[1])}

    def group(values: dict[str, Array]) -> Any:
        variables = {name: (tuple(places), column[rows]) for name, column in values.items()}
        return xarray.Dataset(variables, places, {"inference_library": "layg"})

    statistics = {"lp": result.log_posterior, "emulation_error": result.errors}
    groups = {"posterior": group(columns(result)), "sample_stats": group(statistics)}
    if result._observed and result._lessons:
        pointwise, observed, labels = _data_variables(result, rows, outputs_at)
        groups["log_likelihood"] = xarray.Dataset(pointwise, places | labels)
        groups["observed_data"] = xarray.Dataset(observed, labels)
    return xarray.DataTree.from_dict(groups)


def _data_variables(
    result: Contents, rows: Rows, outputs_at: Callable[[Rows], Array]
) -> tuple[dict[str, Any], ...]:
    """By data set: each point's ln L at these draws, given the other points; its values; labels."""
    distinct, places = np.unique(rows, return_inverse=True)
    outputs, fast = outputs_at(distinct), result._columns(distinct, fast=True)
    pointwise, values, labels = {}, {}, {}
    for own in result._observed:
        name, measured = own.name.replace("/", "_"), own.measurements
        axis, (kept,) = f"{name}_point", measured.present.nonzero()
        with np.errstate(all="ignore"):
            densities = own.scatter.pointwise(*own.model(outputs, fast))
        pointwise[name] = ("chain", "draw", axis), densities[places.reshape(rows.shape)]
        values[name] = axis, own.scatter.values
        labels[axis] = np.array(measured.labels)[kept] if measured.labels else kept
    return pointwise, values, labels


def equal_draws(result: Contents) -> Rows:
    """Shape (chains, draws): rows of equal weight. A chain's held states are spelled out again."""
    weights, chains = result.weights, _chains(result)
    if result.chains is None:
        count = round(weights.sum() ** 2 / (weights @ weights))
        # A nested sampler's order would look like a chain that drifts.
        return np.random.default_rng(0).permutation(resample(weights, count))[None]
    counted = len(weights) <= weights.sum() <= _LONGEST_HOLD * len(weights)
    count = round((weights.sum() if counted else len(weights)) / len(chains))
    return np.array([rows[resample(weights[rows], count)] for rows in chains])


def _chains(result: Contents) -> list[Rows]:
    rows = np.arange(len(result.weights))
    if result.chains is None:
        return [rows]
    return np.split(rows, np.flatnonzero(np.diff(result.chains)) + 1)
