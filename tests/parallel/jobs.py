"""What the ranks do in test_mpi.py. Each rank leaves what it saw in a file."""

import hashlib
import json
import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from mpi4py import MPI

import layg
from tests.runs import Theory, metropolis, normal

RANK, SIZE = MPI.COMM_WORLD.rank, MPI.COMM_WORLD.size
STRATEGIES = ("mpi_async", "mpi_collective", "files")


def digest(array):
    return hashlib.sha256(array.tobytes()).hexdigest()


def own_points(rank):
    """Unequal numbers, none a multiple of the batch."""
    return np.random.default_rng(rank).random((23 - 5 * rank, 2))


def wide(x):
    return x[0] + x[1] * np.arange(10_000)


class Recorder:
    """Notes what a strategy delivers, before layg drops any duplicate."""

    def __init__(self, name):
        self.inner, self.delivered = layg.create("sharing", name), []
        self.open, self.close = self.inner.open, self.inner.close

    def exchange(self, new):
        return self.note(self.inner.exchange(new))

    def synchronize(self):
        return self.note(self.inner.synchronize())

    def note(self, arrivals):
        self.delivered += [evaluation.point.tolist() for evaluation in arrivals]
        return arrivals


def share(name):
    def function(x):
        time.sleep(0.05 if RANK == 1 else 0)
        return wide(x)

    recorder = Recorder(name)
    learning = layg.Learning.paper(sharing=recorder, store=f"store_{name}")
    with layg.LearnAsYouGo(function, lambda y: y[0], learning) as f:
        for x in own_points(RANK):
            f(x)
    paid, everyone = f.counts.exact, np.vstack([own_points(rank) for rank in range(SIZE)])
    intact = all(np.array_equal(f(x), wide(x)) for x in everyone)
    return {"delivered": recorder.delivered, "intact": intact, "later": f.counts.exact - paid}


def sample(sampler, learning, out=None, **options):
    theory = Theory(lambda count, _: time.sleep(0.02 if RANK == 1 and count < 20 else 0))
    result = layg.Run(normal(theory), sampler, learning).sample(out, seed=1, **options)
    return {"summary": result.summary, "samples": digest(result.samples), "calls": theory.calls}


def fail_and_catch(name):
    """Rank 1 fails while the others are in the middle of a call."""

    def before(count, _):
        if count == 1 and RANK == 1:
            time.sleep(0.2)
            raise TypeError("only on rank 1")
        time.sleep(0.5 * (count == 1))

    theory, learning = Theory(before), layg.Learning.paper(sharing=name)
    try:
        layg.Run(normal(theory), metropolis(), learning).sample(f"failed_{name}", seed=1)
    except TypeError as error:
        return {"error": str(error), "calls": theory.calls}
    return None


def in_short_jobs():
    """Each job ends when rank 1 is about to make its fourth call."""

    def before(count, _):
        if count == 3 and RANK == 1:
            raise TypeError("out of time")

    calls, jobs = [], 0
    while jobs := jobs + 1:
        run = layg.Run(normal(theory := Theory(before)), metropolis())
        try:
            result = run.sample("short_jobs", seed=1, resume=True)
        except TypeError:
            calls += theory.calls
        else:
            break
    return {"samples": digest(result.samples), "calls": calls + theory.calls, "jobs": jobs}


def idle():
    """The share of a core that a rank uses while it waits for a slow one."""
    f = layg.LearnAsYouGo(wide, lambda y: y[0], layg.Learning.paper())
    wall, cpu = time.perf_counter(), time.process_time()
    time.sleep(RANK == 0)
    f.close()
    return (time.process_time() - cpu) / (time.perf_counter() - wall)


def with_coarse():
    theory, coarse = Theory(), Theory(gain=1.1)
    likelihood = normal(theory)
    likelihood.coarse = lambda slow: coarse(slow) + 1
    result = layg.Run(likelihood, metropolis()).sample("coarse", seed=1)
    seen = {"summary": result.summary, "samples": digest(result.samples), "calls": theory.calls}
    return seen | {"coarse": len(coarse.calls)}


def everything():
    seen = {}
    for name in STRATEGIES:
        seen[f"failure {name}"] = fail_and_catch(name)
        seen[f"share {name}"] = share(name)
    for name in (*STRATEGIES, "none"):
        learning = layg.Learning.paper(min_points=60, sharing=name)
        seen[f"run {name}"] = sample(metropolis(), learning, f"run_{name}")
    seen["again"] = sample(metropolis(), layg.Learning.paper(min_points=60, sharing=STRATEGIES[1]))
    seen["no learning"] = sample(metropolis(), None)
    seen["first"] = sample(metropolis(), layg.Learning(), "default")
    seen["second"] = sample(metropolis(), layg.Learning(), "default", force=True)
    seen["short jobs"] = in_short_jobs()
    seen["coarse"] = with_coarse()
    seen["idle"], seen["threads"] = idle(), os.environ["OMP_NUM_THREADS"]

    # Two functions that share a Learning, called at different rates, and never closed.
    learning = layg.Learning.paper(sharing=layg.create("sharing", "mpi_async"))
    pair = [layg.LearnAsYouGo(lambda x, k=k: k * wide(x), np.sum, learning) for k in (1, 2)]
    points = np.random.default_rng(0).random((15 + 30 * RANK, 2))
    seen["unmixed"] = all(np.array_equal(2 * pair[0](x), pair[1](x)) for x in points)
    return seen


def samplers(*names):
    """Small runs, above all for MultiNest, whose ranks spin as they wait and may share a core."""
    small, seen = {"ess": 400, "r_hat": 1.03, "live_points": 60, "efficiency": 0.8}, {}
    for name in names:
        try:
            default = layg.create("sampler", name)
            options = {option: small[option] for option in small if hasattr(default, option)}
            sampler = layg.create("sampler", name, **options)
        except layg.InputError as error:
            seen[name] = {"missing": str(error)}
        else:
            seen[name] = sample(sampler, layg.Learning(), name)
    return seen


def crash(where):
    """Rank 1 raises, and nobody catches it."""

    def fail():
        if RANK == 1:
            raise TypeError("only on rank 1")

    if where == "run":
        layg.Run(normal(Theory(lambda count, _: count == 3 and fail())), metropolis()).sample()
    else:
        f = layg.LearnAsYouGo(wide, lambda y: y[0], layg.Learning.paper())
        for x in own_points(RANK):
            f(x)
        fail()
        while True:
            f(own_points(RANK)[0])
            time.sleep(0.01)


if __name__ == "__main__":
    warnings.simplefilter("error", layg.TrustWarning)
    Path(f"rank_{RANK}.json").write_text(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
