"""The pipeline's `extra_output`."""

from typing import NamedTuple

import numpy as np
from cosmosis import DataBlock

from layg import Array, InputError


class Extra(NamedTuple):
    """`section/key`, or for a vector `section/key#length`."""

    section: str
    key: str
    length: int | None

    @classmethod
    def of(cls, section: str, entry: str) -> "Extra":
        key, mark, length = entry.lower().partition("#")
        return cls(section.lower(), key, int(length) if mark else None)

    @property
    def name(self) -> str:
        return f"{self.section}--{self.key}"

    @property
    def columns(self) -> list[str]:
        """As in CosmoSIS's chains, but in lower case."""
        if self.length is None:
            return [self.name]
        return [f"{self.name}_{place}" for place in range(self.length)]

    def read(self, block: DataBlock) -> Array:
        """Shape (2, columns): the values, and 1 for each that is defined.

        CosmoSIS keeps a point at which one is missing, and for layg a NaN is a failed call.
        """
        entry, size = f"{self.section}/{self.key}", len(self.columns)
        if not block.has_value(self.section, self.key):
            return np.zeros((2, size))
        values = np.ravel(block[self.section, self.key])
        if values.dtype.kind not in "biuf":
            raise InputError(f"{entry} is no real number. Take it out of `extra_output`.")
        if len(values) != size:
            raise InputError(
                f"{entry} has the length {len(values)}, and `extra_output` gives it {size}. "
                f"Write {entry}#{len(values)} there."
            )
        defined = np.isfinite(values)
        return np.array([np.where(defined, values, 0), defined], dtype=float)
