"""The store keeps every sound record, whatever happens to its files."""

import errno
import os
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import layg
from layg._store import records

INPUTS = np.random.default_rng(0).normal(size=(6, 2))
OUTPUTS = np.column_stack([INPUTS.sum(axis=1), INPUTS * 1e-300])
RECORD = 16 + 17 + 8 * 5  # the frame, the record's own start, and the numbers


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    layg.Store(folder).add(INPUTS, OUTPUTS, names=["a", "b"])
    return next(folder.iterdir()).read_bytes()


@pytest.fixture(scope="module")
def reopen(tmp_path_factory):
    folder = tmp_path_factory.mktemp("altered")

    def reopen(data):
        (folder / "altered.layg").write_bytes(data)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            inputs, outputs = layg.Store(folder).read()
        return inputs.tolist(), outputs.tolist(), [str(warning.message) for warning in caught]

    return reopen


def test_what_is_added_is_read_back_exactly_and_once(tmp_path):
    store = layg.Store(tmp_path / "new" / "store")
    store.add(INPUTS[:4], OUTPUTS[:4], names=["a", "b"])
    store.add(INPUTS[2:], OUTPUTS[2:])
    inputs, outputs = layg.Store(store).read()
    np.testing.assert_array_equal(inputs, INPUTS)
    np.testing.assert_array_equal(outputs, OUTPUTS)
    assert store.names == ["a", "b"]


@settings(max_examples=300)
@given(data=st.data())
def test_a_store_cut_at_any_byte_opens_with_its_whole_records(whole, reopen, data):
    cut = data.draw(st.integers(0, len(whole)))
    kept = max(0, len(INPUTS) - -(-(len(whole) - cut) // RECORD))
    assert reopen(whole[:cut]) == (INPUTS[:kept].tolist(), OUTPUTS[:kept].tolist(), [])


@settings(max_examples=300)
@given(data=st.data(), flip=st.integers(1, 255))
def test_a_changed_byte_is_reported_and_costs_only_its_record(whole, reopen, data, flip):
    place = data.draw(st.integers(0, len(whole) - 1))
    damaged = bytearray(whole)
    damaged[place] ^= flip
    sound = np.arange(len(INPUTS)) != len(INPUTS) - 1 - (len(whole) - 1 - place) // RECORD
    inputs, outputs, reports = reopen(damaged)
    assert (inputs, outputs) == (INPUTS[sound].tolist(), OUTPUTS[sound].tolist())
    assert len(reports) == 1
    assert "altered.layg is damaged" in reports[0]


def test_zeros_left_by_a_power_cut_are_a_torn_end(whole, reopen):
    assert reopen(whole + bytes(4096)) == (INPUTS.tolist(), OUTPUTS.tolist(), [])


def test_a_record_that_is_still_being_written_is_given_later(whole, tmp_path):
    store, path = layg.Store(tmp_path), tmp_path / "growing.layg"
    given = []
    for end in [*range(0, len(whole), 7), len(whole)]:
        path.write_bytes(whole[:end])
        given += [evaluation.point for evaluation in store.updates()]
    np.testing.assert_array_equal(given, INPUTS)


def test_a_newer_format_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(records, "FORMAT", 2)
        layg.Store(tmp_path).add(INPUTS, OUTPUTS)
    with pytest.raises(layg.InputError, match="format 2"):
        layg.Store(tmp_path).read()


def test_a_full_disk_gives_a_clear_error_and_spoils_nothing(tmp_path, monkeypatch):
    f = layg.LearnAsYouGo(lambda x: x.sum(), learning=layg.Learning.paper(store=tmp_path))
    f(INPUTS[0])
    write, room = os.write, [20]

    def fill_up(descriptor, data):
        if not room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(descriptor, data[: room.pop()])

    with monkeypatch.context() as patch:
        patch.setattr(os, "write", fill_up)
        with pytest.raises(layg.InputError, match=r"No space left.*safe"):
            f(INPUTS[1])
    f(INPUTS[2])
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(layg.Store(tmp_path).read()[0], INPUTS[[0, 2]])


@pytest.mark.parametrize(
    ("inputs", "outputs", "names", "message"),
    [
        (INPUTS, OUTPUTS[1:], None, "must have shapes"),
        (INPUTS, OUTPUTS[:, 1:], None, "2 inputs and 3 outputs"),
        (INPUTS, OUTPUTS * np.nan, None, "finite"),
        (INPUTS, "text", None, "arrays of numbers"),
        (INPUTS, OUTPUTS, ["b", "a"], "is for"),
        (INPUTS, OUTPUTS, ["a"], "must list 2"),
    ],
)
def test_results_that_do_not_fit_are_refused(tmp_path, inputs, outputs, names, message):
    store = layg.Store(tmp_path)
    store.add(INPUTS, OUTPUTS, names=["a", "b"])
    with pytest.raises(layg.InputError, match=message):
        store.add(inputs, outputs, names)
    assert len(list(tmp_path.iterdir())) == 1


def test_a_wrong_path_is_not_taken_for_an_empty_store(tmp_path):
    layg.Store(tmp_path / "store").add(INPUTS, OUTPUTS)
    with pytest.raises(layg.InputError, match="no store"):
        layg.Store(tmp_path / "stroe").read()
    with pytest.raises(layg.InputError, match="run's folder"):
        layg.Store(tmp_path).read()
