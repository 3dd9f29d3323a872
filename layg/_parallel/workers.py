"""Where exact calls are made, if not in the run's own process."""

from concurrent.futures import Executor
from dataclasses import KW_ONLY, dataclass

from layg._core.errors import InputError, check_count, check_positive
from layg._parallel.launch import is_alone


@dataclass(frozen=True)
class Workers:
    """`count` exact calls at a time, each in a process of its own or else on the `executor`.

    A call that crashes, exits or takes over `timeout` seconds is made again `retries` times, and
    then recorded as a failure at its point. An executor is not shut down, and a call that times out
    on one is only abandoned, though a `Program` is ended.
    """

    count: int
    _: KW_ONLY
    timeout: float | None = None
    retries: int = 1
    executor: Executor | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "count", check_count("The number of workers", self.count))
        object.__setattr__(self, "retries", check_count("retries", self.retries, least=0))
        if self.timeout is not None:
            check_positive("timeout", self.timeout)
        if self.executor is not None and not isinstance(self.executor, Executor):
            hint = " For a Dask client, give client.get_executor()." * hasattr(
                self.executor, "get_executor"
            )
            raise InputError(
                f"executor must be a concurrent.futures.Executor, but is {self.executor!r}.{hint}"
            )
        # Now, as a run would first wait for the other ranks, which may never come.
        if self.executor and not is_alone():
            raise InputError(
                "Use either workers or mpirun: the ranks already share the calls. If the other "
                "ranks serve the executor, set LAYG_NO_MPI=1."
            )
