"""Records what the slow components calculate, and plays it back in place of their calculation.

Only `calculate` is replaced. Likelihoods still go through each theory's own `get_…` methods, so
units, conventions and interpolation stay the theory's.
"""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from cobaya.model import Model

from layg import Array, InputError, ModelError
from layg_likelihoods.cobaya._assembly import Assembly
from layg_likelihoods.cobaya._layout import NotNumbers, pack
from layg_likelihoods.cobaya._products import products

States = dict[str, dict[Any, Any]]


class Recorder:
    """Evaluates one model in either way. A point (d,) holds all the sampled parameters."""

    def __init__(self, assembly: Assembly) -> None:
        self.left_out: set[str] = set()
        """The results that are not numbers, and so are missing when played back."""
        self._model: Model = assembly.model
        self._slow, self._serving = assembly.slow, assembly.serving
        self._playing: States | None = None
        self._recorded: States = {}
        self._error: Exception | None = None
        for name, component in self._slow.items():
            component.calculate = self._switch(name, component.calculate)

    def record(self, point: Array) -> tuple[States, Array | None]:
        """The slow components' results, and each likelihood's ln L unless the prior forbids it."""
        self._recorded, self._error = {}, None
        try:
            parts = self._model.loglikes(point, cached=False)[0]
        except InputError:
            raise
        except Exception as error:
            # The fast values are only a reference, and an external prior may not allow them here.
            if len(self._recorded) < len(self._slow) or self._model.logprior(point) > -np.inf:
                raise ModelError(f"Cobaya stopped at {type(error).__name__}: {error}") from error
            parts = None
        if missing := [name for name in self._slow if name not in self._recorded]:
            reason = f": {self._error!r}" if self._error else ""
            raise ValueError(f"no result from {', '.join(missing)}{reason}") from self._error
        return {name: self._recorded[name] for name in self._slow}, parts

    def play(self, states: States, point: Array, derived: bool = False) -> Any:
        """Each likelihood's ln L; with `derived`, that and the derived parameters."""
        self._playing = states
        try:
            return self._model.loglikes(point, return_derived=derived, cached=False)
        finally:
            self._playing = None

    def _switch(self, name: str, original: Any) -> Any:
        def calculate(state: dict[Any, Any], want_derived: bool = True, **values: Any) -> Any:
            if self._playing is not None:
                state.update(self._playing[name])
                return True
            try:
                outcome = original(state, want_derived, **values)
            except Exception as error:
                self._error = error
                raise
            if outcome is not False:
                self._recorded[name] = self._snapshot(name, state)
            return outcome

        return calculate

    def _snapshot(self, name: str, state: Mapping[Any, Any]) -> dict[Any, Any]:
        """A copy, taken before any likelihood can alter the state or add to it."""
        results = products(self._slow[name], state) if name in self._serving else {}
        derived = {p: _real(value) for p, value in sorted((state["derived"] or {}).items())}
        return self._numbers(results) | {"derived": self._numbers(derived)}

    def _numbers(self, results: Mapping[Any, Any]) -> dict[Any, Any]:
        kept = {}
        for key, value in results.items():
            try:
                pack({key: value})
            except NotNumbers as kind:
                self.left_out.add(f"{key} (a {kind})")
            else:
                kept[key] = copy.deepcopy(value)
        return kept


def _real(value: Any) -> Any:
    # A formula such as max(0, x) gives a whole number at some points only.
    return float(value) if isinstance(value, int | np.integer | np.bool_) else value
