"""Plausible versions of the emulator's error, as a result and its folder keep them."""

import zipfile
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Self

import numpy as np

from layg._core.records import Array, Rows
from layg._core.writing import writing

FILE = "replicas.npz"
_MOST_GAIN, _OUTLYING = 2.0, 6.0  # in ln L, as in the audit; and in median errors, which is 4σ


@dataclass(frozen=True, eq=False)
class Replicas:
    """R draws of the error at M of the samples, which have k derived parameters."""

    rows: Rows
    """Shape (M,): the samples that stand for all of them."""
    weights: Array
    """Shape (M,): the share of the posterior that each stands for."""
    log_likelihood: Array
    """Shape (R, M): the error in ln L."""
    derived: Array
    """Shape (k, R, M): the error in each derived parameter, in the same draws."""

    def reweighted(self) -> Array:
        """Shape (R, M): the weights if each draw were the truth. Each row adds up to one.

        A normal law does not hold for an error that is far above the rest. Taken at its word, one
        remote sample would take all the weight, so its gain is limited.
        """
        errors = self.log_likelihood - np.median(self.log_likelihood, axis=1, keepdims=True)
        typical = np.median(np.abs(errors), axis=1, keepdims=True)
        errors = np.minimum(errors, np.maximum(_MOST_GAIN, _OUTLYING * typical))
        weights = self.weights * np.exp(errors - errors.max(axis=1, keepdims=True))
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    def save(self, folder: Path) -> None:
        with writing(folder / FILE):
            np.savez(folder / FILE, **vars(self))

    @classmethod
    def load(cls, folder: Path, samples: int) -> Self | None:
        """None unless the folder has a sound file for this many samples."""
        try:
            with np.load(folder / FILE, allow_pickle=False) as file:
                loaded = cls(**{field.name: file[field.name] for field in fields(cls)})
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None
        return loaded if loaded.rows.max(initial=0) < samples else None
