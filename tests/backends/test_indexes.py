"""Both indexes against brute force, and the shape of our tree."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import layg
from layg_backends.indexes import kdtree
from layg_backends.indexes._tree_building import AXIS, BUCKET, LINK, SIZE

both = pytest.mark.parametrize("name", ["kdtree", "pykdtree"])

LAYOUTS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "sorted": lambda rng, shape: np.sort(rng.normal(size=shape), axis=0),
    "reversed": lambda rng, shape: -np.sort(rng.normal(size=shape), axis=0),
    "ties": lambda rng, shape: rng.integers(0, 3, shape).astype(float),
    "duplicates": lambda rng, shape: rng.normal(size=(3, shape[1]))[rng.integers(0, 3, shape[0])],
    "identical": lambda rng, shape: np.ones(shape),
    "many scales": lambda rng, shape: rng.normal(size=shape) * 10 ** rng.uniform(-30, 30, shape),
}


def filled(name, points, at_once=0):
    index = layg.create("index", name)
    index.reset(points[:at_once])
    for point in points[at_once:]:
        index.insert(point)
    return index


def check_against_brute_force(index, points, queries, k):
    distances, numbers = index.nearest(queries, k)
    assert distances.shape == numbers.shape == (len(queries), k)
    assert (distances.dtype, numbers.dtype) == (np.float64, np.int64)
    every = cdist(queries, points)
    np.testing.assert_allclose(distances, np.sort(every)[:, :k], rtol=1e-13)
    np.testing.assert_allclose(distances, np.take_along_axis(every, numbers, 1), rtol=1e-13)
    assert (np.diff(distances) >= 0).all()
    assert (np.diff(np.sort(numbers)) > 0).all()


@both
@pytest.mark.parametrize("layout", LAYOUTS)
@given(
    size=st.integers(1, 12) | st.integers(BUCKET - 2, 6 * BUCKET),
    n=st.sampled_from([1, 2, 3, 6, 8, 9, 20]),
    at_once=st.floats(0, 1),
    share=st.floats(0, 1),
    seed=st.integers(0, 2**32),
)
def test_equals_brute_force(name, layout, size, n, at_once, share, seed):
    rng = np.random.default_rng(seed)
    points = LAYOUTS[layout](rng, (size, n))
    index = filled(name, points, int(at_once * size))
    queries = np.vstack([points[rng.integers(0, size, 3)], rng.normal(size=(3, n))])
    for k in {1, min(56, size), max(1, int(share * size))}:
        check_against_brute_force(index, points, queries, k)


@both
@given(st.lists(st.tuples(*[st.integers(-3, 3)] * 2), min_size=1, max_size=40))
def test_is_right_after_every_insertion(name, drawn):
    points = np.array(drawn, float)
    index = layg.create("index", name)
    for size, point in enumerate(points, 1):
        index.insert(point)
        check_against_brute_force(index, points[:size], points[:2] + 0.5, min(size, 5))


@both
def test_equals_brute_force_on_a_large_set(name):
    points = np.random.default_rng(0).normal(size=(20_200, 6))
    index = filled(name, points[:20_000], 16_000)
    check_against_brute_force(index, points[:20_000], points[20_000:], 56)


def walk(tree, node=0):
    """The depth and the points of a branch, whose sizes, boxes and cuts it checks."""
    link, size = tree._nodes[node, [LINK, SIZE]]
    if link < 0:
        depth, points = 0, tree._buckets[~link, :, :size].T
    else:
        (left_depth, left), (right_depth, right) = walk(tree, link), walk(tree, link + 1)
        axis = tree._nodes[node, AXIS]
        assert left[:, axis].max() <= tree._cuts[node] <= right[:, axis].min()
        depth, points = max(left_depth, right_depth), np.vstack([left, right])
    assert len(points) == size
    box = tree._boxes[node, :, : points.shape[1]]
    np.testing.assert_array_equal(box, [points.min(axis=0), points.max(axis=0)])
    return depth + 1, points


@pytest.mark.parametrize("layout", ["sorted", "reversed", "identical"])
def test_tree_stays_shallow_without_quadratic_work(layout, monkeypatch):
    moved, build = [], kdtree.build
    monkeypatch.setattr(kdtree, "build", lambda *a: (moved.append(len(a[5])), build(*a)))
    size = 40_000
    points = LAYOUTS[layout](np.random.default_rng(0), (size, 2))
    tree = filled("kdtree", points)
    balanced = np.log2(size / BUCKET) + 1
    assert walk(tree)[0] < 4 * balanced
    assert sum(moved) < size * balanced
    check_against_brute_force(tree, points, points[::4000], 12)


@both
def test_holds_a_copy_and_reads_any_array(name):
    points = np.random.default_rng(0).normal(size=(50, 3))
    given = points.copy()
    index = filled(name, given, 40)
    given[:] = 0
    points.flags.writeable = False
    for queries in (points, points[::2], points.astype(np.float32), points[:0]):
        check_against_brute_force(index, points, queries, 4)
    check_against_brute_force(filled(name, points, 30), points, points, 4)


@both
def test_reset_forgets(name):
    index = filled(name, np.ones((40, 2)))
    index.reset(np.eye(3))
    check_against_brute_force(index, np.eye(3), np.eye(3), 3)


@both
def test_distances_that_overflow_still_name_real_points(name):
    points = np.r_[0.0, 1e200 * np.arange(1, 400)][:, None]
    distances, numbers = filled(name, points, 390).nearest(np.ones((1, 1)), 3)
    np.testing.assert_array_equal(distances, [[1, np.inf, np.inf]])
    assert len(set(numbers[0]) & set(range(400))) == 3


@both
@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda index: index.nearest(np.zeros((1, 2)), 3), "3 neighbours among 2"),
        (lambda index: index.nearest(np.zeros((1, 2)), 0), "0 neighbours"),
        (lambda index: index.nearest(np.zeros((1, 3)), 1), "shape"),
        (lambda index: index.nearest(np.zeros(2), 1), "shape"),
        (lambda index: index.nearest(np.array([[0, 0], [0, np.nan]]), 1), "finite"),
        (lambda index: index.insert(np.array([0, np.inf])), "finite"),
        (lambda index: index.insert(np.zeros(3)), "shape"),
        (lambda index: index.reset(np.full((2, 2), np.nan)), "finite"),
    ],
)
def test_bad_input_is_refused_and_loses_nothing(name, mistake, message):
    index = filled(name, np.eye(2), 2)
    with pytest.raises(layg.InputError, match=message):
        mistake(index)
    check_against_brute_force(index, np.eye(2), np.eye(2), 2)
