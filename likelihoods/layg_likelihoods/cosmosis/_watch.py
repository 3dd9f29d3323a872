"""Notices what only several exact calls together can show."""

import itertools
import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from layg import Array
from layg_likelihoods.cosmosis._terms import Term

_CONSTANT = 1e-3  # in ln L: a rest that moves by less is not worth a word


class Watch:
    """It is shown results as they are learned, since no one worker or job makes all the calls."""

    def __init__(self, columns: Sequence[str], parameters: int) -> None:
        """The `columns` are the names of the extra outputs."""
        self._columns = columns
        self._reach = parameters + 3  # in ln L: 99% of a normal posterior is so near to its peak
        self._best = np.full((2, len(columns)), -np.inf)
        """The highest ln L at which each column has been undefined, and defined."""
        self._rests: dict[str, float] = {}
        self._said: set[str] = set()

    def see(self, extras: Sequence[Array], terms: Mapping[str, Term]) -> None:
        defined = np.hstack([[], *(flags for _, flags in extras)]) > 0
        height = sum(term.log_likelihood for term in terms.values())
        self._best = np.maximum(self._best, np.where([~defined, defined], height, -np.inf))
        for name, term in terms.items():
            moved = term.rest - self._rests.setdefault(name, term.rest)
            if len(term.residuals) and abs(moved) > _CONSTANT:
                self._warn(
                    f"The covariance of {name} varies, or it is not Gaussian in its theory vector. "
                    "So its ln L itself is emulated, less what its residuals account for."
                )

    def warn_of_steps(self) -> None:
        """Of each extra that is both defined and undefined among the points that fit best.

        The emulator is tuned for a smooth ln L, and cannot follow the step at which a value ends.
        """
        undefined, defined = self._best
        both = (undefined > defined - self._reach) & (defined > undefined - self._reach)
        for name in itertools.compress(self._columns, both):
            self._warn(
                f"The extra output {name} is missing or NaN at some points that "
                "fit well. Such a step is emulated badly, so do not quote it, even if the run is "
                "trusted. It may also cost many calls. Take it out of `extra_output`, or have its "
                "module give a value that is smooth everywhere."
            )

    def _warn(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            warnings.warn(text, stacklevel=2)
