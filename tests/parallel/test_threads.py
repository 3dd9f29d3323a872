"""Executors whose workers have several threads."""

import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import layg
from layg._parallel.pool import ExecutorPool
from tests.runs import Theory, metropolis, normal


def test_each_thread_of_a_dask_worker_sets_up_each_runs_function_once():
    import distributed

    def remembering(factor):
        state = {"calls": 0}

        def function(x):
            state["x"], state["calls"] = x, state["calls"] + 1
            time.sleep(0.02)
            return factor * state["x"], threading.get_ident(), state["calls"]

        return function

    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with (
        distributed.Client(
            processes=False, host="127.0.0.1", protocol="tcp://", **options
        ) as client,
        ThreadPoolExecutor(4) as callers,
    ):
        pools = [ExecutorPool(remembering(k), client.get_executor(), None) for k in (2, 3)]
        replies = list(callers.map(lambda x: pools[x % 2](x), range(24)))
    assert [reply[0] for reply in replies] == [(2 + x % 2) * x for x in range(24)]
    for own in (replies[::2], replies[1::2]):
        for thread in {reply[1] for reply in own}:
            counts = sorted(count for _, other, count in own if other == thread)
            assert counts == list(range(1, len(counts) + 1))


def test_a_theory_that_threads_partly_overwrite_is_stopped(tmp_path):
    scratch, count, both = [], itertools.count(), threading.Barrier(2, timeout=20)

    def theory(slow):
        overlap = both.wait if next(count) < 2 else lambda: None
        scratch.append(slow[0])
        overlap()
        total = sum(scratch)
        overlap()
        scratch.remove(slow[0])
        return Theory()(slow) + total - slow[0]

    with ThreadPoolExecutor(2) as executor, pytest.raises(layg.ModelError, match="shared state"):
        workers = layg.Workers(2, executor=executor)
        layg.Run(normal(theory), metropolis(), workers=workers).sample(tmp_path, seed=1)
    assert not len(layg.Store(tmp_path / "store").read()[0])


def test_noise_is_not_taken_for_that():
    rng, lock = np.random.default_rng(0), threading.Lock()

    def theory(slow):
        with lock:
            return Theory()(slow) + 2e-3 * rng.standard_normal(2)

    with ThreadPoolExecutor(2) as executor, pytest.warns(layg.TrustWarning):
        workers, learning = layg.Workers(2, executor=executor), layg.Learning(max_exact_calls=6)
        layg.Run(normal(theory), learning=learning, workers=workers).best_fit(seed=1)
