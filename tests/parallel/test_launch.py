"""MPI is started under a launcher and nowhere else, and threads are shared out."""

import os
import socket
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import layg
from layg._parallel import launch
from layg._parallel.threads import divide_cores
from tests.runs import Theory, normal


@pytest.mark.parametrize(
    ("environment", "size"),
    [
        ({}, 1),
        ({"OMPI_COMM_WORLD_SIZE": "4", "PMIX_RANK": "2"}, 4),
        ({"PMI_SIZE": "3", "SLURM_STEP_NUM_TASKS": "1"}, 3),  # mpiexec within a Slurm job
        ({"PMIX_RANK": "0"}, None),
        ({"SLURM_NTASKS": "8", "SLURM_PROCID": "0"}, 1),  # a batch script
        ({"SLURM_NTASKS": "8", "SLURM_STEP_NUM_TASKS": "8"}, 8),  # srun
        ({"SLURM_STEP_NUM_TASKS": "8", "SLURM_PTY_PORT": "1"}, 1),  # a shell from srun --pty
        ({"PMI_SIZE": "3", "LAYG_NO_MPI": "1"}, 1),
    ],
)
def test_launchers_are_recognised(environment, size):
    assert launch.launched_size(environment) == size


def test_a_child_loses_its_place_in_the_job_but_keeps_the_allocation_and_settings():
    lost = "PMI_FD PMIX_RANK OMPI_COMM_WORLD_SIZE OMPI_MCA_ess PALS_RANKID SLURM_STEP_NUM_TASKS"
    kept = "SLURM_JOB_ID SLURM_MPI_TYPE OMPI_MCA_btl PMIX_MCA_gds OMPI_ALLOW_RUN_AS_ROOT PATH"
    environment = launch.unlaunched(dict.fromkeys(f"{lost} {kept}".split(), "4"))
    assert list(environment) == kept.split()
    assert launch.launched_size(environment) == 1


@pytest.mark.parametrize("usable", [False, True])
def test_ranks_that_mpi4py_cannot_join_are_refused(monkeypatch, usable):
    alone = SimpleNamespace(
        Is_initialized=lambda: True,
        Is_finalized=lambda: False,
        COMM_WORLD=SimpleNamespace(size=1),
        get_vendor=lambda: ("MPICH", ()),
    )
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "4")
    monkeypatch.setitem(sys.modules, "mpi4py", SimpleNamespace(MPI=alone) if usable else None)
    monkeypatch.setitem(sys.modules, "mpi4py.MPI", alone)
    with pytest.raises(layg.InputError, match="MPI sees 1" if usable else r"\.\[mpi\]"):
        launch.world.__wrapped__()


def blas_threads():
    return {
        library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"
    }


@pytest.mark.parametrize(("preset", "expected"), [("", "4"), ("7", "7")])
def test_cores_are_divided_among_the_ranks_that_share_them(monkeypatch, preset, expected):
    monkeypatch.setenv("OMP_NUM_THREADS", preset)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    others = [(socket.gethostname(), {8, 9}), ("another node", set(range(8)))]
    with threadpool_limits(7):
        divide_cores(SimpleNamespace(allgather=lambda own: [own, own, *others]))
        assert (os.environ["OMP_NUM_THREADS"], blas_threads()) == (expected, {int(expected)})


def test_the_theory_keeps_its_threads_while_ours_are_one():
    import scipy.linalg  # noqa: F401 (its BLAS must be under the limit too)

    inside, outside = set(), set()

    class Sampler:
        def sample(self, posterior, rng):
            points = posterior.starts(3, rng)
            outside.update(blas_threads())
            return layg.Samples(points, np.ones(3), posterior.log_posterior(points))

    with threadpool_limits(2):
        theory = Theory(lambda *_: inside.update(blas_threads()))
        layg.Run(normal(theory), Sampler(), learning=None).sample()
        assert (inside, outside, blas_threads()) == ({2}, {1}, {2})
