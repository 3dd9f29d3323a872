"""The warm-up with a user's own acquisition."""

import numpy as np
import pytest

import layg
from tests.runs import assert_right, metropolis, normal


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
