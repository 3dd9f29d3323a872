"""A run that is stopped, resumed or repeated pays for no exact call twice."""

import json
import signal
from dataclasses import asdict, replace

import numpy as np
import pytest

import layg
from tests.runs import (
    LAYG,
    Theory,
    assert_right,
    contents,
    finish,
    metropolis,
    normal,
    start,
    wait_for,
)


def interrupted_at(count):
    def interrupt(calls, _):
        if calls == count:
            raise KeyboardInterrupt

    return Theory(interrupt)


@pytest.mark.parametrize(
    ("options", "learning", "count"),
    [({}, None, 1200), ({"exact": True}, layg.Learning(), 400)],
    ids=["no learning", "exact"],
)
def test_a_run_that_pays_for_its_whole_path_is_replayed(tmp_path, options, learning, count):
    sampler = metropolis(**options)
    whole = layg.Run(normal(), sampler, learning).sample(seed=3)
    with pytest.raises(KeyboardInterrupt):
        layg.Run(normal(interrupted_at(count)), sampler, learning).sample(tmp_path, seed=3)
    assert json.loads((tmp_path / "progress.json").read_text())["exact"] == count + 1
    assert (tmp_path / "partial" / "chain_1.txt").exists()

    resumed = layg.Run(normal(), sampler, learning).sample(tmp_path, resume=True)
    np.testing.assert_array_equal(resumed.samples, whole.samples)
    assert resumed.summary["calls"]["exact"] == whole.summary["calls"]["exact"] - count + 1
    assert not (tmp_path / "partial").exists()


@pytest.mark.parametrize("count", [2, 12])
def test_a_learning_run_carries_on_from_its_store(tmp_path, count):
    first, second = interrupted_at(count), Theory()
    with pytest.raises(KeyboardInterrupt):
        layg.Run(normal(first), metropolis()).sample(tmp_path, seed=3, resume=True)
    with pytest.raises(layg.InputError, match="--resume"):
        layg.Run(normal(), metropolis()).sample(tmp_path)
    result = layg.Run(normal(second), metropolis()).sample(tmp_path, resume=True)
    assert_right(result.summary)
    assert result.summary["seed"] == 3
    whole = Theory()
    unbroken = layg.Run(normal(whole), metropolis()).sample(seed=3)
    assert first.calls + second.calls == whole.calls
    np.testing.assert_array_equal(result.samples, unbroken.samples)


@pytest.fixture
def done(tmp_path):
    return layg.Run(normal(), metropolis()).sample(tmp_path, seed=1)


@pytest.mark.parametrize("learning", [layg.Learning(), None])
def test_resuming_a_finished_run_returns_its_result(tmp_path, learning):
    done = layg.Run(normal(), metropolis(), learning).sample(tmp_path, seed=1)
    before, theory = contents(tmp_path), Theory()
    again = layg.Run(normal(theory), metropolis(), learning).sample(tmp_path, resume=True)
    np.testing.assert_equal(*(asdict(replace(own, _lessons=None)) for own in (again, done)))
    assert (len(theory.calls), contents(tmp_path)) == (1, before)


def test_a_finished_result_is_not_passed_off_for_other_data_or_settings(tmp_path, done):
    shifted = layg.Run(normal(shift=1), metropolis()).sample(tmp_path, resume=True)
    assert_right(shifted.summary, shift=1)
    longer = layg.Run(normal(shift=1), metropolis(ess=3000)).sample(tmp_path, resume=True)
    assert longer.summary["ess"] > 2700 > shifted.summary["ess"]


def test_force_replaces_the_chains_and_keeps_the_store(tmp_path, done):
    store = contents(tmp_path / "store")
    (tmp_path / "notes.txt").write_text("mine")
    result = layg.Run(normal(), metropolis(chains=2)).sample(tmp_path, seed=2, force=True)
    assert sorted(path.name for path in tmp_path.glob("chain_*")) == ["chain_1.txt", "chain_2.txt"]
    assert store.items() <= contents(tmp_path / "store").items()
    assert (tmp_path / "notes.txt").exists()
    assert result.summary["calls"]["exact"] < done.summary["calls"]["exact"]


@pytest.mark.parametrize("how", ["force", "resume"])
@pytest.mark.parametrize(
    ("likelihood", "message"),
    [(normal(Theory(gain=1.001)), "is stored as"), (normal(names="ba"), r"\(a, b\).*\(b, a\)")],
)
def test_another_theory_changes_nothing(tmp_path, done, how, likelihood, message):
    before = contents(tmp_path)
    with pytest.raises(layg.InputError, match=message):
        layg.Run(likelihood, metropolis()).sample(tmp_path, **{how: True})
    assert contents(tmp_path) == before


def test_a_second_planck_run_on_a_full_store_is_nearly_free(tmp_path, planck_reference):
    from benchmarks.stand_in import stand_in

    learning = layg.Learning(store=tmp_path)
    first, second = (
        layg.Run(stand_in(seed), metropolis(), learning).sample(seed=seed) for seed in (1, 2)
    )
    assert first.trusted
    assert second.trusted
    assert second.summary["calls"]["exact"] <= 30
    assert layg.Store(tmp_path).read()[1].shape[1] == 619  # the theory's own outputs


STALLING = """
import os, signal, time
import layg
from tests.runs import Theory, metropolis, normal

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it

def stall(count, slow):
    if count == int(os.environ["STALL_AT"]):
        open("stalled", "w").close()
        time.sleep(200)

run = layg.Run(normal(Theory(stall)), metropolis())
"""


@pytest.mark.parametrize(
    ("number", "status"), [(signal.SIGKILL, -9), (signal.SIGTERM, 143), (signal.SIGINT, 130)]
)
def test_a_signal_costs_only_the_call_in_flight(tmp_path, number, status):
    (tmp_path / "config.py").write_text(STALLING)
    out, run = tmp_path / "chains" / "config", layg.Run(normal(), metropolis())
    process = start([*LAYG, "run", "config.py", "--seed", "1"], tmp_path, STALL_AT="9")
    try:
        wait_for((tmp_path / "stalled").exists, process)
        with pytest.raises(layg.InputError, match=f"Another run is live.*{process.pid}"):
            run.sample(out, resume=True)
    finally:
        process.send_signal(number)
    code, _, errors = finish(process)
    assert code == status
    assert errors.count("\n") == ("--resume" in errors) == (number != signal.SIGKILL)
    assert len(layg.Store(out / "store").read()[0]) == 9
    assert_right(run.sample(out, resume=True).summary)
