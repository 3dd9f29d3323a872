"""Enters exact results in a table, as the model's likelihood is to see them."""

from collections.abc import Iterable

import numpy as np

from layg._core.records import Array, Evaluation, key
from layg._exact.table import Table
from layg._model.model import Model

_ORIGINAL_NUMBERS = 2**24  # 128 MB


class Clerk:
    """The table holds each output after the model's `compress`."""

    def __init__(self, table: Table, model: Model | None, *, keep_originals: bool) -> None:
        self._table, self._model, self._keep = table, model, keep_originals
        self.originals: dict[bytes, Array] = {}
        """The theory's own outputs, as far as there is room, if the table holds compressed ones."""

    def add(self, evaluations: Iterable[Evaluation]) -> None:
        """Unless their points are there already."""
        for evaluation in evaluations:
            if key(evaluation.point) not in self._table.rows:
                self.enter(evaluation.point, self.compressed(evaluation), evaluation.failure)

    def enter(self, point: Array, output: Array | None, failure: str) -> None:
        """This output has been compressed."""
        table = self._table
        if output is None:
            table.add_failure(point, failure)
        elif self._model and self._model.rejects(point, output):
            table.add_failure(point, f"the theory returned {output[0]:g}, which means rejected")
        elif np.isfinite(output).all():
            table.add(point, output)
        else:
            table.add_failure(point, "the compressed output is not finite")

    def compressed(self, evaluation: Evaluation) -> Array | None:
        if evaluation.output is None or not self._model:
            return evaluation.output
        output = self._model.compress(evaluation.output)
        room = len(self.originals) * evaluation.output.size < _ORIGINAL_NUMBERS
        if output is not evaluation.output and self._keep and room:
            self.originals[key(evaluation.point)] = evaluation.output
        return output

    def results(self) -> list[Evaluation]:
        """The table's successes with the theory's own outputs, as far as those were kept."""
        if not self.originals:
            return list(map(Evaluation, self._table.inputs, self._table.outputs))
        kept = ((point, self.originals.get(key(point))) for point in self._table.inputs)
        return [Evaluation(point, output) for point, output in kept if output is not None]
