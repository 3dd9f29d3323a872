"""The warm-up as ask and tell, and with a user's own acquisition."""

import numpy as np
import pytest

import layg
from layg._design.context import Context
from layg._design.design import Design
from layg._run.parts import Parts
from tests.runs import Theory, assert_right, metropolis, normal


def test_the_design_adds_to_pending_points_and_never_calls_the_theory():
    theory, rng = Theory(), np.random.default_rng(0)
    parts = Parts(normal(theory), layg.Learning(), rng)
    design = Design(Context(parts.emulated, parts.budget, 1, None, rng), explore=False)
    asked, late, overlaps = [], [], 0
    while len(batch := design.ask()) or late:
        assert theory.calls == asked
        overlaps += bool(len(batch) and late)
        assert not {tuple(point) for point in batch} & {tuple(point) for point in late}
        # The last point of each batch comes in only after the next request.
        now, late = [*late, *batch[:-1]], list(batch[-1:])
        for point in now:
            parts.evaluator.fetch(point)
            design.tell([point])
            asked.append(tuple(point))
    assert overlaps
    assert not design.findings.trouble


class AtRandom:
    def __init__(self, repeat=False):
        self.calls, self._repeat = 0, repeat

    def choose(self, candidates, count, rng):
        self.calls += 1
        free = np.setdiff1d(np.arange(len(candidates.points)), candidates.pending)
        return np.zeros(count + 1, int) if self._repeat else rng.choice(free, count, replace=False)


def test_a_users_acquisition_picks_the_points():
    acquisition = AtRandom()
    result = layg.Run(normal(), metropolis(), layg.Learning(acquisition=acquisition)).sample(seed=1)
    assert acquisition.calls
    assert_right(result.summary)


def test_a_faulty_acquisition_is_named():
    with pytest.raises(layg.InputError, match=r"AtRandom\.choose must return"):
        layg.Run(normal(), learning=layg.Learning(acquisition=AtRandom(repeat=True))).sample(seed=1)
