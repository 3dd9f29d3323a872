"""The checks of a `NeighborIndex`, against brute force."""

import numpy as np
from hypothesis import strategies as st

from layg._core.protocols import NeighborIndex
from layg._core.records import Array
from layg._core.registry import create
from layg.testing._kit import SCALES, SEEDS, examples, expect, expect_array, run, unchanged


def check_index(index: str | NeighborIndex) -> None:
    """It equals brute force after any insertions, keeps copies, and refuses too large a k."""
    run([equals_brute_force, keeps_copies, refuses_too_many_neighbors], create("index", index))


@examples(
    40,
    shrink=True,
    dimension=st.integers(1, 6),
    held=st.integers(0, 60),
    inserted=st.integers(0, 120),
    layout=st.sampled_from(["scattered", "sorted", "ties and duplicates"]),
    scale=SCALES,
    seed=SEEDS,
)
def equals_brute_force(
    index: NeighborIndex,
    *,
    dimension: int,
    held: int,
    inserted: int,
    layout: str,
    scale: float,
    seed: int,
) -> None:
    rng, total = np.random.default_rng(seed), held + inserted
    points = rng.normal(size=(total, dimension))
    if layout != "scattered":
        points = np.sort(points, axis=0) if layout == "sorted" else points.round()
    points = scale * points
    with unchanged(points):
        index.reset(points[:held])
        for size in range(held, total + 1):
            if size > held:
                index.insert(points[size - 1])
            if size and (size in (held, total) or rng.random() < 0.05):
                queries = np.vstack([points[size - 1], scale * rng.normal(size=(3, dimension))])
                _compare(index, points[:size], queries, int(rng.integers(1, size + 1)))


def keeps_copies(index: NeighborIndex) -> None:
    points = np.random.default_rng(0).normal(size=(20, 2))
    lent = points.copy()
    index.reset(lent[:-1])
    index.insert(lent[-1])
    lent[:] = 7.0
    _compare(index, points, points[-3:], len(points))


def refuses_too_many_neighbors(index: NeighborIndex) -> None:
    for size in (0, 3):
        index.reset(np.eye(size, 3))
        try:
            index.nearest(np.zeros((1, 3)), size + 1)
        except ValueError:
            continue
        raise AssertionError(f"with {size} points, k = {size + 1} must raise a ValueError")


def _compare(index: NeighborIndex, points: Array, queries: Array, k: int) -> None:
    with unchanged(queries):
        distances, rows = index.nearest(queries, k)
    expect_array("the distances", distances, (len(queries), k))
    expect_array("the numbers", rows, (len(queries), k), np.int64)
    true = np.linalg.norm(queries[:, None] - points, axis=2)
    expect(
        np.allclose(distances, np.sort(true)[:, :k], rtol=1e-9, atol=0),
        f"the distances are not those of the {k} nearest of {len(points)} points, in order",
    )
    expect(
        all(len(set(row) & set(range(len(points)))) == k for row in rows.tolist())
        and np.allclose(distances, np.take_along_axis(true, rows, 1), rtol=1e-9, atol=0),
        "the numbers are not those of distinct points at these distances",
    )
