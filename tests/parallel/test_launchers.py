"""Workers, programs and pools in a process that mpiexec has started."""

import sys

import pytest

from tests.parallel.test_mpi import launch, mpiexec

BEGINNING = """
import concurrent.futures, multiprocessing, os, sys, layg
from tests.runs import normal

def fit(theory=None, workers=None):
    found = layg.Run(normal(theory), workers=workers).best_fit(seed=1)
    return f"{found.point['a']:.1f}"
"""

CHILDREN = """
from layg._model.program import bound
from layg._parallel.pool import open_pool

def size(_):
    from mpi4py import MPI
    return MPI.COMM_WORLD.size

if __name__ == "__main__":
    size(None)
    code = "from mpi4py.MPI import COMM_WORLD as world; world.rank or print(world.size)"
    solver = [sys.executable, "-c", code, "{a}"]
    sizes = [bound(layg.Program(start + solver), ["a"])([0]) for start in ([], sys.argv[1:])]
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as local:
        sizes += [[open_pool(size, layg.Workers(1, executor=e))(0)] for e in (None, local)]
    print([int(max(own)) for own in sizes])
"""

POOLED = """
from mpi4py.futures import MPICommExecutor

if __name__ == "__main__":
    with MPICommExecutor() as pool:
        if pool:
            print(fit(workers=layg.Workers(1, executor=pool)), fit(), pool.submit(fit).result())
"""

APART = """
from mpi4py import MPI

if MPI.COMM_WORLD.rank == 0:
    try:
        fit(workers=layg.Workers(1, executor=concurrent.futures.ThreadPoolExecutor()))
    except layg.InputError as error:
        print(error)
MPI.COMM_WORLD.barrier()
found = MPI.COMM_WORLD.gather(fit(workers=layg.Workers(1, timeout=60)))
if found:
    print(found)
"""

ROUNDED = """
import numpy as np
from layg._parallel.job import together
from layg._run.parts import Parts
from tests.exact.test_rounding import echo

with together() as team:
    evaluator = Parts(echo("/dev/null"), layg.Learning(), team).evaluator
    asked = np.array([[1.0001, 0], [2.0002, 0], [0.9998, 0], [3.0003, 0], [2.9996, 0]])
    evaluator.fetch(asked[team.rank])
    evaluator.pool()
    for point in asked[2:3] if team.rank else asked[3:]:
        evaluator.fetch(point)
    evaluator.pool()
    table = evaluator.table
    seen = team.allgather((table.outputs[table.find(asked), 0].tolist(), evaluator.spent))
    evaluator.close()
if team.rank == 0:
    print(seen)
"""


def output(ranks, script, folder, before=(), after=()):
    (folder / "script.py").write_text(BEGINNING + script)
    status, printed, errors = launch(ranks, [sys.executable, *before, "script.py", *after], folder)
    assert status == 0, errors
    return printed.strip()


def test_children_of_one_rank_can_start_mpi_or_launch_a_job_of_their_own(tmp_path):
    assert output(1, CHILDREN, tmp_path, after=[mpiexec(), "-n", 2]) == "[1, 2, 1, 1]"


@pytest.mark.parametrize("before", [[], ["-m", "mpi4py.futures"]])
def test_ranks_that_serve_a_pool_are_not_waited_for(tmp_path, before):
    assert output(2, POOLED, tmp_path, before) == "1.0 1.0 1.0"


def test_ranks_refuse_another_executor_at_once_but_take_a_time_limit(tmp_path):
    refusal, found = output(2, APART, tmp_path).splitlines()
    assert "LAYG_NO_MPI=1" in refusal
    assert found == "['1.0', '1.0']"


def test_every_rank_finds_the_rounded_points_that_any_asked_for(tmp_path):
    assert output(2, ROUNDED, tmp_path) == str([([1.0, 2.0, 1.0, 3.0, 3.0], 3)] * 2)
