"""The seven Protocols. A plugin implements one of them, and inherits nothing.

Shapes: n slow parameters, d parameters in all, m outputs, N training points, q queries.
Arrays passed to a plugin are C-contiguous float64, and must not be changed.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol, TypeVar, runtime_checkable

import numpy as np

from layg._core.parameters import Parameter
from layg._core.records import Array, Candidates, Evaluation, Rows, Samples, TrainingSet

T = TypeVar("T")


@runtime_checkable
class Sampler(Protocol):
    """Draws weighted samples from a `layg.Posterior`.

    An optional attribute, `explores_prior`, is true for a sampler that starts across the
    whole prior. An optional `check_dimension(d)` raises `InputError` if the sampler's options do
    not suit that many parameters, and is called before any costly work.
    """

    def sample(self, posterior: Any, rng: np.random.Generator) -> Samples:
        """Called on every rank, each with its own `rng`. All return the same, pooled samples.

        It may be called again after a failed audit, so it keeps no state between calls.
        """


@runtime_checkable
class Likelihood(Protocol):
    """Names the parameters, computes the theory, and scores it against the data.

    Optional members:

    - `derived`: a sequence of `Derived`.
    - `derive(outputs, points) -> array`: all of them at once, (q, m) and (q, d) to (q, k).
    - `score_and_derive(outputs, points) -> (scores, derived)`: both from one evaluation, for a
      likelihood whose `derive` has to evaluate it. It needs `derive` too.
    - `log_prior(point) -> float`: a joint factor on top of the parameters' own priors.
    - `score_prior(points) -> array`: `log_prior` for a batch, (q, d) to (q,). It needs that too.
    - `score(outputs, fast) -> array`: `log_likelihood` for a batch, (q, m) and (q, d - n) to (q,).
    - `compress(output) -> array`: a smooth map, such as binning and whitening, applied once to
      each exact output. The emulator, `score` and `derived` then see only its result, while the
      store keeps the theory's own output. It needs `score`.
    - `coarse(slow)`: a quick and rough version of `theory`, with the same form of output. Or None.
    - `data_sets() -> dict`: each data set's name with a digest of it, by which `compare` tells
      whether two runs had the same data.
    - `needs() -> dict` and `provide(needs, output=None) -> list[str]`, for a theory that computes
      what it is asked for. `needs` gives that as JSON data, with a digest of each setting under
      "theory", and the store records it. `provide` has the theory compute all that a list of such
      needs asks for, or only its own if the list is empty. If that would leave out something that
      it needs, it changes nothing and returns the names. `output` is a stored result, if any.
    - `describe() -> dict`: its options as plain data, which a run's folder records.
    """

    @property
    def parameters(self) -> Sequence[Parameter]: ...

    def theory(self, slow: Array, /) -> Any:
        """The costly part: the slow parameters (n,), in order, to m numbers in all.

        They may be real or complex arrays, pandas or xarray objects, or dictionaries, tuples and
        lists of those. The other members get that form back, and for a batch each array has one
        more axis, in front.
        """

    def log_likelihood(self, output: Any, fast: Array, /) -> float:
        """The cheap part, which is never emulated. It may be a `Data`."""


class Query(Protocol):
    """Points that an emulator has located, but not yet predicted. Valid until it next learns.

    An optional `correlation()`, of shape (q, q) between their errors, guides the warm-up. An
    optional `noise` is the `sparsity` that the theory's own noise would leave with endless points.
    """

    @property
    def points(self) -> Array:
        """Shape (q, n)."""

    @property
    def sparsity(self) -> Array:
        """Shape (q,): how poorly each point is covered, on a scale that the error grows with.

        Infinite where the emulator knows already that it cannot predict.
        """

    def predict(self) -> Array:
        """A new array of shape (q, m), with a row of NaN where there is no sound prediction."""


@runtime_checkable
class Emulator(Protocol):
    """Predicts the theory from the training set.

    An optional attribute, `offers`, names what its queries have beyond `Query`. One that sets
    `any_coordinates` to true assumes nothing of the inputs' meaning, so a run gives it, and its
    error model, inputs that suit the priors: logarithms where those span decades. One that
    tunes itself may give `optimism`, the factor by which `leave_out` understates its errors.
    An optional `answer(point, most)` gives the prediction (m,) at one point (n,) if it is sound and
    the sparsity is under `most`, and else None. It only saves the time of making a `Query`.
    """

    def fit(self, training: TrainingSet, /) -> None:
        """Forget everything and learn from this set, which has at least one point."""

    def extend(self, training: TrainingSet, /) -> None:
        """Take in the last set with more points at its end. A cheaper `fit`, if there is one."""

    def query(self, points: Array, /) -> Query:
        """Locate finite points of shape (q, n)."""

    def leave_out(self, rows: Rows, /) -> Query:
        """Query these training points, each as if it alone were not in the set."""


@runtime_checkable
class ErrorModel(Protocol):
    """Says how wrong a prediction's `eta` may be.

    An optional attribute, `needs`, names what the emulator must have among its `offers`. An
    optional `proportion`, unless it is None, is the bound over the sparsity at every query.
    """

    def calibrate(
        self, emulator: Emulator, training: TrainingSet, rng: np.random.Generator, /
    ) -> None:
        """Measure the errors of an emulator that holds `training`, and leave it holding that."""

    def bound(self, query: Query, /) -> Array:
        """Shape (q,): the figure that is compared with the tolerance. Infinite if unknown."""

    def variance(self, query: Query, /) -> Array:
        """Shape (q,): the variance of the error. Infinite if unknown."""


@runtime_checkable
class Acquisition(Protocol):
    """Chooses where the warm-up calls the theory next."""

    def choose(self, candidates: Candidates, count: int, rng: np.random.Generator, /) -> Rows:
        """`count` distinct rows that are not pending, the best first. There are always enough."""


@runtime_checkable
class NeighborIndex(Protocol):
    """Finds the nearest points by Euclidean distance. Points are numbered as they arrive."""

    def reset(self, points: Array, /) -> None:
        """Hold a copy of these points (N, n) and no others. N may be zero."""

    def insert(self, point: Array, /) -> None:
        """Add a copy of one point (n,)."""

    def nearest(self, points: Array, k: int, /) -> tuple[Array, Rows]:
        """Distances and numbers, each (q, k), nearest first. `ValueError` if k exceeds N."""


class Team(Protocol):
    """The processes of one job: the MPI ranks, or a single process."""

    @property
    def rank(self) -> int: ...

    @property
    def size(self) -> int: ...

    @property
    def communicator(self) -> Any:
        """The mpi4py communicator, to be duplicated before use. None without MPI."""

    def allgather(self, value: T, /) -> list[T]:
        """Every rank's value, in rank order. Every rank must call it."""


@runtime_checkable
class Sharing(Protocol):
    """Passes exact results between processes, each to each of the others once."""

    def open(self, team: Team, store: Path | None, /) -> None:
        """Begin afresh. Every rank calls it."""

    def exchange(self, new: Sequence[Evaluation], /) -> list[Evaluation]:
        """Offer this process's new results, if any, and return what has arrived. Never waits."""

    def synchronize(self) -> list[Evaluation]:
        """Deliver everything offered so far, and return what arrives. Every rank calls it."""

    def close(self) -> None:
        """Release what `open` took. Never waits, as it is also called after an error."""
