"""Keeps Cobaya's and layg's ideas of an MPI job alike. Cobaya alone would always start MPI."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from cobaya import mpi

_OPT_OUT = "LAYG_NO_MPI"


def follow_layg() -> None:
    """Call it before Cobaya does anything."""
    if os.environ.get(_OPT_OUT, "") not in ("", "0"):
        stay_alone()
    try:
        mpi.get_mpi()
    except RuntimeError:  # mpi4py is installed, but no MPI library is
        mpi.set_mpi_disabled()


def stay_alone() -> None:
    """Keep Cobaya from starting MPI. If it runs already, as under `cobaya-run`, it is left so."""
    if "mpi4py.MPI" not in sys.modules:
        mpi.set_mpi_disabled()


@contextmanager
def following_cobaya() -> Iterator[None]:
    """Under `cobaya-run --no-mpi`, the launched processes are independent for layg too."""
    if not mpi.is_disabled() or _OPT_OUT in os.environ:
        yield
        return
    os.environ[_OPT_OUT] = "1"
    try:
        yield
    finally:
        os.environ.pop(_OPT_OUT, None)
