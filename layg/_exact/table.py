"""The exact results that a process knows, in memory."""

from collections import ChainMap

import numpy as np

from layg._core.records import Array, Rows, key, keys
from layg._model.limits import check_training
from layg._model.rounding import Rounding

FAILED, UNKNOWN = -1, -2


class Table:
    """Rows of inputs and outputs that only ever grow, so that earlier views stay valid."""

    def __init__(self, inputs: int = 0, rounding: Rounding | None = None) -> None:
        self.rounding = Rounding((), {}) if rounding is None else rounding
        """Gives points as the theory sees them, which is how the rows hold them."""
        self.rows: dict[bytes, int] = {}
        """Each known point's row, or `FAILED`."""
        self.failures: dict[bytes, str] = {}
        self.aliases: dict[bytes, int] = {}
        """The same for each point that was asked for, and rounded to a known one."""
        self._inputs, self._outputs = np.empty((0, inputs)), np.empty((0, 0))
        self._count, self._floors = 0, (0, np.empty(0))

    def __len__(self) -> int:
        return self._count

    @property
    def inputs(self) -> Array:
        return self._inputs[: self._count]

    @property
    def outputs(self) -> Array:
        return self._outputs[: self._count]

    @property
    def failed_inputs(self) -> Array:
        points = [np.frombuffer(point) for point in self.failures]
        return np.array(points) if points else self._inputs[:0]

    def find(self, points: Array) -> Rows:
        """The row of each point (q, n), or `FAILED`, or `UNKNOWN`."""
        rows = ChainMap(self.rows, self.aliases) if self.aliases else self.rows
        return np.array([rows.get(own, UNKNOWN) for own in keys(points)], dtype=int)

    def output(self, point: Array) -> Array | None:
        """The output at a known point, or None if the theory failed there. Do not alter it."""
        own = key(point)
        row = self.rows[own] if own in self.rows else self.aliases[own]
        return None if row == FAILED else self._outputs[row]

    def keeping_sign(self, outputs: Array) -> Array:
        """These trial outputs (q, m), with each that has always been positive still so."""
        if self._floors[0] != self._count:
            self._floors = self._count, floors_of(self.outputs)
        return keeping_sign(outputs, self._floors[1])

    def check_room(self) -> None:
        """Raise if one more point would pass the limits."""
        check_training(self._count + 1, self._outputs.shape[1])

    def add(self, point: Array, output: Array) -> None:
        check_training(self._count + 1, len(output))
        if self._count == len(self._inputs):
            self._inputs = _enlarged(self._inputs, len(point))
            self._outputs = _enlarged(self._outputs, len(output))
        self._inputs[self._count], self._outputs[self._count] = point, output
        self.rows[key(point)] = self._count
        self._count += 1

    def arrange(self, inputs: Array) -> None:
        """Put these known points (k, n) first, in this order. Earlier views keep the old one."""
        first = self.find(inputs)
        if np.array_equal(first, np.arange(len(first))):
            return
        order = np.append(first, np.setdiff1d(np.arange(self._count), first))
        self._inputs = self._inputs[order]
        self._outputs = self._outputs[order]
        places = order.argsort()
        for rows in (self.rows, self.aliases):
            rows.update({point: int(places[row]) for point, row in rows.items() if row != FAILED})

    def alias(self, asked: Array, written: Array) -> None:
        """Let `find` and `output` answer for a point with the known one that it was rounded to."""
        if key(asked) not in self.rows:
            self.aliases[key(asked)] = self.rows[key(written)]

    def forget_failure(self, point: Array) -> None:
        if self.failures.pop(key(point), None) is not None:
            del self.rows[key(point)]

    def add_failure(self, point: Array, reason: str) -> None:
        self.rows[key(point)], self.failures[key(point)] = FAILED, reason


def floors_of(outputs: Array) -> Array:
    """Shape (m,): half the least of each output (N, m) that is always positive, and else -inf."""
    least = outputs.min(axis=0)
    return np.where(least > 0, least / 2, -np.inf)


def keeping_sign(outputs: Array, floors: Array) -> Array:
    """The outputs (q, m), with those that are not positive raised to their `floors_of`."""
    return np.where(outputs > 0, outputs, np.maximum(outputs, floors))


def _enlarged(rows: Array, width: int) -> Array:
    # The spare rows are not touched, so they take no memory yet.
    larger = np.empty((max(64, 2 * len(rows)), width))
    if len(rows):
        larger[: len(rows)] = rows
    return larger
