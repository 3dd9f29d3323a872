"""Finds the MultiNest library, and loads pymultinest without its side effects."""

import ctypes
import importlib.util
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest import mock

from layg import InputError, Team

_SUFFIX = "dylib" if sys.platform == "darwin" else "so"
SERIAL, PARALLEL = f"libmultinest.{_SUFFIX}", f"libmultinest_mpi.{_SUFFIX}"


def folder() -> Path:
    """Where our build goes."""
    named = os.environ.get("LAYG_MULTINEST")
    return Path(named).expanduser().absolute() if named else Path(sys.prefix, "lib", "multinest")


def serial() -> ctypes.CDLL:
    try:
        return _load(SERIAL)
    except OSError as error:
        raise InputError(
            f"The MultiNest library cannot be loaded ({error}). Install it with `conda install -c "
            "conda-forge multinest`, or build it with `python -m layg_samplers.multinest`, which "
            "needs gfortran and LAPACK. The sampler 'dynesty' needs nothing but pip."
        ) from None


def parallel(team: Team) -> ctypes.CDLL | None:
    """The MPI build, if every rank has one that can serve this team. Every rank calls it."""
    if team.size == 1:
        return None
    started, library = ctypes.c_int(), None
    try:
        from mpi4py import MPI

        # MultiNest knows only the world. An MPI library other than mpi4py's has not been started.
        if team.communicator is not None and team.size == MPI.COMM_WORLD.size:
            library = _load(PARALLEL)
            library.MPI_Initialized(ctypes.byref(started))
    except (ImportError, OSError, AttributeError):
        pass
    return library if all(team.allgather(started.value)) else None


def wrapper(library: ctypes.CDLL) -> Any:
    """A private copy of the module `pymultinest.run`, which calls this library.

    The usual import starts MPI, and ends the process unless it finds each library by name. One
    that is loaded already does not count if its own name has a version, as conda-forge's has.
    """
    package = importlib.util.find_spec("pymultinest")
    path = Path((package and package.origin) or "").with_name("run.py")
    spec = importlib.util.spec_from_file_location(f"{__package__}._pymultinest", path)
    if not (spec and spec.loader):
        raise InputError(f"pymultinest is damaged: {path} cannot be loaded.")
    module: Any = importlib.util.module_from_spec(spec)
    modules: dict[str, Any] = sys.modules
    hidden = {"mpi4py": modules["mpi4py"]} if "mpi4py" in modules else {}
    modules["mpi4py"] = None
    try:
        with (
            _environment("PMIX_RANK", None),  # with it, pymultinest says that MPI is not in use
            mock.patch.object(ctypes, "cdll", SimpleNamespace(LoadLibrary=lambda _: library)),
        ):
            spec.loader.exec_module(module)
    finally:
        del modules["mpi4py"]
        modules.update(hidden)
    return module


def _load(name: str) -> ctypes.CDLL:
    """From the named folder or our build, else from the conda environment, else the system's."""
    prefixes = [str(folder()), os.environ.get("CONDA_PREFIX") or sys.prefix, sys.prefix]
    places = [folder(), *(Path(prefix, "lib") for prefix in prefixes)]
    # The MPI build is taken only from beside the serial one, as they must be of one version.
    place = next((place for place in places if (place / SERIAL).exists()), None)
    # Fortran reads this as it loads. Else a log file gets MultiNest's banner after our last line.
    with _environment("GFORTRAN_UNBUFFERED_PRECONNECTED", "y"):
        return ctypes.CDLL(str(place / name) if place else name)


@contextmanager
def _environment(name: str, value: str | None) -> Iterator[None]:
    """Set or, with None, remove a variable for the length of a block."""
    before = os.environ.pop(name, None)
    os.environ.update({} if value is None else {name: value})
    try:
        yield
    finally:
        os.environ.pop(name, None)
        os.environ.update({} if before is None else {name: before})
