"""A state comes back as it was, and a file can make nothing but plain data."""

import json
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import layg
from layg._core.saving import copied, pack, unpack
from layg._design.probes import BoundaryProbes

LEAVES = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text()
    | st.binary()
    | st.sets(st.integers())
    | arrays.arrays(st.sampled_from([float, np.int64, bool]), arrays.array_shapes(min_side=0))
)
TREES = st.recursive(
    LEAVES,
    lambda own: st.lists(own) | st.lists(own).map(tuple) | st.dictionaries(st.binary(), own),
    max_leaves=8,
)


def through_json(value):
    nodes, numbers = pack(value)
    return unpack(json.loads(json.dumps(nodes, allow_nan=False)), numbers)


@given(TREES)
def test_plain_data_come_back_equal(value):
    back = through_json(value)
    assert type(back) is type(value)
    np.testing.assert_equal(back, value)


def test_saved_classes_come_back_and_what_was_shared_still_is():
    points = np.arange(6.0).reshape(2, 3).T
    samples = layg.Samples(points, np.ones(3), np.zeros(3), log_evidence=layg.Evidence(1.0, 0.1))
    back, same, counts = through_json([samples, points, Counter(a=2)])
    assert back.points is same
    assert (same.tolist(), same.flags.c_contiguous) == (points.tolist(), True)
    assert (back.log_evidence.error, counts.total()) == (0.1, 2)


def test_nothing_else_is_written_or_made():
    with pytest.raises(TypeError, match="function"):
        pack([lambda: 0])
    for nodes in (
        [["Popen", {"args": "ls"}]],
        [["array", "|O", [1]]],
        [["Evidence", {"value": 1}]],
    ):
        with pytest.raises((LookupError, ValueError)):
            unpack(nodes, bytes(8))


def test_a_copy_can_be_changed_by_itself():
    probes = BoundaryProbes()
    before, copy = pack(probes), copied([probes])[0]
    copy._mistakes.append(True)
    assert pack(probes) == before != pack(copy)
