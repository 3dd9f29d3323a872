"""Makes one job's calls of the coarse model, and keeps them in a store of their own."""

import functools
import itertools
from pathlib import Path

import numpy as np

from layg._core.errors import InputError
from layg._core.records import Array, Evaluation, key
from layg._core.settings import Learning
from layg._design.guide import Use
from layg._model import chain
from layg._model.coarse import coarse_model, difference
from layg._parallel.team import broadcast
from layg._parallel.workers import Workers
from layg._run.parts import Parts
from layg._run.shortcut import Shortcut
from layg._store.archive import Archive
from layg._store.matching import Call, mismatch, survey

_FOLDER = "coarse"


class CoarseCalls:
    """For the run that has these `fine` parts. Every rank calls each method.

    A result that this run has stored is only recalled when it is asked for again. So a job that
    goes on takes the path of an unbroken one, and pays nothing for it.
    """

    def __init__(
        self, fine: Parts, workers: Workers | None, identity: str, shortcut: Shortcut | None
    ) -> None:
        self._fine, self._identity, self._counted = fine, identity, np.zeros(3)
        self._shortcut, self._left_out = shortcut, dict[bytes, Array | None]()
        learning = Learning(sharing="none")  # the ranks compute every batch together
        model = coarse_model(fine.model, shortcut)
        self.parts = Parts(model, learning, fine.team, None, workers, displayed=False)
        self.parts.caller.threads = fine.caller.threads
        fine.evaluator.closing.enter_context(self.parts.flight.watching())
        fine.evaluator.closing.callback(self.parts.evaluator.close)

    def open(self, use: Use) -> Use:
        """With all that the run has asked for so far, unless the coarse model has changed since."""
        evaluator, archive = self.parts.evaluator, self._fine.evaluator.archive
        if archive:
            once = functools.cache(lambda point: evaluator.check(np.frombuffer(point)))

            def call(point: Array) -> Evaluation:
                return once(key(point))

            folder = broadcast(self.parts.team, lambda: self._choose_store(archive.folder, call))
            evaluator.archive = Archive(folder, self._identity, replay=True)
            evaluator.open_store(call)
            evaluator.load()
            same = use.folder in ("", folder.name)
            use = use._replace(folder=folder.name, points=use.points if same else use.points[:0])
        self.outputs(use.points)
        evaluator.counts.repeated, earlier = 0, use.calls
        self._fine.journal.coarse = lambda: earlier + self.parts.journal.log.now().exact
        return use

    def outputs(self, slow: Array) -> tuple[Array, list[Array | None]]:
        """The points as they are written for it, and its outputs there. None where it fails."""
        evaluator, table = self.parts.evaluator, self.parts.evaluator.table
        written = table.rounding.slow(slow)
        new = {key(point): point for point in written if key(point) not in table.rows}
        if new:
            results = {key(own.point): own for own in evaluator.compute(np.array([*new.values()]))}
            evaluator.add(results[point] for point in new)
        return written, [table.output(point) for point in written]

    def pairs(self, slow: Array) -> tuple[Array, list[Array | None]]:
        """`outputs` at exact points. A chain's is not told the first stage's results there."""
        held = [self._held_out(point) for point in slow]
        written, own = slow.copy(), np.array([output is None for output in held], dtype=bool)
        written[own], outputs = self.outputs(slow[own])
        compress, rest = self.parts.model.compress, iter(outputs)
        return written, [next(rest) if output is None else compress(output) for output in held]

    def originals(self, slow: Array) -> list[Array | None]:
        """Its own outputs at those of these points where they are known, as in `pairs`."""
        evaluator = self.parts.evaluator
        known = {key(result.point): result.output for result in evaluator.results()}
        found = [known.get(key(point)) for point in evaluator.table.rounding.slow(slow)]
        held = map(self._held_out, slow)
        return [own if other is None else other for own, other in zip(found, held, strict=True)]

    def seconds(self, point: Array) -> float:
        """Those of one more call there, whose result is not kept."""
        return broadcast(self.parts.team, lambda: self.parts.evaluator.check(point).seconds)

    def check_form(self) -> None:
        """Raise if the two have both worked, and their outputs differ in form."""
        coarse, fine = self.parts, self._fine
        if not ((size := coarse.caller.theory.size) and (right := fine.caller.theory.size)):
            return
        if change := difference(coarse.model.structure, size, fine.model.structure, right):
            raise InputError(
                f"Its output must have the form of the theory's, but {change}. The exact calls so "
                "far are kept."
            )

    def counted(self, use: Use) -> Use:
        """With the calls since it was last counted. One that is recalled was a killed job's."""
        counts, table = self.parts.evaluator.liaison.totals()[0], self.parts.evaluator.table
        totals = np.array([counts.exact + counts.repeated, counts.failed, counts.exact_seconds])
        (calls, failed, seconds), self._counted = totals - self._counted, totals
        self._fine.model.calls += self.parts.model.calls
        self.parts.model.calls = 0
        return use._replace(
            points=np.reshape([*map(np.frombuffer, table.rows)], (-1, use.points.shape[1])),
            calls=use.calls + int(calls),
            failed=use.failed + int(failed),
            seconds=use.seconds + float(seconds),
        )

    def _held_out(self, point: Array) -> Array | None:
        if self._shortcut and key(point) not in self._left_out:
            theory = self.parts.caller.theory
            self.parts.evaluator.counts.exact += self._shortcut.leaves_out(point)
            self._left_out[key(point)] = theory.call(self._shortcut.left_out, point)[0].output
        return self._left_out.get(key(point))

    def _choose_store(self, inside: Path, call: Call) -> Path:
        """The first that is this coarse model's, or is empty. Any others are left as they are."""
        names = self.parts.model.slow_names
        first = f"{chain.FOLDER}/{self._shortcut.name}" if self._shortcut else _FOLDER
        for number in itertools.count(1):
            folder = inside / (first if number == 1 else f"{first}-{number}")
            if not mismatch(survey(folder), names, call, ""):
                return folder
        raise AssertionError
