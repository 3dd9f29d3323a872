"""Records what the slow components calculate, and plays it back in place of their calculation.

Only `calculate` is replaced. Likelihoods still go through each theory's own `get_…` methods, so
units, conventions and interpolation stay the theory's.
"""

import contextlib
import copy
import functools
import threading
import time
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
from cobaya.log import always_stop_exceptions
from cobaya.model import Model

from layg import Array, InputError, ModelError
from layg_likelihoods.cmb._turns import turn
from layg_likelihoods.cobaya._assembly import Assembly, Split
from layg_likelihoods.cobaya._binning import quicken
from layg_likelihoods.cobaya._formulas import Formulas
from layg_likelihoods.cobaya._layout import NotNumbers, pack
from layg_likelihoods.cobaya._products import is_boltzmann_code, is_regridded, products

States = dict[str, dict[Any, Any]]

_OTHER_FAST_VALUES = 16  # one of them nearly always works, if a fifth of their prior does


class Recorder:
    """Evaluates one model in either way. A point (d,) holds all the sampled parameters."""

    def __init__(self, assembly: Assembly, *, coarse: bool = False) -> None:
        self.model: Model = assembly.model
        self.coarse, self.imposed = coarse, assembly.imposed
        self.lock = threading.RLock()
        self.left_out: dict[str, set[str]] = defaultdict(set)
        """Each component's results that are not numbers, and so are missing when played back."""
        self.recorded: States = {}
        """The results of the latest recording, as far as it got."""
        self.seconds: dict[str, float] = {}
        """What each component took in the latest recording."""
        self.culprit = ""
        """The component that failed in the latest recording or playback, if any."""
        self._assembly, self._components = assembly, assembly.components
        self._formulas = Formulas(self.model)
        self._boltzmann = any(map(is_boltzmann_code, self._components.values()))
        self._playing: States = {}
        self._originals: States = {}
        """The slow components' own states, with all their objects, in the latest recording."""
        self._error: Exception | None = None
        for name, component in self._components.items():
            component.calculate = self._switch(name, component.calculate)
            quicken(component, lambda: bool(self._playing) and self._playing is not self._originals)

    def record(self, split: Split, point: Array, first: Collection[str] = ()) -> States:
        """The slow components' results. No fast component runs, so none can spoil them."""
        self._originals, self.recorded = {}, {}
        with _stopping():
            inputs, errors = self._formulas.inputs(point)
        self.model.provider.set_current_input_params(inputs)
        for name in sorted(self._assembly.in_order(split.slow), key=lambda n: n not in first):
            component = self._components[name]
            self.culprit, self._error, began = name, None, time.perf_counter()
            alone = turn(coarse=self.coarse) if self._boltzmann else contextlib.nullcontext()
            with _stopping(), alone:
                if failed := errors.keys() & self._assembly.takes(name):
                    raise errors[min(failed)]
                values = {parameter: inputs[parameter] for parameter in component.input_params}
                worked = component.check_cache_and_compute(values, want_derived=True, cached=False)
                self.seconds[name] = time.perf_counter() - began
                self._raise_if_asked()
                if worked:
                    self._originals[name] = state = component.current_state
                    own = self._playing.get(name)
                    self.recorded[name] = own or self._snapshot(name, state, name in split.serving)
            if not worked:
                reason = f": {self._error!r}" if self._error else ""
                raise ValueError(f"no result from {name}{reason}") from self._error
        return {name: self.recorded[name] for name in split.slow}

    def record_rest(self, split: Split, point: Array, given: States) -> States:
        """The same, with the results of the earlier components `given`."""
        self._playing = given
        try:
            return self.record(split, point)
        finally:
            self._playing = {}

    def complete(self, point: Array, fast: Any) -> tuple[Array, Array] | None:
        """Run the fast part on what was just recorded: the point, and each likelihood's own ln L.

        The values in the `fast` columns are only a reference. Where the prior forbids them, or the
        fast part fails, others are tried. If none works, an error at which Cobaya would stop is
        raised. None if the fast part never ran.
        """
        found, errors = None, []
        for trial in self._alternatives(point, fast):
            if not self.external_prior(trial) > -np.inf:
                continue
            try:
                parts = self.play(self._originals, trial, derived=True)[0]
            except InputError:
                raise
            except Exception as error:
                errors.append(error)
                continue
            found = trial, parts
            if np.isfinite(parts).all():
                return found
        asked = any(component.stop_at_error for component in self._components.values())
        for raised in errors:
            if asked or isinstance(raised, always_stop_exceptions):
                with _stopping():
                    raise raised
        return found

    def external_prior(self, point: Array) -> float:
        """The sum of the `prior` block."""
        return float(sum(self.model.prior.logps_external(self._formulas.inputs(point)[0])))

    def play(self, states: States, point: Array, derived: bool = False) -> Any:
        """Each likelihood's ln L; with `derived`, that and the derived parameters."""
        self._playing, self.culprit, self._error = states, "", None
        try:
            found = self.model.loglikes(point.tolist(), return_derived=derived, cached=False)
        finally:
            self._playing = {}
        self._raise_if_asked()
        return found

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
        for name, ours, theirs in zip(self.model.likelihood, played, exact, strict=True):
            if not np.isclose(ours, theirs, relative, absolute, equal_nan=True):
                return name, f"{name} gives ln L = {ours:.8g} in place of {theirs:.8g}"
        return None

    def _alternatives(self, point: Array, fast: Any) -> Iterator[Array]:
        yield point
        if fast.any():
            yield from np.where(fast, self._draws, point)

    @functools.cached_property
    def _draws(self) -> Array:
        rng, priors = np.random.default_rng(0), self.model.prior.pdf
        return np.array([pdf.rvs(_OTHER_FAST_VALUES, random_state=rng) for pdf in priors]).T

    def _raise_if_asked(self) -> None:
        if self._error and self._components[self.culprit].stop_at_error:
            raise self._error

    def _switch(self, name: str, original: Any) -> Any:
        def calculate(state: dict[Any, Any], want_derived: bool = True, **values: Any) -> Any:
            if name in self._playing:
                # Cobaya fetches these for a Boltzmann code's users, even if they are emulated.
                extra = getattr(self._components[name], "derived_extra", ())
                state["derived_extra"] = dict.fromkeys(extra, np.nan)
                state.update(self._playing[name])
                return True
            self.culprit = name
            try:
                outcome = original(state, want_derived, **values)
            except always_stop_exceptions:
                raise
            except Exception as error:  # under stop_at_error, Cobaya would log each one
                self._error, outcome = error, False
            self.culprit = name if outcome is False else ""
            return outcome

        return calculate

    def _snapshot(self, name: str, state: Mapping[Any, Any], serving: bool) -> dict[Any, Any]:
        """A copy, taken before any likelihood can alter the state or add to it."""
        results = products(self._components[name], state) if serving else {}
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


@contextlib.contextmanager
def _stopping() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise ModelError(f"Cobaya stopped at {type(error).__name__}: {error}") from error


def _real(value: Any) -> Any:
    # A formula such as max(0, x) gives a whole number at some points only.
    return float(value) if isinstance(value, int | np.integer | np.bool_) else value
