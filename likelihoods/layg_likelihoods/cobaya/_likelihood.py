"""A Cobaya input as a `Likelihood`."""

import functools
import os
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from layg import Array, Derived, InputError
from layg_likelihoods.cobaya._assembly import Assembly
from layg_likelihoods.cobaya._layout import Layout, pack, split
from layg_likelihoods.cobaya._parameters import derived_labels, sampled
from layg_likelihoods.cobaya._products import is_regridded
from layg_likelihoods.cobaya._reading import read
from layg_likelihoods.cobaya._recorder import Recorder, States
from layg_likelihoods.cobaya._unwrapping import unwrap


class Cobaya:
    """The theory is what Cobaya's slow components calculate. The rest run on it, unmodified.

    Args:
        info: a Cobaya input, as a dictionary, a YAML file's path, or YAML text.
        slow: the names of the components to emulate. What they depend on is emulated too.
    """

    def __init__(
        self, info: Mapping[str, Any] | str | os.PathLike[str], slow: Collection[str] | None = None
    ) -> None:
        self._given = read(info)
        info, wrapped, _ = unwrap(self._given)
        slow = [slow] if isinstance(slow, str) else slow
        assembly = Assembly(info, (wrapped or None) if slow is None else slow)
        self._model, self._recorder = assembly.model, Recorder(assembly)
        self.slow = list(assembly.slow)
        """The names of the components that are emulated."""
        self.parameters = sampled(self._model, assembly.slow_parameters)
        columns = derived_labels(self._model)
        self._places = [place for place, _ in columns.values()]
        self.derived = [
            Derived(name, functools.partial(self._derive_one, column), label=label)
            for column, (name, (_, label)) in enumerate(columns.items())
        ]
        self.log_prior = self._external_prior if self._model.prior.external else None

        self._fast = np.array([parameter.fast for parameter in self.parameters])
        pairs = zip(self.parameters, self._model.prior.pdf, strict=True)
        self._reference = np.array(
            [pdf.median() if p.start is None else p.start for p, pdf in pairs]
        )
        self._regridded = any(map(is_regridded, assembly.slow.values()))
        self._layout: Layout | None = None
        self._first: Array | None = None
        self._previous: list[tuple[Array, Array, Array]] = []

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker builds the model again from its input."""
        return type(self), (self._given, self.slow)

    def theory(self, slow: Array, /) -> Array:
        """The slow components' results, and the slow parameters, which likelihoods may take."""
        point = self._reference.copy()
        point[~self._fast] = slow
        states, parts = self._recorder.record(point)
        output = pack(states | {"": point[~self._fast]})
        self._adopt(split(output)[0])
        if not np.isfinite(output).all():
            self._refuse_undefined(states, parts)
        elif parts is not None:
            # Results that a theory keeps outside its state show only at the previous point.
            for exact in [*self._previous, (output, point, parts)]:
                self._verify(*exact)
            self._previous = [(output.copy(), point, parts)]
        return output

    def compress(self, output: Array) -> Array:
        """An exact output's values, without its description."""
        text, values = split(output)
        self._adopt(text)
        if self._first is None:
            self._first, self._constant = values.copy(), np.ones(len(values), dtype=bool)
        self._constant &= values == self._first
        return values

    def log_likelihood(self, output: Array, fast: Array, /) -> float:
        return float(self.score(self.compress(output)[None], np.array([fast], dtype=float))[0])

    def score(self, outputs: Array, fast: Array) -> Array:
        """ln L (q,) from compressed outputs (q, m) and fast parameters (q, d - n)."""
        values, point = np.empty(len(outputs)), self._reference.copy()
        for row, output in enumerate(outputs):
            states = self._states(output)
            point[~self._fast], point[self._fast] = states[""], fast[row]
            values[row] = self._recorder.play(states, point).sum()
        return values

    def derive(self, outputs: Array, points: Array) -> Array:
        """All the derived parameters (q, k), from compressed outputs (q, m) and points (q, d)."""
        values = np.empty((len(points), len(self.derived)))
        for row, (output, point) in enumerate(zip(outputs, points, strict=True)):
            parts, derived = self._recorder.play(self._states(output), point, derived=True)
            values[row] = np.array([*derived, *(-2 * parts)], dtype=float)[self._places]
        return values

    def _states(self, values: Array) -> Any:
        if self._layout is None or self._first is None:
            raise InputError("Outputs must come from theory() and pass through compress().")
        # Grids must come back to the last digit, as theories look up redshifts in them.
        return self._layout.unpack(np.where(self._constant, self._first, values))

    def _derive_one(self, column: int, output: Array, point: Array) -> float:
        return float(self.derive(output[None], point[None])[0, column])

    def _external_prior(self, point: Array) -> float:
        inputs = self._model.parameterization.to_input(point)
        return float(sum(self._model.prior.logps_external(inputs)))

    def _adopt(self, text: bytes) -> None:
        self._layout = self._layout or Layout(text)
        if text != self._layout.text:
            raise InputError(
                f"{self._layout.difference(Layout(text))} cannot be emulated: its shape or type "
                "changes from one point to another. Have the theory give it on a fixed grid."
            )

    def _verify(self, output: Array, point: Array, exact: Array) -> None:
        """Refuse a model whose likelihoods get other values from the vector than from Cobaya."""
        text, values = split(output)
        try:
            played = self._recorder.play(Layout(text).unpack(values.copy()), point)
        except Exception as error:
            raise self._unfaithful(f"the model raises {error!r}") from error
        # Interpolation to a fixed grid has an effect that grows with the misfit.
        relative, absolute = (1e-3, 1e-2) if self._regridded else (1e-8, 1e-3)
        for name, ours, theirs in zip(self._model.likelihood, played, exact, strict=True):
            if not np.isclose(ours, theirs, relative, absolute, equal_nan=True):
                raise self._unfaithful(f"{name} gives ln L = {ours:.8g} in place of {theirs:.8g}")

    def _unfaithful(self, symptom: str) -> InputError:
        if left_out := ", ".join(sorted(self._recorder.left_out)):
            cause = f"These are not numbers, and cannot be emulated: {left_out}"
        else:
            cause = (
                "A likelihood must request all that it reads (spectra, multipoles, k_max), and a "
                "theory must keep its results in `state`"
            )
        return InputError(f"On the recorded results of {', '.join(self.slow)}, {symptom}. {cause}.")

    def _refuse_undefined(self, states: States, parts: Array | None) -> None:
        """Cobaya keeps a point of finite ln L. To call it a failure would cut the posterior."""
        if parts is None or not np.isfinite(parts).all():
            return
        names = [
            str(key)
            for state in states.values()
            for key, value in (state | state["derived"]).items()
            if key != "derived" and not np.isfinite(pack(value)).all()
        ]
        raise InputError(
            f"{', '.join(names)} cannot be emulated: it is not finite at a point where the "
            "likelihood is. Remove it from the input, or have the theory give a finite value."
        )
