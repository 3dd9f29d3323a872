"""How far the parameters move from one data set to another, in σ of that difference.

With independent data the difference of two means has the variance σa² + σb². If b's data contain
a's, it has σa² − σb², by the law of total variance.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from layg._compare.entries import Entry
from layg._compare.groups import CHI2, Relation, data_names, has_less_data, relate
from layg._core.records import Array
from layg._core.weights import worth
from layg._results.contents import columns
from layg._results.text.numbers import constant

_NOISE = 3  # standard errors, by which a variance must fall before the fall is believed
_EMULATION = 0.05  # of a variance: what emulation may add to that noise
_NORMAL_END = 1.96  # σ from the mean: an end of a normal distribution's 95% interval
_SKEWED = 0.35  # σ from there: three times the noise of that end, with 500 effective samples


class Shift(NamedTuple):
    sigma: float
    at_least: bool
    """Whether the variance that it was divided by is only an upper bound."""
    rough: bool = False
    """Whether a posterior is far from normal, so that σ stands for no probability."""


class Shifts(NamedTuple):
    origin: Entry
    relation: Relation
    parameters: dict[str, Shift]
    together: Shift | None
    together_over: list[str]


def origins(entry: Entry, groups: list[list[Entry]]) -> list[Entry]:
    """The run of the same model in each earlier group, and in its own if data are unnamed."""
    found = []
    for members in groups:
        if entry in members:
            earlier = members[: members.index(entry)]
            if unknown := [m for m in earlier if not (data_names(m) and data_names(entry))]:
                found.append(min(unknown, key=lambda other: _unlikeness(entry, other)))
            break
        own = next(others for others in groups if entry in others)
        # Of models that look alike, the one in the same place in its group is taken.
        place = own.index(entry)
        nearest = min(members, key=lambda m: (_unlikeness(entry, m), members.index(m) != place))
        if _unlikeness(entry, nearest) == min(_unlikeness(other, nearest) for other in own):
            found.append(nearest)
    return found


def _unlikeness(first: Entry, second: Entry) -> int:
    return len(set(first.result.names) ^ set(second.result.names))


def measure(origin: Entry, entry: Entry) -> Shifts:
    pair, relation = (origin, entry), relate(origin, entry)
    shared = [name for name in columns(entry.result) if not name.startswith(CHI2)]
    shared = [name for name in shared if all(_varies(own, name) for own in pair)]
    parameters = {}
    for name in shared:
        difference = _difference(origin, entry, name)
        distance, at_least = _distance(origin, entry, [name])
        rough = not all(_is_normal(own, name) for own in pair)
        parameters[name] = Shift(math.copysign(distance, difference), at_least, rough)

    # A derived parameter repeats the others, and an unconstrained one would only dilute them.
    names = [
        name
        for name in shared
        if all(name in own.result.names and not _unconstrained(own, name) for own in pair)
    ]
    together = None
    if len(names) > 1 and not any(parameters[name].rough for name in names):
        together = _together(origin, entry, names)
    return Shifts(origin, relation, parameters, together, names if together else [])


def _together(origin: Entry, entry: Entry, names: list[str]) -> Shift | None:
    """The shift of one normal variable that would be as improbable."""
    from scipy.special import chdtrc, ndtri

    try:
        distance, at_least = _distance(origin, entry, names)
    except np.linalg.LinAlgError:  # the samples are too few to span the parameters
        return None
    probability = chdtrc(len(names), distance**2)
    return Shift(abs(float(ndtri(probability / 2))) if probability else distance, at_least)


def _distance(origin: Entry, entry: Entry, names: list[str]) -> tuple[float, bool]:
    """√χ² of the difference, and whether it is only a lower bound."""
    from scipy.linalg import eigh

    wide, narrow = (entry, origin) if has_less_data(entry, origin) else (origin, entry)
    scales = np.array([_sd(wide, name) for name in names])
    first, second = (_covariance(own, names, scales) for own in (wide, narrow))
    # Along these axes the first variance is 1, and the second is a ratio.
    ratios, axes = eigh(second, first)
    differences = [_difference(origin, entry, name) for name in names] / scales @ axes
    relation = relate(origin, entry)
    if relation != "nested":
        chi2 = np.sum(differences**2 / (1 + ratios))
        return math.sqrt(chi2), relation == "overlapping"

    # Where the added data hardly narrow the posterior, the fall is known only to be small.
    sizes = [own.summary["ess"] or worth(own.result.weights) for own in (wide, narrow)]
    noise = _EMULATION + _NOISE * math.sqrt((len(names) + 1) * sum(1 / size for size in sizes))
    falls = np.maximum(1 - ratios, 0)
    clear = falls > noise
    chi2 = np.sum(differences**2 / np.where(clear, falls, falls + noise))
    return math.sqrt(chi2), not clear.all()


def _covariance(entry: Entry, names: list[str], scales: Array) -> Array:
    """In units of the `scales`. Only sampled parameters, which are always defined, come in sets."""
    if len(names) == 1:
        return np.atleast_2d((_sd(entry, names[0]) / scales) ** 2)
    values = columns(entry.result)
    offsets = [_wrapped(values[name] - _mean(entry, name), _facts(entry, name)) for name in names]
    return np.cov(offsets / scales[:, None], aweights=entry.result.weights, ddof=0)


def _difference(origin: Entry, entry: Entry, name: str) -> float:
    periodic = origin if _facts(origin, name).get("periodic") else entry
    return float(_wrapped(_mean(entry, name) - _mean(origin, name), _facts(periodic, name)))


def _wrapped(offsets: Any, facts: dict[str, Any]) -> Any:
    """The short way round, if the parameter is periodic."""
    if not facts.get("periodic"):
        return offsets
    period = facts["range"][1] - facts["range"][0]
    return (offsets + period / 2) % period - period / 2


def _is_normal(entry: Entry, name: str) -> bool:
    facts = _facts(entry, name)
    if None in (*facts["interval_68"], *facts["interval_95"]) or _unconstrained(entry, name):
        return False
    ends = _wrapped(np.array(facts["interval_95"]) - _mean(entry, name), facts) / _sd(entry, name)
    return bool(np.abs(ends - [-_NORMAL_END, _NORMAL_END]).max() < _SKEWED)


def _unconstrained(entry: Entry, name: str) -> bool:
    return name in (entry.summary.get("unconstrained") or ())


def _varies(entry: Entry, name: str) -> bool:
    facts = entry.summary["parameters"].get(name)
    return bool(facts and facts["sd"]) and not constant(facts["mean"], facts["sd"])


def _facts(entry: Entry, name: str) -> dict[str, Any]:
    return dict(entry.summary["parameters"][name])


def _mean(entry: Entry, name: str) -> float:
    facts = _facts(entry, name)
    return float(facts.get("circular_mean", facts["mean"]))


def _sd(entry: Entry, name: str) -> float:
    facts = _facts(entry, name)
    return float(facts.get("circular_sd", facts["sd"]))
