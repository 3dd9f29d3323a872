"""What must be known of `mpi4py.futures`, which has no public way to tell it."""

import sys
from concurrent.futures import Executor


def ranks_are_pooled() -> bool:
    """Whether the launched ranks serve a pool, or lead one, and so will never join a run."""
    if not (core := sys.modules.get("mpi4py.futures._core")):
        return False
    if getattr(core, "SharedPool", None):  # python -m mpi4py.futures
        return True
    # A pool has a thread that is named after its function. Those that spawn have longer names.
    managers = list(getattr(core, "THREADS_QUEUES", ()))
    if any(thread.is_alive() and thread.name.endswith("(_manager)") for thread in managers):
        return True  # MPICommExecutor
    try:
        sys.modules["mpi4py.futures"].get_comm_workers()
    except RuntimeError:  # this is no task of a pool's
        return False
    return True


def has_lost_manager(executor: Executor) -> bool:
    """Whether it is an `MPIPoolExecutor` whose thread has died. Its futures then never end."""
    if not isinstance(executor, getattr(sys.modules.get("mpi4py.futures"), "MPIPoolExecutor", ())):
        return False
    thread = getattr(getattr(executor, "_pool", None), "thread", None)
    return bool(thread and not thread.is_alive())
