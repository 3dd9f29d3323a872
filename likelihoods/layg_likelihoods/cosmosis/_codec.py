"""An exact call's output, and the part of it that the emulator learns."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from layg import Array, InputError
from layg_likelihoods.cosmosis._extras import Extra
from layg_likelihoods.cosmosis._terms import SECTION, Term

_PARTS = ("size", "rest", "theory", "residuals")
_DECIMALS = 6  # of what is left of a χ² without its residuals: beyond them is only rounding


class Codec:
    """It learns the likelihoods' names and sizes from the first output that it sees.

    A compressed output holds the sum of the rests, the extras, whether each of those is defined,
    and then all the residuals.
    """

    def __init__(self, extras: Sequence[Extra], names: Sequence[str]) -> None:
        """`names` are the likelihoods in the order of an output, if the ini file gives them."""
        self._extras, self._names = extras, names
        self._columns = [name for extra in extras for name in extra.columns]
        self._first = 1 + 2 * len(self._columns)
        self.sizes: dict[str, int] = {}
        """The length of each likelihood's theory vector."""
        self.on_sizes: Callable[[dict[str, int]], None] = lambda sizes: None
        self._squares: list[tuple[int, float, slice]] = []
        """Each extra that is a χ² or a ln L, with the multiple of which residuals' squares."""

    def pack(self, extras: Sequence[Array], terms: Mapping[str, Term]) -> dict[str, Any]:
        """With the sizes, its numbers can be told apart even as a row of a table."""
        output: dict[str, Any] = {}
        for extra, (values, defined) in zip(self._extras, extras, strict=True):
            output |= {extra.name: values, f"{extra.name}_defined": defined}
        for name, term in terms.items():
            parts: list[Any] = [float(len(term.theory)), *term]
            for kind, part in zip(_PARTS, parts, strict=True):
                output |= {f"{name}_{kind}": part} if np.size(part) else {}
        return output

    def unpack(self, output: Any) -> tuple[list[Array], dict[str, Term]]:
        """What it was packed from."""
        return self._by_name(output) if isinstance(output, Mapping) else self._split(output)

    def compress(self, extras: Sequence[Array], terms: Mapping[str, Term]) -> Array:
        if not self.sizes:
            self._begin({name: len(term.residuals) for name, term in terms.items()})
        rest = sum(term.rest for term in terms.values())
        residuals = [term.residuals for term in terms.values()]
        compressed = np.concatenate(
            [[rest], np.hstack([np.empty((2, 0)), *extras]).ravel(), *residuals]
        )
        # Like ln L, a χ² is far harder to learn than its residuals.
        for column, factor, own in self._squares:
            left = compressed[1 + column] - factor * np.square(compressed[own]).sum()
            compressed[1 + column] = round(left, _DECIMALS)
        return compressed

    def score(self, outputs: Array) -> Array:
        residuals = outputs[:, self._first :]
        return np.asarray(outputs[:, 0] - np.vecdot(residuals, residuals) / 2)

    def derive(self, outputs: Array) -> Array:
        values, shares = np.hsplit(outputs[:, 1 : self._first].copy(), 2)
        for column, factor, own in self._squares:
            values[:, column] += factor * np.vecdot(outputs[:, own], outputs[:, own])
        # Dividing by the share takes out most of the step that the zeros make.
        return np.where(shares > 0.5, values / np.maximum(shares, 0.5), np.nan)

    def _begin(self, sizes: dict[str, int]) -> None:
        ends, squares = self._first + np.cumsum([0, *sizes.values()]), []
        for name, first, end in zip(sizes, ends, ends[1:], strict=False):
            factors = {f"{SECTION}--{name}_chi2": 1.0, f"likelihoods--{name}_like": -0.5}
            squares += [
                (column, factors[extra], slice(first, end))
                for column, extra in enumerate(self._columns)
                if extra in factors and end > first
            ]
        self._squares, self.sizes = squares, sizes
        self.on_sizes(sizes)

    def _by_name(self, output: Mapping[str, Any]) -> tuple[list[Array], dict[str, Term]]:
        extras = [np.array([output[e.name], output[f"{e.name}_defined"]]) for e in self._extras]
        names = [key.removesuffix("_rest") for key in output if key.endswith("_rest")]
        return extras, {
            name: Term(
                float(output[f"{name}_rest"]),
                *(output.get(f"{name}_{part}", np.empty(0)) for part in _PARTS[2:]),
            )
            for name in sorted(names)
            if "--" not in name
        }

    def _split(self, row: Array) -> tuple[list[Array], dict[str, Term]]:
        """For an output that was told as plain numbers, which name no likelihood."""
        ends = np.cumsum([2 * len(extra.columns) for extra in self._extras], dtype=int)
        *extras, left = np.split(np.ravel(row), ends)
        terms: list[Term] = []
        while len(left) >= 2 and left[0] in range(len(left) // 2):
            size = int(left[0])
            theory, residuals = left[2 : 2 + 2 * size].reshape(2, size)
            terms.append(Term(left[1], theory, residuals))
            left = left[2 + 2 * size :]
        names = self._names or [str(place) for place in range(len(terms))]
        if len(left) or not terms or len(terms) != len(names):
            raise InputError(
                "These numbers are not a pipeline's output. Compute the trials with `layg work`, "
                "or give all that CosmoSIS(ini).theory(point) returns, in its order."
            )
        return [extra.reshape(2, -1) for extra in extras], dict(zip(names, terms, strict=True))
