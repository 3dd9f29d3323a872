"""The plain data that passes between the core and its plugins."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from layg._core.saving import saved

Array: TypeAlias = NDArray[np.float64]
Rows: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Event: TypeAlias = Literal["call", "stage", "calibration", "status"]
Notify: TypeAlias = Callable[[Event, Any], None]
"""The one callback through which the log and the display hear of an event, with its detail."""


def key(point: Array) -> bytes:
    """What identifies a point."""
    return point.tobytes()


def keys(points: Array) -> list[bytes]:
    """The `key` of each row."""
    rows = np.ascontiguousarray(points).view(f"V{points.itemsize * points.shape[1]}")
    return list(rows.ravel().tolist())


@dataclass(frozen=True, eq=False)
class Evaluation:
    """One exact call of the theory."""

    point: Array
    """The slow parameters, shape (n,)."""
    output: Array | None
    """What the theory returned, shape (m,), or None if it failed."""
    failure: str = ""
    """Why it failed."""
    seconds: float = 0.0


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """The exact results to learn from: distinct, finite, and never changed once given."""

    inputs: Array
    """Shape (N, n), C-contiguous."""
    outputs: Array
    """Shape (N, m), C-contiguous. Keep a reference rather than a copy: it can be large."""
    eta: Callable[[Array, Array], Array]
    """Maps inputs (q, n) and outputs (q, m) to the scalars (q,) whose error is controlled.

    The result is not finite where the outputs are impossible.
    """
    depths: Array
    """Shape (N,): how remote each point is from the region that matters, which spans 0 to 1.

    It grows as the square of the distance. Zero everywhere if there is no such region.
    """
    derive: Callable[[Array], Array] | None = None
    """Maps outputs (q, m) to any other numbers (q, k) that must be right beside their spread."""

    def __len__(self) -> int:
        return len(self.inputs)

    def take(self, rows: Rows) -> Self:
        """A copy with only these points."""
        return replace(
            self, inputs=self.inputs[rows], outputs=self.outputs[rows], depths=self.depths[rows]
        )


@dataclass(frozen=True, eq=False)
class Candidates:
    """Particles of the emulated posterior, among which an `Acquisition` chooses."""

    points: Array
    """Shape (q, d), columns in the order of the parameters."""
    weights: Array
    """Shape (q,): each one's share of the posterior. They add up to 1, and some may be zero."""
    errors: Array
    """Shape (q,): the standard deviation of the error in ln L. Finite, and not negative."""
    correlation: Array
    """Shape (q, q): between those errors."""
    pending: Rows
    """The rows that are being computed already, and whose errors are as good as gone."""


@saved
class Evidence(NamedTuple):
    """ln Z with its standard error."""

    value: float
    error: float
    emulator_error: float = 0.0
    """The part of `error` that comes from emulation. A sampler leaves it at zero."""


@saved
@dataclass(frozen=True, eq=False)
class Samples:
    """What a sampler returns: the draws of all ranks, with burn-in removed."""

    points: Array
    """Shape (S, d), columns in the order of the parameters."""
    weights: Array
    """Shape (S,), positive, in any normalisation. A repeated state may be one row."""
    log_posterior: Array
    """Shape (S,): the value that the sampler used at each point, with a normalised prior."""
    chains: Rows | None = None
    """Shape (S,): each row's Markov chain, from 0, with a chain's rows together and in order."""
    converged: bool = True
    reason: str = ""
    """If not converged: why, and what to try, in a sentence or two."""
    r_hat: float | None = None
    """The largest over the parameters."""
    ess: float | None = None
    """The smallest effective sample size over the parameters."""
    log_evidence: Evidence | None = None
    exact: bool = False
    """Whether the theory confirmed every point, so that there is nothing to audit."""
