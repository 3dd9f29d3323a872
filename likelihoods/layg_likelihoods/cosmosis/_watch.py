"""Notices what only several exact calls together can show."""

import warnings
from collections.abc import Mapping

from layg_likelihoods.cosmosis._terms import Term

_CONSTANT = 1e-3  # in ln L: a rest that moves by less is not worth a word


class Watch:
    """It is shown results as they are learned, since no one worker or job makes all the calls."""

    def __init__(self) -> None:
        self._rests: dict[str, float] = {}
        self._said: set[str] = set()

    def see(self, terms: Mapping[str, Term]) -> None:
        for name, term in terms.items():
            moved = term.rest - self._rests.setdefault(name, term.rest)
            if len(term.residuals) and abs(moved) > _CONSTANT:
                self._warn(
                    f"The covariance of {name} varies, or it is not Gaussian in its theory vector. "
                    "So its ln L itself is emulated, less what its residuals account for."
                )

    def _warn(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            warnings.warn(text, stacklevel=2)
