"""Tells from the environment whether a launcher started this process, and only then starts MPI."""

import functools
import os
import re
import sys
from collections.abc import Mapping
from typing import Any

from layg._core.errors import InputError
from layg._parallel.futures import ranks_are_pooled

# Open MPI; MPICH and Intel MPI; MVAPICH; srun. A batch script has SLURM_NTASKS, but is no step.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
# PMIx and Cray's PALS give each process its rank, but not the number of ranks.
_RANKS = ("PMIX_RANK", "PALS_RANKID")
# What tells an MPI library which job to join. The user's own settings stay, and so do the rank
# within the node, by which a script may choose a GPU, and Slurm's allocation, which srun needs.
_MEMBERSHIP = re.compile(
    r"""PMI_ | PMIX_(?!MCA_|INSTALL_) | HYDI_ | PRTE_LAUNCHED | MPIRUN_(RANK|SIZE|NPROCS)
    | (OMPI|MV2)_COMM_WORLD_(RANK|SIZE)
    | OMPI_(APP_CTX_|ARGV|COMMAND|FILE_LOCATION|FIRST_RANKS|NUM_APP_CTX|UNIVERSE_|WORLD_)
    | OMPI_MCA_(ess|pmix$|initial_wdir|num_procs|orte_(app_|ess_|hnp_|jobfam_|launch$|local_daemon))
    | PALS_(APID|APINFO|FD|RANKID|SPOOL_DIR)
    | SLURM_(PMI|SRUN_COMM_|STEPID|STEP_(?!GPUS))""",
    re.VERBOSE,
)
_OPT_OUT = "If they are meant to be independent jobs, set LAYG_NO_MPI=1."


def launched_size(environment: Mapping[str, str] = os.environ) -> int | None:
    """How many ranks were launched: 1 without a launcher, and None if only MPI can tell."""
    if environment.get("LAYG_NO_MPI", "") not in ("", "0"):
        return 1
    for name in _SIZES:
        if environment.get(name, "").isdigit():
            is_shell = name.startswith("SLURM") and "SLURM_PTY_PORT" in environment
            return 1 if is_shell else max(1, int(environment[name]))
    return None if any(name in environment for name in _RANKS) else 1


def unlaunched(environment: Mapping[str, str] = os.environ) -> dict[str, str]:
    """The environment for a child, which would die if it tried to join MPI in its parent's name."""
    return {name: value for name, value in environment.items() if not _MEMBERSHIP.match(name)}


@functools.cache
def world() -> Any:
    """The communicator of all ranks, or None if this process is alone."""
    expected = launched_size()
    if expected == 1:
        return None
    launched = f"{expected or 'Several'} processes were launched together"
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:  # RuntimeError: no MPI library
        raise InputError(
            f"{launched}, but mpi4py cannot be used ({str(error).strip().splitlines()[0]}). "
            f'Install it from the clone of layg with: pip install ".[mpi]". {_OPT_OUT}'
        ) from None
    if not is_running():
        raise InputError(f"{launched}, but MPI is not initialised, or is finalised. {_OPT_OUT}")
    if expected not in (None, MPI.COMM_WORLD.size):
        raise InputError(
            f"{launched}, but MPI sees {MPI.COMM_WORLD.size}. Use the launcher of the MPI library "
            f"that mpi4py loads, which is {MPI.get_vendor()[0]}. {_OPT_OUT}"
        )
    return MPI.COMM_WORLD if MPI.COMM_WORLD.size > 1 else None


def is_alone() -> bool:
    """Whether no other rank would join this process in a run."""
    return ranks_are_pooled() or world() is None


def is_running() -> bool:
    """Whether MPI has been started, by anyone, and not yet finalised."""
    mpi = sys.modules.get("mpi4py.MPI")
    return bool(mpi and mpi.Is_initialized() and not mpi.Is_finalized())
