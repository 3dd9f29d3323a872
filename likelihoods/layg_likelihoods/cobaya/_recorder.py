"""Records what the slow components calculate, and plays it back in place of their calculation.

Only `calculate` is replaced. Likelihoods still go through each theory's own `get_…` methods, so
units, conventions and interpolation stay the theory's.
"""

import copy
import time
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from cobaya.model import Model

from layg import Array, InputError, ModelError
from layg_likelihoods.cobaya._assembly import Assembly, Split
from layg_likelihoods.cobaya._binning import quicken
from layg_likelihoods.cobaya._layout import NotNumbers, pack
from layg_likelihoods.cobaya._products import is_regridded, products

States = dict[str, dict[Any, Any]]


class Recorder:
    """Evaluates one model in either way. A point (d,) holds all the sampled parameters."""

    def __init__(self, assembly: Assembly) -> None:
        self.left_out: dict[str, set[str]] = defaultdict(set)
        """Each component's results that are not numbers, and so are missing when played back."""
        self.seconds: dict[str, float] = {}
        """What each component took in the latest recording."""
        self.culprit = ""
        """The fast component that failed in the latest playback, if any."""
        self._model: Model = assembly.model
        self._components = assembly.components
        self._split = assembly.split(())
        self._playing: States | None = None
        self._recorded: States = {}
        self._error: Exception | None = None
        for name, component in self._components.items():
            component.calculate = self._switch(name, component.calculate)
            quicken(component, lambda: self._playing is not None)

    def record(self, split: Split, point: Array) -> tuple[States, Array | None]:
        """The slow components' results, and each likelihood's ln L unless the prior forbids it."""
        self._split, self._recorded, self._error = split, {}, None
        try:
            parts = self._model.loglikes(point, cached=False)[0]
        except InputError:
            raise
        except Exception as error:
            # The fast values are only a reference, and an external prior may not allow them here.
            if len(self._recorded) < len(split.slow) or self._model.logprior(point) > -np.inf:
                raise ModelError(f"Cobaya stopped at {type(error).__name__}: {error}") from error
            parts = None
        if missing := [name for name in split.slow if name not in self._recorded]:
            reason = f": {self._error!r}" if self._error else ""
            raise ValueError(f"no result from {', '.join(missing)}{reason}") from self._error
        return {name: self._recorded[name] for name in split.slow}, parts

    def play(self, states: States, point: Array, derived: bool = False) -> Any:
        """Each likelihood's ln L; with `derived`, that and the derived parameters."""
        self._playing, self.culprit = states, ""
        try:
            return self._model.loglikes(point.tolist(), return_derived=derived, cached=False)
        finally:
            self._playing = None

    def disagreement(self, states: States, point: Array, exact: Array) -> tuple[str, str] | None:
        """A fast component that does not get from these states what it got from the slow ones.

        It comes with the symptom.
        """
        try:
            played = self.play(states, point)
        except Exception as error:
            return self.culprit, f"{self.culprit or 'the model'} raises {error!r}"
        if self.culprit and np.isfinite(exact).all():
            return self.culprit, f"{self.culprit} fails"
        # Interpolation to a fixed grid has an effect that grows with the misfit.
        regridded = any(is_regridded(self._components[n]) for n in states if n in self._components)
        relative, absolute = (1e-3, 1e-2) if regridded else (1e-8, 1e-3)
        for name, ours, theirs in zip(self._model.likelihood, played, exact, strict=True):
            if not np.isclose(ours, theirs, relative, absolute, equal_nan=True):
                return name, f"{name} gives ln L = {ours:.8g} in place of {theirs:.8g}"
        return None

    def _switch(self, name: str, original: Any) -> Any:
        def calculate(state: dict[Any, Any], want_derived: bool = True, **values: Any) -> Any:
            if self._playing is not None:
                if name in self._playing:
                    # Cobaya fetches these for a Boltzmann code's users, even if they are emulated.
                    extra = getattr(self._components[name], "derived_extra", ())
                    state["derived_extra"] = dict.fromkeys(extra, np.nan)
                    state.update(self._playing[name])
                    return True
                self.culprit = name
                outcome = original(state, want_derived, **values)
                self.culprit = name if outcome is False else ""
                return outcome
            began = time.perf_counter()
            try:
                outcome = original(state, want_derived, **values)
            except Exception as error:
                self._error = error
                raise
            self.seconds[name] = time.perf_counter() - began
            if outcome is not False and name in self._split.slow:
                self._recorded[name] = self._snapshot(name, state)
            return outcome

        return calculate

    def _snapshot(self, name: str, state: Mapping[Any, Any]) -> dict[Any, Any]:
        """A copy, taken before any likelihood can alter the state or add to it."""
        results = products(self._components[name], state) if name in self._split.serving else {}
        derived = {p: _real(value) for p, value in sorted((state["derived"] or {}).items())}
        return self._numbers(name, results) | {"derived": self._numbers(name, derived)}

    def _numbers(self, name: str, results: Mapping[Any, Any]) -> dict[Any, Any]:
        kept = {}
        for key, value in results.items():
            try:
                pack({key: value})
            except NotNumbers as kind:
                self.left_out[name].add(f"{key} ({kind})")
            else:
                kept[key] = copy.deepcopy(value)
        return kept


def _real(value: Any) -> Any:
    # A formula such as max(0, x) gives a whole number at some points only.
    return float(value) if isinstance(value, int | np.integer | np.bool_) else value
