"""The checks of an `Acquisition`."""

import numpy as np
from hypothesis import strategies as st

from layg._core.protocols import Acquisition
from layg._core.records import Candidates
from layg._core.registry import create
from layg.testing._kit import SEEDS, examples, expect, expect_array, run, unchanged

_REPEATS = 8  # two choices of one row in thirty often agree by chance


def check_acquisition(acquisition: str | Acquisition) -> None:
    """It picks distinct rows that are not pending, and one seed gives one choice."""
    run([picks_free_rows], create("acquisition", acquisition))


@examples(
    30,
    size=st.sampled_from([1, 5, 20]),
    pending=st.sampled_from([0, 10]),
    unit=st.sampled_from([0.0, 1e-14, 1.0, 1e9]),
    seed=SEEDS,
)
def picks_free_rows(
    acquisition: Acquisition, *, size: int, pending: int, unit: float, seed: int
) -> None:
    rng = np.random.default_rng(seed)
    points = np.repeat(rng.normal(size=(15, 2)), 2, axis=0)  # particles often coincide
    weights = np.append(np.zeros(pending), rng.dirichlet(np.ones(30 - pending)))
    correlation = np.exp(-((points[:, None] - points) ** 2).sum(axis=2))
    arrays = points, weights, unit * rng.random(30), correlation
    candidates = Candidates(*arrays, np.arange(pending))
    with unchanged(*arrays):
        rows, *again = (
            acquisition.choose(candidates, size, np.random.default_rng(0)) for _ in range(_REPEATS)
        )
    expect_array("choose()", rows, (size,), np.int64)
    expect(np.isin(range(pending, 30), rows).sum() == size, "rows repeat, or are not free")
    same = all(np.array_equal(rows, other) for other in again)
    expect(same, "one seed gave two choices: draw only from rng")
