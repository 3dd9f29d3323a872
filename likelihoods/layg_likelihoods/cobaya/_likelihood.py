"""A Cobaya input as a `Likelihood`."""

import functools
import hashlib
import os
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from cobaya import mpi
from cobaya.model import Model

from layg import Array, Derived, InputError
from layg_likelihoods.cobaya._assembly import Assembly, Needs, Split, model_blocks
from layg_likelihoods.cobaya._chain import Chain, first_stage
from layg_likelihoods.cobaya._choice import Choice, Chooser, served
from layg_likelihoods.cobaya._coarse import Changes, CoarseModel
from layg_likelihoods.cobaya._codec import Codec, disguised, gaps_restored
from layg_likelihoods.cobaya._covmat import covmat_widths
from layg_likelihoods.cobaya._digests import data_sets
from layg_likelihoods.cobaya._layout import pack
from layg_likelihoods.cobaya._needs import absent, merged, own_needs, unmet, widened
from layg_likelihoods.cobaya._parameters import derived_labels, sampled, trial_points
from layg_likelihoods.cobaya._ranks import stay_alone
from layg_likelihoods.cobaya._reading import as_text, read
from layg_likelihoods.cobaya._recorder import Recorder, States
from layg_likelihoods.cobaya._recorders import Recorders, instances
from layg_likelihoods.cobaya._stored import reads_gaps, replayed
from layg_likelihoods.cobaya._unwrapping import coarse_options, unwrap


class Cobaya:
    """The theory is what Cobaya's slow components calculate. The rest run on it, unmodified.

    Args:
        info: a Cobaya input, as a dictionary, a YAML file's path, or YAML text.
        slow: the names of the components to emulate. What they depend on is emulated too. Without
            it, the model may be evaluated twice to choose them, and a run keeps those results.
        coarse: the options that differ in a coarse model, by emulated component. It takes the
            place of any `coarse` that the input's wrappers give.
        try_out: False makes no call to choose them. It goes by the store, or by their `speed`.
    """

    coarse: Callable[[Array], Array] | None = None
    """As `theory`, with the options that were given as `coarse`."""
    _checks_per_call = 3
    _paid: dict[bytes, Array]
    """The outputs from trying the model out, by their slow points."""
    _previous: dict[Recorder, list[tuple[Array, Array, Array]]]
    """The output, the point and each ln L of the last call that each model checked."""
    _stored: Array | None = None
    """An output from a store of this theory, which may show that it need not be tried out."""
    _offered: bool
    _chain: Chain | None

    def __init__(
        self,
        info: Mapping[str, Any] | str | os.PathLike[str],
        slow: Collection[str] | None = None,
        *,
        coarse: Changes | None = None,
        try_out: bool = True,
    ) -> None:
        self._given = read(info)
        info, wrapped, _ = unwrap(self._given)
        self._assembly = self._own_assembly = assembly = Assembly(info)
        self._data_sets, self._adapts = data_sets(assembly), not instances(info)
        self._own_recorder = recorder = Recorder(assembly)
        self._recorders = Recorders(info, recorder)
        changes = coarse_options(self._given) if coarse is None else coarse
        self._coarse = None if changes is None else CoarseModel(info, changes, assembly)
        if self._coarse:
            self.coarse = self._coarse_theory
        self.parameters = sampled(self._model, covmat_widths(info, self._model))
        columns = derived_labels(self._model)
        self._places = [place for place, _ in columns.values()]
        self.derived = [
            Derived(name, functools.partial(self._derive_one, column), label=label)
            for column, (name, (_, label)) in enumerate(columns.items())
        ]
        self.log_prior = self._external_prior if self._model.prior.external else None

        self._points = trial_points(self._model, self.parameters)
        self._reference, self._chooser = self._points[0], Chooser(assembly, recorder)
        named = [slow] if isinstance(slow, str) else (wrapped or None) if slow is None else slow
        self._free = self._untried = named is None
        if named is None and try_out:
            self._try_out()
            return
        choice = self._chooser.choose(timed=False) if named is None else self._chooser.given(named)
        self._adopt(choice)
        _warn(() if self._untried else choice.remarks + self._chooser.delays(choice.split))

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker builds the model again from its input."""
        arguments = type(self), self._given, self.slow, self._coarse_option()
        chain = self._chain and (self._chain.first, self._chain.folder, self._chain.early)
        state = {"_paid": self._paid, "chain": chain, "imposed": self._assembly.imposed}
        return _rebuild, arguments, state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The chain may have been found by timing, which a worker does not repeat."""
        if state["imposed"]:
            self._move_to(Assembly(unwrap(self._given)[0], state["imposed"]))
        self._paid, self._chain = state["_paid"], None
        if state["chain"]:
            self._chain = self._chain_from(state["chain"][0])
            self._chain.folder, self._chain.early = state["chain"][1:]

    @property
    def _model(self) -> Model:
        return self._recorders.own().model

    def theory(self, slow: Array, /) -> Array:
        """The slow components' results, and the slow parameters, which likelihoods may take."""
        point = self._reference.copy()
        point[~self._fast] = slow
        slow, chain = point[~self._fast], self._chain
        if (paid := self._paid.pop(slow.tobytes(), None)) is not None:
            if chain:
                chain.write(slow, chain.early.pop(slow.tobytes(), None))
            return paid
        with (recorder := self._recorders.own()).lock:
            states = recorder.record(self._recording, point)
            if chain and chain.folder:
                chain.write(slow, chain.vector(states))
            states = served(states, self._split)
            checked = recorder.complete(point, self._fast)
            output = self._packed(states, point, checked[1] if checked else None)
            if np.isfinite(output).all():
                self.compress(output)
                if checked:
                    # Results that a theory keeps outside its state show only at the previous point.
                    for exact in [*self._previous.get(recorder, ()), (output, *checked)]:
                        self._verify(recorder, *exact)
                    self._previous[recorder] = [(output.copy(), *checked)]
        return output

    def compress(self, output: Array) -> Array:
        """An exact output's values, without its description.

        They are NaN if another analysis has kept it with a gap that this one cannot bear.
        """
        compressed = self._codec.compress(output)
        if gappy := gaps_restored(output):
            point = replayed(output, self._reference, self._fast)[1]
            if reads_gaps(self._recorders.own(), self._codec.states(compressed), gappy, point):
                return np.full_like(compressed, np.nan)
        return compressed

    def log_likelihood(self, output: Array, fast: Array, /) -> float:
        return float(self.score(self.compress(output)[None], np.array([fast], dtype=float))[0])

    def score(self, outputs: Array, fast: Array) -> Array:
        """ln L (q,) from compressed outputs (q, m) and fast parameters (q, d - n)."""
        values, point = np.empty(len(outputs)), self._reference.copy()
        with (recorder := self._recorders.own()).lock:
            for row, output in enumerate(outputs):
                states = self._codec.states(output)
                point[~self._fast], point[self._fast] = states[""], fast[row]
                values[row] = recorder.play(states, point).sum()
        return values

    def derive(self, outputs: Array, points: Array) -> Array:
        """All the derived parameters (q, k), from compressed outputs (q, m) and points (q, d)."""
        return self.score_and_derive(outputs, points)[1]

    def score_and_derive(self, outputs: Array, points: Array) -> tuple[Array, Array]:
        scores, values = np.empty(len(points)), np.empty((len(points), len(self.derived)))
        with (recorder := self._recorders.own()).lock:
            for row, (output, point) in enumerate(zip(outputs, points, strict=True)):
                parts, derived = recorder.play(self._codec.states(output), point, derived=True)
                scores[row] = parts.sum()
                values[row] = np.array([*derived, *(-2 * parts)], dtype=float)[self._places]
        return scores, values

    def describe(self) -> dict[str, Any]:
        """The model's part of the input, and what was chosen to be emulated."""
        text = as_text(model_blocks(self._given))
        record = {"input": text, "emulated": self.slow, "components": _digest(self._given)}
        chain = {"first_stage": self._chain.first.slow} if self._chain else {}
        return record | chain | self._coarse_option()

    def data_sets(self) -> dict[str, str]:
        """Each likelihood, with a digest of its options."""
        return dict(self._data_sets)

    def needs(self) -> Needs:
        """The slow components' settings, and all that they are asked to compute."""
        own = self._own_needs()
        return (self._assembly.imposed or own) | {"theory": own["theory"]}

    def provide(self, needs: Sequence[Needs], output: Array | None = None) -> list[str]:
        """Have the slow components compute what those `needs` ask for, or with none, just ours.

        If that leaves out anything that the likelihoods need, it is named and nothing changes.
        """
        if self._untried and needs and {*needs[0]["slow"]} <= self._assembly.components.keys():
            self._choose_again(self._chooser.given(needs[0]["slow"]))
        own, assembly = self._own_needs(), self._assembly
        wanted = merged(needs if self._adapts else (), own)
        if wanted == own:
            assembly = self._own_assembly
        elif wanted != assembly.imposed:
            assembly = widened(unwrap(self._given)[0], wanted, self._split) or self._own_assembly
        found = (unmet if assembly.imposed else absent)(assembly, own, output)
        if not (lacking := list(found)) and assembly is not self._assembly:
            self._move_to(assembly)
        stored = output is not None and any(other["theory"] == own["theory"] for other in needs)
        self._stored = output if stored and not lacking else None
        return lacking

    def _own_needs(self) -> Needs:
        return own_needs(self._own_assembly, self._own_assembly.split(self.slow))

    def _move_to(self, assembly: Assembly) -> None:
        """The same model, with other requests of its theories."""
        info, chain = unwrap(self._given)[0], self._chain
        recorder = Recorder(assembly) if assembly.imposed else self._own_recorder
        self._assembly, self._recorders = assembly, Recorders(info, recorder)
        self._coarse = self._coarse and CoarseModel(info, self._coarse.changes, assembly)
        self._chooser = self._chooser.on(assembly, recorder)
        self._adopt(Choice(assembly.split(self.slow), []))
        self._chain = chain and self._chain_from(assembly.split(chain.first.slow))

    def _try_out(self) -> None:
        """Choose what to emulate, which may take two calls, unless that has been settled."""
        untried, self._untried = self._untried, False
        if untried and self._stored is not None:
            stored = replayed(self._stored, self._reference, self._fast)
            untried = not self._chooser.is_quick_on(*stored)
        if untried:
            self._chooser.try_out(self._points)
            self._adopt(choice := self._chooser.choose(timed=True))
            _warn(choice.remarks + self._chooser.delays(choice.split))

    def _choose_again(self, choice: Choice) -> bool:
        """Whether that is another choice."""
        if changed := choice.split != self._split:
            self._adopt(choice)
        return changed

    def _coarse_option(self) -> dict[str, Changes]:
        return {"coarse": self._coarse.changes} if self._coarse else {}

    def _coarse_theory(self, slow: Array, /) -> Array:
        assert self._coarse
        point = self._reference.copy()
        point[~self._fast] = slow
        with (recorder := self._coarse.recorders.own()).lock:
            states = recorder.record(self._split, point)
            output = self._packed(states, point, None)
            # The likelihoods may cost more than this call, so they run only to judge a gap.
            if not np.isfinite(output).all() and (checked := recorder.complete(point, self._fast)):
                output = self._packed(states, point, checked[1])
        if (place := self._codec.difference(output)) is not None:
            raise InputError(
                f"With the options in `coarse`, {place or 'the output'} has another shape or type "
                "than the theory gives it. A coarse model must give the same results on the same "
                "grids."
            )
        return output

    @property
    def _recording(self) -> Split:
        """The split, with what a chain's first stage gives to its rest."""
        passed = self._chain.first.serving if self._chain else set()
        return self._split._replace(serving=self._split.serving | passed)

    def _chain_from(self, first: Split) -> Chain:
        return Chain(first, [own.name for own in self.parameters if not own.fast], self._rest)

    def _rest(self, slow: Array, first: States) -> Array:
        point = self._reference.copy()
        point[~self._fast] = slow
        with (recorder := self._recorders.own()).lock:
            states = recorder.record_rest(self._split, point, first)
            return self._packed(served(states, self._split), point, None)

    def _follow(self, record: Mapping[str, Any]) -> None:
        """Choose as an earlier `describe` says, or with none, as before components were timed."""
        if self._free:
            self._follow_choice(record)
        # A chain may have been found by timing, which a later job does not repeat.
        if recorded_choice(self._given, record) == self.slow and not self._chain:
            first = record.get("first_stage")
            self._chain = self._chain_from(self._assembly.split(first)) if first else None

    def _follow_choice(self, record: Mapping[str, Any]) -> None:
        if not record:
            choice = self._chooser.choose(timed=False)
        elif names := recorded_choice(self._given, record):
            choice = self._chooser.given(names)
        else:
            return
        if self._choose_again(choice):
            _warn(
                f"{name} is slow, but runs at every step, as it did when this folder's store was "
                "begun. Use a new folder to have it emulated."
                for name in self._chooser.neglected(choice.split)
            )

    def _take_paid(self) -> Array:
        """The slow points (k, n) whose results are at hand, the first time that it is asked."""
        points, self._offered = [] if self._offered else list(self._paid), True
        return np.reshape([np.frombuffer(point) for point in points], (-1, sum(~self._fast)))

    def _present(self, output: Array) -> dict[str, Array]:
        return self._codec.named(output)

    def _adopt(self, choice: Choice) -> None:
        self._split = split = choice.split
        if not split.parameters:
            raise InputError(
                f"No sampled parameter reaches {' or '.join(split.slow) or 'a slow component'}, "
                "so there is nothing to learn."
            )
        if self._coarse:
            self._coarse.check(split)
        self.slow = split.slow
        """The names of the components that are emulated."""
        self.parameters = [replace(p, fast=p.name not in split.parameters) for p in self.parameters]
        self._fast = np.array([parameter.fast for parameter in self.parameters])
        self._codec, self._offered = Codec(coarse=bool(self._coarse)), False
        self._previous, self._paid = {}, {}
        first = first_stage(self._assembly, split, self._chooser.usual_cost)
        self._chain = self._chain_from(first) if first else None
        for trial in self._chooser.trials:
            if trial.states.keys() >= set(split.slow):
                output = self._packed(trial.served(split), trial.point, trial.parts)
                # A trial has only one set of fast values, which is too few to call it a failure.
                if np.isfinite(output).all() or not self._fast.any():
                    self._paid[slow := trial.point[~self._fast].tobytes()] = output
                    if self._chain:
                        self._chain.early[slow] = self._chain.vector(trial.states)
        if self._chain and not self._chain.gives(self._paid):
            self._chain = None

    def _packed(self, states: States, point: Array, parts: Array | None) -> Array:
        """Cobaya keeps a point of finite ln L. To call it a failure would cut the posterior."""
        output = pack(states | {"": point[~self._fast]})
        if np.isfinite(output).all():
            return output
        products = [{k: v for k, v in own.items() if k != "derived"} for own in states.values()]
        works = parts is not None and np.isfinite(parts).all()
        # The fast part may have failed for its own reasons, if it has borne such gaps before.
        borne = self._fast.any() and self._codec.has_seen_gaps(output)
        kept = works or borne or np.isfinite(pack(products)).all()
        return disguised(output) if kept else output

    def _derive_one(self, column: int, output: Array, point: Array) -> float:
        return float(self.derive(output[None], point[None])[0, column])

    def _external_prior(self, point: Array) -> float:
        with (recorder := self._recorders.own()).lock:
            return recorder.external_prior(np.asarray(point, dtype=float))

    def _verify(self, recorder: Recorder, output: Array, point: Array, exact: Array) -> None:
        """Refuse a model whose likelihoods get other values from the vector than from Cobaya."""
        states = self._codec.states(self.compress(output))
        if not (found := recorder.disagreement(states, point, exact)):
            return
        objects = set().union(*(recorder.left_out[name] for name in self._split.serving))
        if objects:
            cause = f"These are not numbers, and cannot be emulated: {', '.join(sorted(objects))}"
        else:
            cause = (
                "A likelihood must request all that it reads (spectra, multipoles, k_max), and a "
                "theory must keep its results in `state`"
            )
        raise InputError(f"On the recorded results of {', '.join(self.slow)}, {found[1]}. {cause}.")


def _rebuild(
    kind: type[Cobaya], info: Mapping[str, Any], slow: list[str], options: Mapping[str, Any]
) -> Cobaya:
    stay_alone()  # an executor's process may have inherited the variables of a launcher
    return kind(info, slow, **options)


def recorded_choice(info: Mapping[str, Any], record: Mapping[str, Any]) -> list[str] | None:
    """The components that `describe` gave as emulated, if the input still has the same ones."""
    return record.get("emulated") if record.get("components") == _digest(info) else None


def _digest(info: Mapping[str, Any]) -> str:
    text = as_text({block: info.get(block) for block in ("theory", "likelihood")})
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _warn(remarks: Any) -> None:
    for remark in remarks if mpi.is_main_process() else ():
        warnings.warn(remark, stacklevel=3)
