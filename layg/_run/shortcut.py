"""A chain's coarse model: its later stages, run on an emulator of its first."""

import functools
import hashlib
from typing import Any

import numpy as np

from layg._core.protocols import Emulator
from layg._core.records import Array, TrainingSet, key
from layg._core.registry import create
from layg._model.chain import Chain, chain_of
from layg._results.fitted import Misfit
from layg._run.parts import Parts

_SPARE = 3  # points beyond those of a plane, before one that is left out says anything


class Shortcut:
    """From the table's first rows, which have these `depths`. Every rank creates one."""

    def __init__(self, parts: Parts, depths: Array) -> None:
        self._likelihood, slow = parts.model.likelihood, parts.evaluator.table.inputs[: len(depths)]
        columns, found = self._chain.columns, dict[int, Array]()
        own = {
            row: first
            for row, point in enumerate(slow)
            if (first := self._chain.kept(point)) is not None
        }
        for share in parts.team.allgather(own):  # without a folder, each rank has only its own
            found |= share
        rows = [row for row in sorted(found) if len(found[row]) == len(found[min(found)])]
        rows = list({key(slow[row, columns]): row for row in rows}.values())
        self._coordinates = parts.model.slow_coordinates.around(slow)
        self._inputs = self._coordinates.forward(slow[rows]).take(columns, 1)
        self._outputs, self._depths = np.array([found[row] for row in rows]), depths[rows]
        self._places = {key(point): place for place, point in enumerate(self._inputs)}
        self.name = hashlib.sha256(self._inputs.tobytes() + depths.tobytes()).hexdigest()[:8]
        """Another one gives other results."""

    @property
    def sound(self) -> bool:
        """Whether it has the points for a plane."""
        return len(self._inputs) > len(self._chain.columns)

    def __call__(self, point: Array) -> Any:
        return self._chain.finish(point, self._emulator.query(self._located(point)).predict()[0])

    def leaves_out(self, point: Array) -> bool:
        """Whether it was fitted to this point, and to enough others."""
        enough = len(self._inputs) > len(self._chain.columns) + _SPARE
        return enough and key(self._located(point)[0]) in self._places

    def left_out(self, point: Array) -> Any:
        """Its output at a point that it was fitted to, as if it had not been. Else None.

        At those points it is exact, which would hide its errors from the correction.
        """
        if not self.leaves_out(point):
            return None
        place = self._places[key(self._located(point)[0])]
        first = self._emulator.leave_out(np.array([place])).predict()[0]
        return self._chain.finish(point, first) if np.isfinite(first).all() else None

    def __getstate__(self) -> dict[str, Any]:
        return {name: own for name, own in vars(self).items() if name != "_emulator"}

    @property
    def _chain(self) -> Chain:
        chain = chain_of(self._likelihood)
        assert chain
        return chain

    @functools.cached_property
    def _emulator(self) -> Emulator:
        emulator: Emulator = create("emulator", "adaptive")
        misfit = Misfit(self._outputs[np.argsort(self._depths)[: 2 * self._inputs.shape[1] + 2]])
        emulator.fit(TrainingSet(self._inputs, self._outputs, misfit, self._depths))
        return emulator

    def _located(self, point: Array) -> Array:
        return self._coordinates.forward(point[None]).take(self._chain.columns, 1)
