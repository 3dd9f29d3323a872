"""Chooses the components to emulate: by what they declare, or else by trying them out."""

import contextlib
import time
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from cobaya.likelihood import AbsorbUnusedParamsLikelihood
from cobaya.theories.cosmo import BoltzmannBase
from cobaya.theory import HelperTheory, Theory

from layg import Array, ModelError, check_choice
from layg_likelihoods.cobaya._assembly import Assembly, Split
from layg_likelihoods.cobaya._layout import pack, played, split
from layg_likelihoods.cobaya._products import is_boltzmann_code
from layg_likelihoods.cobaya._recorder import Recorder, States

_SLOW_SECONDS = 0.01
_LIKELIHOOD_CALLS = 20_000  # about what a run makes
_LONG_SECONDS = 600  # in all of those, which is worth timing a likelihood for, and a warning
_CALLS_PER_PAIR = 3  # of parameters: about what it takes to learn a likelihood's own value


class Trial(NamedTuple):
    """One evaluation of the whole model, with every component's results."""

    point: Array
    states: States
    parts: Array | None
    """Each likelihood's ln L. None if a component failed: some states are then missing."""

    def served(self, own: Split) -> States:
        return served(self.states, own)


def served(states: States, own: Split) -> States:
    """What a recording with this split would have kept."""
    return {
        name: state if name in own.serving else {"derived": state["derived"]}
        for name, state in sorted(states.items())
        if name in own.slow
    }


class Choice(NamedTuple):
    split: Split
    remarks: list[str]
    """On what is emulated for a reason that the input does not state."""


class Chooser:
    def __init__(self, assembly: Assembly, recorder: Recorder) -> None:
        self._assembly, self._recorder, model = assembly, recorder, assembly.model
        self._theories = [name for name in model.theory if name in model.requested()]
        self._likelihoods = [n for n, own in model.likelihood.items() if not _is_placeholder(own)]
        self.trials: list[Trial] = []
        self._seconds: dict[str, float] = {}

    def on(self, assembly: Assembly, recorder: Recorder) -> "Chooser":
        """For the same model with other requests. The times hold, and the results do not."""
        chooser = Chooser(assembly, recorder)
        chooser._seconds = self._seconds
        return chooser

    def given(self, names: Collection[str]) -> Choice:
        """These components, and any that ask them for an object of their own."""
        known = self._assembly.components
        return self._absorb({check_choice("component", name, known) for name in names}, [], [])

    def try_out(self, points: Array) -> None:
        """Evaluate the model at two points (2, d), unless its components are all well known."""
        components = self._assembly.components
        untimed = [n for n in self._theories + self._likelihoods if not self._declared(n)]
        # A declared speed is that of another machine, so the choice never rests on it.
        untimed += [n for n in self._likelihoods if self._theories and self._is_long([n])]
        declared = self._assembly.split(self._by_declaration())
        if not untimed and all(is_boltzmann_code(components[name]) for name in declared.serving):
            return
        names = sorted(name for name in components if not _is_placeholder(components[name]))
        whole, recorder = Split(names, set(names), set()), self._recorder
        for point in points:
            if not recorder.external_prior(point) > -np.inf:
                continue
            try:
                recorder.record(whole, point, first=declared.slow)
                checked = recorder.complete(point, np.zeros(len(point), dtype=bool))
            except (ValueError, ModelError) as error:
                if recorder.culprit in declared.slow:
                    if isinstance(error, ModelError):
                        raise
                    return  # the run will look for a place where it works
                checked = None
            self.trials.append(Trial(point, recorder.recorded, checked[1] if checked else None))
            self._seconds = dict(recorder.seconds)  # a first call is often slower

    def is_quick_on(self, states: States, point: Array) -> bool:
        """Whether the rest of the model works on these stored results, and takes no time."""
        with contextlib.suppress(Exception):  # which trying it out will explain
            for _ in range(2):  # a first call is often slower
                began, parts = time.perf_counter(), self._recorder.play(states, point)
            return bool(time.perf_counter() - began < _SLOW_SECONDS and np.isfinite(parts).all())
        return False

    def choose(self, *, timed: bool) -> Choice:
        chosen, remarks = set(self._by_declaration()), []
        if timed and (found := self._by_timing()):
            stated = {name for name in chosen if self._declared(name)}
            chosen = stated | found
            remarks = [
                self._remark(stated, name, f"it takes {self._seconds[name]:.2g} s")
                for name in sorted(found - set(self._assembly.split(stated).slow))
                if stated
            ]
        return self._absorb(chosen, remarks, [t for t in self.trials if t.parts is not None])

    def neglected(self, own: Split) -> list[str]:
        """The components that were timed as slow, and that this split runs at every step."""
        return sorted(self._by_timing() - set(own.slow))

    def delays(self, own: Split) -> list[str]:
        """A remark if the components that this split runs at every step will take long."""
        fast = [name for name in self._theories + self._likelihoods if name not in own.slow]
        if not self._is_long(fast):
            return []
        slowest, minutes = max(fast, key=self._cost), self._total(fast) / 60
        return [
            f"The run will spend about {minutes:.0f} minutes in components that are not emulated, "
            f"most of all in {slowest}, at {self._cost(slowest):.2g} s a call. Emulating it with "
            "the option `slow` saves that time, for more exact calls."
        ]

    def usual_cost(self, name: str) -> float:
        """In seconds a call: as declared, which is the same in every job, or else as timed."""
        speed = self._assembly.components[name].speed
        return 1 / speed if speed > 0 else self._seconds.get(name, 0.0)

    def _cost(self, name: str) -> float:
        """The seconds of one call: as timed, or else as declared."""
        speed = self._assembly.components[name].speed
        return self._seconds.get(name, 1 / speed if speed > 0 else 0.0)

    def _total(self, names: list[str]) -> float:
        """The seconds that a run spends in these, unless they are emulated."""
        return _LIKELIHOOD_CALLS * sum(map(self._cost, names))

    def _is_long(self, names: list[str]) -> bool:
        return self._total(names) > _LONG_SECONDS

    def _declared(self, name: str) -> bool:
        component = self._assembly.components[name]
        return bool(component.speed > 0 or isinstance(component, BoltzmannBase | HelperTheory))

    def _by_declaration(self) -> list[str]:
        """Boltzmann codes and whatever says that it is slow; else all that do not say otherwise."""
        candidates = {n: self._assembly.components[n] for n in self._theories or self._likelihoods}
        slow = [
            name
            for name, component in candidates.items()
            if isinstance(component, BoltzmannBase) or 0 < component.speed <= 1 / _SLOW_SECONDS
        ]
        return slow or [n for n, own in candidates.items() if own.speed <= 0] or list(candidates)

    def _by_timing(self) -> set[str]:
        """A likelihood's own value is hard to learn, so it must be slow enough to repay that."""
        seconds, assembly = self._seconds, self._assembly
        slow = {name for name, own in seconds.items() if own > _SLOW_SECONDS}
        slow = {name for name in slow if name in self._likelihoods or not self._declared(name)}
        for name in sorted(slow.intersection(self._likelihoods)) if self._theories else ():
            own = assembly.split([*self._by_declaration(), name])
            calls = _CALLS_PER_PAIR * len(own.parameters) ** 2
            if calls * sum(seconds.get(n, 0) for n in own.slow) > self._total([name]):
                slow.remove(name)
        return slow

    def _absorb(self, chosen: set[str], remarks: list[str], trials: list[Trial]) -> Choice:
        """Emulate also each component that cannot run on recorded numbers."""
        while True:
            own = self._assembly.split(chosen)
            if not (found := self._unserved(own, trials)):
                return Choice(own, remarks)
            remarks = [*remarks, self._remark(chosen, *found)]
            chosen = chosen | {found[0]}

    def _unserved(self, own: Split, trials: list[Trial]) -> tuple[str, str] | None:
        for name, supplier, product in self._assembly.opaque_crossings(own.slow):
            return name, f"it asks {supplier} for {product}, which is not a set of numbers"
        for name, supplier, _ in self._assembly.crossings(own.slow):
            if len({split(pack(trial.states[supplier]))[0] for trial in trials}) > 1:
                return name, f"the results of {supplier} change their shape from point to point"
        for trial in trials:
            assert trial.parts is not None
            states = played(trial.served(own))
            found = self._recorder.disagreement(states, trial.point, trial.parts)
            if found and found[0] and found[0] not in own.slow and np.isfinite(trial.parts).all():
                objects = sorted(set().union(*(self._recorder.left_out[n] for n in own.serving)))
                what = ", ".join(objects) or "more than the numbers in its theories' states"
                return found[0], f"it needs {what}"
        return None

    def _remark(self, chosen: Collection[str], name: str, reason: str) -> str:
        before, after = (self._assembly.split([*chosen, *more]) for more in ((), (name,)))
        changed = ", ".join(sorted(after.parameters - before.parameters))
        effect = (
            f"These parameters became slow: {changed}" if changed else "No parameter became slow"
        )
        return f"{name} is emulated too, as {reason}. {effect}."


def _is_placeholder(component: Theory) -> bool:
    """The likelihood `one`, which Cobaya never runs."""
    return isinstance(component, AbsorbUnusedParamsLikelihood)
