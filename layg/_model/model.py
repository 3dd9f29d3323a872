"""Any `Likelihood`, seen through one batched and guarded interface."""

import math
from collections import Counter
from typing import Any

import numpy as np

from layg._core.errors import InputError
from layg._core.protocols import Likelihood
from layg._core.records import Array
from layg._model.coordinates import Coordinates
from layg._model.data.observed import Observed
from layg._model.data.sets import data_of
from layg._model.faults import FATAL, describe
from layg._model.prior import Prior, check_parameters
from layg._model.program import bound
from layg._model.readers import Reader, form_for
from layg._model.returned import one_number, shaped, unmasked
from layg._model.structure import PLAIN, Structure

_NEGLIGIBLE = 0.1  # in σ, over all the data together
_REJECTED = 0.999e30  # MultiNest's and CosmoMC's codes give ln L = -1e30 for a rejected point


class Model:
    """Everything about a likelihood but its theory. Points have shape (q, d)."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood
        self.parameters, self.derived = check_parameters(
            likelihood.parameters, getattr(likelihood, "derived", ())
        )
        self.names = [parameter.name for parameter in self.parameters]
        self.prior = Prior(self.parameters)
        self.slow = np.flatnonzero([not parameter.fast for parameter in self.parameters])
        self.fast = np.flatnonzero([parameter.fast for parameter in self.parameters])
        self.coordinates = Coordinates(self.parameters)
        self.slow_coordinates = Coordinates([p for p in self.parameters if not p.fast])
        self.slow_names = [self.names[column] for column in self.slow]
        self.unstarted = sum(own.start is None and not own.fast for own in self.parameters)
        self.theory = bound(likelihood.theory, self.slow_names)
        self._compress = getattr(likelihood, "compress", None)
        self._batch = getattr(likelihood, "score", None)
        self.data = data_of(likelihood.log_likelihood, self.parameters)
        """Any `Data` that are the whole likelihood. They score outputs as plain vectors."""
        self._observed: list[Observed] = []
        if self._batch or self._compress:
            self.data = None
        elif self.data:
            self._batch = self._score_data
        self._both = getattr(likelihood, "score_and_derive", None)
        self.derives_by_scoring = bool(self._both and self.derived)
        """Whether a derived value costs a call of the likelihood, and so comes free with one."""
        self.calls = 0
        """How often the fast likelihood has been evaluated."""
        self._joint_prior = getattr(likelihood, "log_prior", None)
        self._joint_batch = self._joint_prior and getattr(likelihood, "score_prior", None)
        if self._compress and not self._batch:
            raise InputError("A likelihood with compress(output) needs score(outputs, fast) too.")
        self.structure = PLAIN
        """That of the theory's output. What `compress` gives is always a vector."""
        self._forms: dict[str, Structure] = {}
        self._positions = [
            (derived.name, derived.value)
            for derived in self.derived
            if not (callable(derived.value) or hasattr(likelihood, "derive"))
        ]
        self.last_error: Exception | None = None
        """The latest exception from the fast part that was treated as a rejected point."""
        self.failures: Counter[str] = Counter()
        """How often the fast part has failed in each way."""
        self._examples: dict[type[Exception], str] = {}

    def adopt(self, structure: Structure) -> None:
        quiet = getattr(self.likelihood, "_is_scalar", False)
        self._forms = {
            name: form_for(name, reader, structure, quiet=quiet)
            for name, reader in self.readers().items()
        }
        self._forms |= {"score": PLAIN} if self.data else {}
        self.structure, self._observed = structure, []

    def observed(self, size: int | None = None) -> list[Observed]:
        """The `data`, as they are matched to the outputs once the `size` of those is known."""
        if self.data and size and not self._observed:
            self._observed = self.data.match(self.structure, size)
        return self._observed

    def readers(self) -> dict[str, Reader]:
        """The user's functions that a run gives the theory's own output, at the start."""
        likelihood, points = self.likelihood, self.prior.start[None]
        if self._compress:
            return {"compress": Reader(self._compress, None)}

        def at(function: Any, values: Array, calls: int = 0) -> Any:
            def read(output: Any) -> Any:
                self.calls += calls
                return function(output, values.copy())

            return read

        single = at(likelihood.log_likelihood, points[0, self.fast], calls=1)
        readers = {"log_likelihood": Reader(single, negligible=_NEGLIGIBLE**2)}
        if self.data:
            readers = {}
        elif self._batch:
            readers = {"score": Reader(at(self._batch, points[:, self.fast], calls=1), batch=True)}
        if derive := getattr(likelihood, "derive", None):
            return readers | {"derive": Reader(at(derive, points), len(self.derived), batch=True)}
        functions = [derived for derived in self.derived if callable(derived.value)]
        return readers | {f"Derived({d.name!r})": Reader(at(d.value, points[0])) for d in functions}

    def form(self, reader: str) -> Structure:
        """That in which one of the `readers` gets the output."""
        return self._forms.get(reader, self.structure)

    def join(self, slow: Array, fast: Array) -> Array:
        """Full points from their slow and fast columns."""
        points = np.empty((len(slow), len(self.names)))
        points[:, self.slow], points[:, self.fast] = slow, fast
        return points

    def is_scalar(self, outputs: Array) -> bool:
        """Whether the theory, which gave these outputs (N, m), returns ln L itself."""
        return outputs.shape[1] <= 1 or getattr(self.likelihood, "_is_scalar", False)

    def compress(self, output: Array) -> Array:
        """One exact output, as the emulator and `score` see it."""
        if not self._compress:
            return output
        compressed = np.asarray(self._compress(self.form("compress").restore(output.copy())))
        if compressed.dtype.kind == "c":
            raise InputError(
                "compress must return real numbers. Give the real and imaginary parts side by "
                "side, as .view(float) does."
            )
        return np.asarray(compressed, float)

    def given(self, outputs: Array, reader: str = "score") -> Any:
        """A copy, which the user's function may alter, in the form that it expects."""
        return outputs.copy() if self._compress else self.form(reader).restore(outputs.copy())

    def log_prior(self, points: Array) -> Array:
        """The prior that the work in hand uses."""
        return self.true_log_prior(points)

    def lift(self, points: Array) -> Array:
        """What that work adds to ln(prior) only to guide the emulator."""
        return np.zeros(len(points))

    def true_log_prior(self, points: Array) -> Array:
        """The parameters' own priors, times the likelihood's joint factor."""
        values = self.prior.log_density(points)
        if joint := self._joint_prior:
            (rows,) = (values > -np.inf).nonzero()
            with np.errstate(all="ignore"):
                if self._joint_batch and len(rows):
                    values[rows] += shaped("log_prior", self._joint_batch(points[rows]), rows.shape)
                else:
                    values[rows] += [one_number("log_prior", joint(own)) for own in points[rows]]
            values[~np.isfinite(values)] = -np.inf
        return values

    def score(self, outputs: Array, points: Array) -> Array:
        """ln L from outputs (q, m). It is -inf for a row of NaN, and where the fast part fails."""
        if not outputs.size:
            return np.full(len(points), -np.inf)
        missing = np.isnan(outputs[:, 0])
        if np.count_nonzero(missing):
            values = np.full(len(points), -np.inf)
            values[~missing] = self.score(outputs[~missing], points[~missing])
            return values
        self._check_positions(outputs.shape[1])
        with np.errstate(all="ignore"):
            scores = (self._score_batch if self._batch else self._score_each)(outputs, points)
        return self._sound(scores)

    def log_prior_at(self, point: Array) -> float:
        """`log_prior` for one point (d,), without a batch's cost."""
        if self._joint_prior:
            return float(self.log_prior(point[None])[0])
        return self.prior.log_density_at(point)

    @np.errstate(all="ignore")
    def score_at(self, outputs: Array, points: Array) -> float:
        """`score` for one row of sound outputs (1, m)."""
        score = float((self._score_batch if self._batch else self._score_each)(outputs, points)[0])
        return float(score if -_REJECTED < score < math.inf else self._sound([score])[0])

    def assess(self, outputs: Array, points: Array) -> tuple[Array, Array]:
        """`score`, and `derive` wherever that is finite, in as few calls as can be."""
        derived = np.full((len(points), len(self.derived)), np.nan)
        if self._both and outputs.size and not np.isnan(outputs[:, 0]).any():
            try:
                self.calls += len(points)
                with np.errstate(all="ignore"):
                    scores, found = self._both(self.given(outputs, "derive"), points.copy())
                scores = self._sound(shaped("score_and_derive", scores, (len(points),)))
                return scores, shaped("score_and_derive", found, derived.shape)
            except FATAL:
                raise
            except Exception:  # `score` finds the point, and notes the reason
                pass
        scores = self.score(outputs, points)
        if (sound := scores > -np.inf).any():
            with np.errstate(all="ignore"):
                derived[sound] = self.derive(outputs[sound], points[sound])
        return scores, derived

    def log_posterior(self, outputs: Array, points: Array) -> Array:
        """From outputs (q, m). The likelihood is not asked about points outside the prior."""
        values = self.log_prior(points)
        inside = values > -np.inf
        values[inside] += self.score(outputs[inside], points[inside])
        return values

    def rejects(self, slow: Array, output: Array) -> bool:
        """Whether the theory gave a huge number as its ln L to reject this point."""
        if not abs(output[0]) >= _REJECTED:
            return False
        point = self.join(slow[None], self.prior.start[None, self.fast])
        return bool(self.score(output[None], point)[0] == -np.inf)

    def negligible(self, slow: Array, output: Array, other: Array) -> bool:
        """Whether two of the theory's own outputs differ by little beside the data's errors."""
        middle, step = self.compress(output), self.compress(other) - self.compress(output)
        points = self.join(np.tile(slow, (3, 1)), self.prior.start[None, self.fast])
        below, level, above = self.score(np.array([middle - step, middle, middle + step]), points)
        if self.is_scalar(middle[None]):
            return bool(abs(above - level) < _NEGLIGIBLE)
        return bool(abs(below + above - 2 * level) < _NEGLIGIBLE**2)  # this is the step's χ²

    def derive(self, outputs: Array, points: Array) -> Array:
        """The derived parameters, shape (q, k)."""
        values = np.empty((len(points), len(self.derived)))
        if values.size and hasattr(self.likelihood, "derive"):
            self.calls += len(points) * self.derives_by_scoring
            returned = self.likelihood.derive(self.given(outputs, "derive"), points.copy())
            return shaped("derive", returned, values.shape)
        for column, derived in enumerate(self.derived):
            if callable(derived.value):
                given = (self.given(output, f"Derived({derived.name!r})") for output in outputs)
                pairs = zip(given, points.copy(), strict=True)
                values[:, column] = [unmasked(derived.value(*pair)) for pair in pairs]
            else:
                values[:, column] = outputs[:, derived.value]
        return values

    def forget_failures(self) -> None:
        self.failures.clear()

    def _sound(self, scores: Array | list[float]) -> Array:
        finite = np.greater(scores, -_REJECTED) & np.less(scores, np.inf)
        if np.count_nonzero(finite) == len(finite):
            return np.array(scores)
        if count := np.count_nonzero(~finite & ~np.less(scores, 0)):
            self.failures["ln L is NaN or +inf"] += int(count)
        return np.where(finite, scores, -np.inf)

    def _check_positions(self, size: int) -> None:
        while self._positions:
            name, position = self._positions[-1]
            if not -size <= position < size:
                raise InputError(
                    f"The derived parameter {name!r} is at position {position}, "
                    f"but the theory's output has {size} numbers."
                )
            self._positions.pop()

    def _score_data(self, outputs: Array, fast: Array) -> Array:
        sets = self.observed(outputs.shape[1])
        return np.asarray(
            sum(own.scatter.log_likelihood(*own.model(outputs, fast)) for own in sets)
        )

    def _score_batch(self, outputs: Array, points: Array) -> Array | list[float]:
        self.calls += len(points)
        try:
            scores = self._batch(self.given(outputs), points.take(self.fast, 1))  # type: ignore[misc]
            return shaped("score", scores, (len(points),))
        except FATAL:
            raise
        except Exception as error:
            if len(points) == 1:
                return [self._reject(error)]
            pairs = zip(outputs[:, None], points[:, None], strict=True)
            return [self._score_batch(*pair)[0] for pair in pairs]

    def _score_each(self, outputs: Array, points: Array) -> list[float]:
        self.calls += len(points)
        values = []
        log_likelihood = self.likelihood.log_likelihood
        restore = self.form("log_likelihood").restore
        for output, fast, point in zip(outputs, points.take(self.fast, 1), points, strict=True):
            try:
                value = log_likelihood(restore(output.copy()), fast)
            except Exception as error:
                error.add_note(f"Raised by log_likelihood at {describe(point, self.names)}")
                if isinstance(error, FATAL):
                    raise
                value = self._reject(error)
            values.append(one_number("log_likelihood", value))
        return values

    def _reject(self, error: Exception) -> float:
        # Messages often hold the point's values, so the first stands for all of its class.
        reason = self._examples.setdefault(type(error), f"{type(error).__name__}: {error}")
        self.failures[reason] += 1
        self.last_error = error
        return -np.inf
