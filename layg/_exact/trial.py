"""One exact call that a run wants, with what was predicted for it before it was made."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from layg._core.records import Array, Rows
from layg._core.saving import saved
from layg._store.log import Line

CHECK = "check"
"""The purpose of a call at a known point, which shows whether the theory is still the same."""
_TRACED = 32  # outputs, which are enough to tell one result from another


@saved
class Forecast(NamedTuple):
    log_posterior: float = np.nan
    """It is -inf where the theory is expected to fail, and NaN if nothing was predicted."""
    error: float = np.inf
    """The error model's standard deviation of that."""
    outputs: Array = np.empty(0)
    """Those that are `traced`, after any `compress`."""


@saved
class Wanted(NamedTuple):
    """What a step asks for. The `point` (d,) has the fast values at which it is to be scored."""

    point: Array
    purpose: str
    forecast: Forecast = Forecast()


@dataclass(frozen=True, eq=False)
class Entry:
    """A trial as the log holds it."""

    id: int
    plan: str
    round: int
    purpose: str
    point: Array
    slow: Array
    """Shape (n,), as the theory is given them."""
    forecast: Forecast

    def as_line(self) -> Line:
        line = {name: getattr(self, name) for name in ("id", "plan", "round", "purpose")}
        predicted = {name: _strict(value) for name, value in self.forecast._asdict().items()}
        points = {"point": self.point.tolist(), "slow": self.slow.tolist()}
        return line | points | {"predicted": predicted}

    @classmethod
    def from_line(cls, line: Line) -> Self:
        value, error, outputs = (np.array(line["predicted"][n], float) for n in Forecast._fields)
        point, slow = (np.array(line[name], float) for name in ("point", "slow"))
        forecast = Forecast(float(value), float(error), outputs)
        return cls(line["id"], line["plan"], line["round"], line["purpose"], point, slow, forecast)


def traced(outputs: Array) -> Array:
    """The few of these outputs (..., m) that a forecast keeps, which are always the same."""
    return outputs[..., _columns(outputs.shape[-1])]


@functools.cache
def _columns(size: int) -> Rows:
    return np.linspace(0, size - 1, min(size, _TRACED)).round().astype(int)


def _strict(value: float | Array) -> Any:
    """JSON has no number for what is not finite, so that goes as text."""
    if np.ndim(value):
        return [_strict(own) for own in np.asarray(value).tolist()]
    return float(value) if np.isfinite(value) else str(float(value))
