"""The published method's cost for each call, against the same sums in SciPy and NumPy.

Run it with `python -m benchmarks.kernels`.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from pykdtree.kdtree import KDTree
from scipy.spatial import cKDTree
from threadpoolctl import threadpool_limits

import layg
from benchmarks.table import Row, show
from layg import Array

DIMENSION, NEIGHBORS = 6, 56
ROUNDS, CALLS = 15, 200
TOLERANCE = 1e6  # so that every call is emulated


class PlainEmulator:
    """One gated local quadratic, with all that does not depend on the query done beforehand."""

    def __init__(self, inputs: Array, outputs: Array) -> None:
        self.center = inputs.mean(axis=0)
        self.matrix = np.linalg.inv(np.linalg.cholesky(np.cov(inputs.T)))
        self.whitened = (inputs - self.center) @ self.matrix.T
        self.tree = cKDTree(self.whitened)
        self.outputs = outputs
        self.first, self.second = np.triu_indices(DIMENSION)
        self.design = np.ones((NEIGHBORS, 1 + DIMENSION + len(self.first)))
        self.intercept = np.eye(self.design.shape[1])[0]

    def __call__(self, point: Array) -> Array:
        whitened = self.matrix @ (point - self.center)
        distances, rows = self.tree.query(whitened, NEIGHBORS)
        weights = 1 / distances
        if NEIGHBORS / weights.sum() > TOLERANCE:
            raise RuntimeError("The point was refused.")
        offsets, design = self.whitened[rows] - whitened, self.design
        design[:, 1 : 1 + DIMENSION] = offsets
        design[:, 1 + DIMENSION :] = offsets[:, self.first] * offsets[:, self.second]
        weighted = design * weights[:, None]
        shares = weighted @ np.linalg.solve(design.T @ weighted, self.intercept)
        prediction: Array = shares @ self.outputs[rows]
        return prediction


def race(
    ours: Callable[[Array], Any], theirs: Callable[[Array], Any], batches: Array
) -> tuple[float, str]:
    """The median ratio of processor times, with the two sides taking turns on each batch."""
    seconds = np.empty((len(batches), 2))
    for turn, batch in enumerate(batches):
        points = list(batch)
        for side in (0, 1) if turn % 2 else (1, 0):
            call = (ours, theirs)[side]
            start = time.process_time()
            for point in points:
                call(point)
            seconds[turn, side] = (time.process_time() - start) / len(points)
    fast, slow = 1e6 * np.median(seconds, axis=0)
    return float(np.median(seconds[:, 1] / seconds[:, 0])), f"{fast:.1f} µs against {slow:.1f} µs"


def emulated_call(size: int, outputs: int, target: float) -> Row:
    rng = np.random.default_rng(0)
    waves = rng.normal(scale=0.2, size=(DIMENSION, outputs))

    def function(points: Array) -> Array:
        return np.sin(points @ waves)

    inputs = rng.normal(size=(size, DIMENSION))
    plain = PlainEmulator(inputs, function(inputs))
    learning = layg.Learning.paper(min_points=size, tolerance=TOLERANCE)
    with layg.LearnAsYouGo(function, eta=lambda y: y[0], learning=learning) as learner:
        learner.add(inputs, plain.outputs)
        for point in rng.normal(size=(20, DIMENSION)):
            np.testing.assert_allclose(learner(point), plain(point), atol=1e-8)
        exact = learner.counts.exact
        ratio, detail = race(learner, plain, rng.normal(size=(ROUNDS, CALLS, DIMENSION)))
        if learner.counts.exact != exact:
            raise RuntimeError("Some of the timed calls were not emulated.")
    what = f"One emulated call, {size:,} points, {outputs} output{'s' * (outputs > 1)}"
    return Row(what, "cKDTree and NumPy", ratio, target, detail)


def neighbor_query(size: int) -> Row:
    rng = np.random.default_rng(0)
    points = rng.normal(size=(size, DIMENSION))
    ours, theirs = layg.create("index", "kdtree"), KDTree(points)
    ours.reset(points)
    batches = rng.normal(size=(ROUNDS, CALLS, 1, DIMENSION))
    check = batches[0, :, 0]
    np.testing.assert_array_equal(
        ours.nearest(check, NEIGHBORS)[1], theirs.query(check, NEIGHBORS)[1]
    )
    ratio, detail = race(
        lambda x: ours.nearest(x, NEIGHBORS), lambda x: theirs.query(x, NEIGHBORS), batches
    )
    return Row(
        f"One query of {NEIGHBORS} neighbours, {size:,} points", "pykdtree", ratio, 1.5, detail
    )


def measure() -> list[Row]:
    with threadpool_limits(1):
        return [
            emulated_call(10_000, outputs=1, target=6),
            emulated_call(150_000, outputs=1, target=6),
            emulated_call(10_000, outputs=618, target=5),
            neighbor_query(10_000),
            neighbor_query(150_000),
        ]


if __name__ == "__main__":
    show(measure())
