"""Which of the deep exact points beside a thin ridge are learned from."""

import numpy as np
import pytest

import layg
from layg._model.model import Model
from layg._surrogate.eta import Eta
from layg._surrogate.scores import Scores


class Rows:
    def __init__(self, inputs):
        self.inputs = inputs
        self.outputs = np.column_stack([inputs[:, 0], 1e4 * (inputs[:, 1] - inputs[:, 0])])

    def __len__(self):
        return len(self.inputs)


@pytest.mark.parametrize(
    ("hits", "misses_last", "learned"), [(8, False, True), (60, False, False), (60, True, True)]
)
def test_near_misses_count_only_while_the_ridge_is_lost(hits, misses_last, learned):
    parameters = [layg.Parameter(name, (-9, 9)) for name in "ab"]
    model = Model(layg.SplitLikelihood(parameters, lambda x: x, lambda y, _: -0.5 * y @ y))
    on, off = np.linspace([-1, -1], [1, 1], hits), np.linspace([-0.5, -0.4], [0.5, 0.6], 6)
    table = Rows(np.vstack([on, off] if misses_last else [off, on]))
    depths = Eta(model, table, Scores.empty(model).caught_up(model, table), {}).depths
    assert ((depths[-6:] if misses_last else depths[:6]) < 25).tolist() == [learned] * 6
