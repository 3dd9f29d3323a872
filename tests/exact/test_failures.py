"""Each kind of failure, with no workers."""

import sys

import numpy as np
import pytest

import layg
from tests.runs import LAYG, MEANS, SDS, Theory, assert_right, finish, metropolis, normal, start

CONFIG = """
import ctypes, os, pathlib, layg
from tests.runs import MEANS, SDS, Theory, metropolis, normal

def before(count, slow):
    if {fatal}:
        pathlib.Path("died").write_text(repr(slow.tolist()))
        {death}

run = layg.Run(normal(Theory(before)), metropolis())
"""


def sample(theory, *arguments, **options):
    return layg.Run(normal(theory), metropolis()).sample(*arguments, seed=1, **options)


@pytest.mark.parametrize("error", [OSError(116, "Stale file handle"), RuntimeError("no licence")])
def test_a_passing_failure_costs_a_retry_and_cuts_nothing(tmp_path, error):
    calls = []

    def before(count, slow):
        calls.append(1)
        if len(calls) % 5 == 0:
            raise error

    summary = sample(Theory(before), tmp_path).summary
    assert_right(summary)
    assert summary["calls"]["failed"] == len(calls) // 5 > 0
    assert layg.Store(tmp_path / "store").failures() == []


def test_an_outage_stops_the_run_soon_and_is_not_believed_on_resuming(tmp_path):
    failures = []

    def before(count, slow):
        if count >= 20:
            failures.append(1)
            raise OSError(28, "No space left on device")

    with pytest.raises(layg.ModelError, match=r"fails everywhere.*No space left"):
        sample(Theory(before), tmp_path)
    assert len(failures) < 25
    summary = sample(Theory(), tmp_path, resume=True).summary
    assert_right(summary)
    assert not summary["failed_points"]


@pytest.mark.parametrize(
    "fail", [lambda y: None, lambda y: y[:1], lambda y: y[:0], lambda y: sys.exit(0)]
)
def test_nothing_or_too_little_or_an_exit_in_a_far_tail_is_a_failed_point(fail):
    inner = Theory()
    summary = sample(lambda x: fail(inner(x)) if x[0] > MEANS[0] + 4 * SDS[0] else inner(x)).summary
    assert summary["trusted"]
    assert summary["failed_points"]
    assert_right(summary)


@pytest.mark.filterwarnings("ignore:The theory failed")
@pytest.mark.parametrize("sentinel", [-1e30, -1e90])
def test_a_huge_negative_value_rejects_as_minus_infinity_does(sentinel):
    def run(rejected):
        parameters = [layg.Parameter(name, (-8, 8), start=0, width=1) for name in "ab"]
        likelihood = layg.SplitLikelihood(
            parameters, lambda x: rejected if x[0] > 1.5 else -0.5 * x @ x
        )
        return layg.Run(likelihood, metropolis()).sample(seed=1)

    assert np.array_equal(run(sentinel).samples, run(-np.inf).samples)


def command(folder):
    return finish(
        start([*LAYG, "run", "config.py", "--out", "out", "--seed", 1, "--resume"], folder)
    )


@pytest.mark.parametrize("death", ["ctypes.CDLL(None).exit(0)", "ctypes.string_at(0)"])
def test_a_death_is_no_success_and_does_not_repeat_on_resuming(tmp_path, death):
    (tmp_path / "config.py").write_text(
        CONFIG.format(fatal="slow[0] > MEANS[0] + 4 * SDS[0]", death=death)
    )
    assert command(tmp_path)[0] != 0
    point = (tmp_path / "died").read_text()
    status, _, errors = command(tmp_path)
    assert status == 0, errors
    assert point in [repr(e.point.tolist()) for e in layg.Store(tmp_path / "out/store").failures()]


def test_a_kill_from_outside_is_no_fault_of_its_point(tmp_path):
    config = CONFIG.format(
        fatal="count == 15 and not os.path.exists('died')", death="os.kill(os.getpid(), 9)"
    )
    (tmp_path / "config.py").write_text(config)
    assert command(tmp_path)[0] != 0
    assert command(tmp_path)[0] == 0
    store = layg.Store(tmp_path / "out/store")
    assert store.failures() == []
    assert (tmp_path / "died").read_text() in map(repr, store.read()[0].tolist())
