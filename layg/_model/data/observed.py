"""A data set as plain arrays, which a run scores and its folder keeps."""

import functools
import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from layg._core.records import Array, Mask, Rows
from layg._model.data.errors import Correlated, Errors, Independent, is_sound
from layg._model.data.families import Family, family_of


@dataclass(frozen=True, eq=False)
class Measurements:
    """K values, flattened, of which k are `present` and the rest NaN."""

    values: Array
    family: str
    errors: Array | None
    """Shape (K,) or (K, K), and None for counts. They are 1 where a parameter sets them."""
    scale: str | None = None
    """That parameter."""
    dof: float | None = None
    axis: str = ""
    labels: list[Any] | None = None
    """Numbers or text along that axis, if the values have one."""

    @functools.cached_property
    def present(self) -> Mask:
        return ~np.isnan(self.values)

    @functools.cached_property
    def scatter(self) -> Family:
        """Of those that are present."""
        return self._scatter_of(self.present)

    @property
    def digest(self) -> str:
        """The same for the same values, whatever their errors are taken to be."""
        values = self.values[np.argsort(self.labels, kind="stable")] if self.labels else self.values
        numbers = (values[~np.isnan(values)] + 0.0).astype("<f8").tobytes()
        # A probability of counts is no density, so the two cannot be compared.
        return hashlib.sha256(numbers + b"counts" * (self.errors is None)).hexdigest()[:16]

    def draw(self, means: Array, scales: Array, rng: np.random.Generator) -> Array:
        """New data (q, K), also where a value is missing. NaN where its error is missing too."""
        errors, known = self.errors, np.ones(len(self.values), dtype=bool)
        if errors is not None:
            known = errors > 0 if errors.ndim == 1 else self.present | is_sound(errors)
        drawn, scatter = np.full(means.shape, np.nan), self._scatter_of(known)
        drawn[:, known] = scatter.draw(means[:, known], scales, rng)
        return drawn

    def _scatter_of(self, kept: Mask) -> Family:
        errors: Errors | None = None
        if self.errors is not None and self.errors.ndim == 1:
            errors = Independent(self.errors[kept])
        elif self.errors is not None:
            errors = Correlated(self.errors[np.ix_(kept, kept)])
        return family_of(self.family, self.values[kept], errors, self.dof)


@dataclass(frozen=True, eq=False)
class Observed:
    """Measurements of a theory's outputs (q, m), at points whose fast parameters are (q, f)."""

    name: str
    measurements: Measurements
    columns: Rows
    """Shape (K,): the output that predicts each value, or -1 if a missing one has none."""
    fast: int | None
    """The place of the parameter that sets the errors."""

    @property
    def scatter(self) -> Family:
        return self.measurements.scatter

    def model(self, outputs: Array, fast: Array) -> tuple[Array, Array]:
        """The means (q, k) and the scales (q,) that the `scatter` takes."""
        return outputs[:, self._scored], self._scales(fast)

    def add_noise(self, outputs: Array, fast: Array, rng: np.random.Generator) -> None:
        """Replace the outputs that it measures by new data."""
        drawn = self.measurements.draw(outputs[:, self.columns], self._scales(fast), rng)
        outputs[:, self.columns[self.columns >= 0]] = drawn[:, self.columns >= 0]

    def _scales(self, fast: Array) -> Array:
        return np.ones(len(fast)) if self.fast is None else fast[:, self.fast]

    @functools.cached_property
    def _scored(self) -> Rows | slice:
        """A slice where it can be one, which copies nothing."""
        columns = self.columns[self.measurements.present]
        return slice(columns[0], columns[-1] + 1) if (np.diff(columns) == 1).all() else columns
