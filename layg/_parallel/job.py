"""Joins the ranks of a job, and sees to it that an error on one of them ends them all."""

import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import TracebackType

from layg._core.errors import InputError
from layg._core.protocols import Team
from layg._parallel.launch import is_alone, is_running, launched_size, world
from layg._parallel.ranks import Halt, Ranks
from layg._parallel.team import Solo
from layg._parallel.threads import divide_cores

_ECHO = "_layg_echo"
_ECHO_SECONDS = 5  # time for the rank that failed to report first
_START_SECONDS = 10  # time for the other ranks to start MPI

_open: list[Ranks] = []
# These are kept for good, as MPI may still use their buffers. True if some rank never answered.
_failed: dict[Ranks, bool] = {}


def join() -> Team:
    """The ranks under a launcher, or else this process alone. End with `leave` or `give_up`."""
    if is_alone():
        return Solo()
    team = Ranks(world())
    _open.append(team)
    divide_cores(team)
    return team


def leave(team: Team) -> None:
    """Every rank must call it."""
    if isinstance(team, Ranks):
        team.close()
        _open.remove(team)


def give_up(team: Team, error: BaseException) -> BaseException:
    """Stop the other ranks, once they have stored the calls that they are making.

    It returns what to raise: this rank's own error, or else a copy of the one that stopped it.
    """
    if not isinstance(team, Ranks) or team not in _open:
        return error
    _open.remove(team)
    _failed[team] = True
    team.raise_alarm(None if is_echo(error) else error)
    errors, everyone = team.await_alarms()
    first = min(errors, default=team.rank)
    if first != team.rank:
        error = errors[first] if isinstance(error, Halt) else error
        setattr(error, _ECHO, True)
    error.add_note(f"On MPI rank {team.rank if team.rank in errors else first} of {team.size}")
    _failed[team] = not everyone and first == team.rank
    abort_at_exit_if_stuck(1)
    return error


@contextmanager
def together() -> Iterator[Team]:
    """A block that all ranks finish, or that raises on all of them."""
    team = join()
    try:
        yield team
        leave(team)
    except BaseException as error:
        if (cause := give_up(team, error)) is error:
            raise
        raise cause from None


def is_echo(error: BaseException) -> bool:
    """Whether another rank reports this error."""
    return isinstance(error, Halt) or hasattr(error, _ECHO)


def abort_at_exit_if_stuck(status: int) -> None:
    """MPI's orderly end would wait for ever for a rank that did not answer the alarm."""
    if any(_failed.values()):
        from mpi4py.run import set_abort_status

        set_abort_status(status)


def _end_job(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    """Show an uncaught exception and end every rank, as the others would wait for this one."""
    try:
        for team in _open:
            team.raise_alarm(None if is_echo(error) else error)
        if _open:
            give_up(_open[0], error)
        if is_echo(error):
            time.sleep(_ECHO_SECONDS)  # the rank that failed ends the job before this is over
        _show(kind, error, trace)
        sys.stdout.flush()
        sys.stderr.flush()
        time.sleep(0.2)  # a launcher drops the output that it has not passed on yet
    finally:
        _abort()


def _abort() -> None:
    if "mpi4py.MPI" not in sys.modules:
        # Some launchers overlook a rank that exits before it starts MPI, but none overlooks one
        # that a signal kills. Starting MPI waits for the others, who may never come.
        alarm = getattr(signal, "alarm", lambda _: 0)  # Windows has none
        alarm(_START_SECONDS)
        with suppress(InputError):
            world()
        alarm(0)
    if is_running():
        sys.modules["mpi4py.MPI"].COMM_WORLD.Abort(1)


# On import, as a rank may fail while it builds its likelihood. This does not start MPI.
_show = sys.excepthook
if launched_size() != 1:
    sys.excepthook = _end_job
