"""Reads a pipeline's ini files with CosmoSIS's own parser."""

import configparser
import io
import os
import re
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from cosmosis import Inifile

from layg import InputError

_LOADING = threading.RLock()  # it changes the standard output, and the search path for modules
_LAST_LINES = 8  # of what was printed before an error


class Files(NamedTuple):
    """Their texts, with the includes and environment variables filled in."""

    params: str
    values: str
    priors: tuple[str, ...]
    folder: Path
    """The working directory, from which CosmoSIS takes every relative path."""


def read(path: str | os.PathLike[str]) -> Files:
    with input_errors():
        params = _open(os.fspath(path), "parameter file")
        for option in ("modules", "values"):
            if not params.get("pipeline", option, fallback=""):
                raise InputError(
                    f"{path} has no `{option}` in a section [pipeline]. Give the parameter file, "
                    "which you would give to `cosmosis`."
                )
        values = _open(params.get("pipeline", "values"), "values file")
        names = params.get("pipeline", "priors", fallback="").split()
        priors = tuple(_text(_open(name, "priors file")) for name in names)
        return Files(_text(params), _text(values), priors, Path.cwd())


def parse(text: str) -> Inifile:
    return Inifile(io.StringIO(text))


def advice(path: str) -> str:
    """What to do about a file that is not there."""
    if unset := re.search(r"\$\{?(\w+)", path):
        return f"Set the environment variable {unset[1]}."
    if Path(path).is_absolute():
        return "Correct its path."
    return f"Correct its path, or run layg where you run cosmosis: paths start from {Path.cwd()}."


@contextmanager
def input_errors() -> Iterator[None]:
    """Raise whatever goes wrong as an `InputError`. Of what CosmoSIS prints, show the warnings."""
    with _LOADING, tempfile.TemporaryFile("w+", errors="replace") as printed:
        try:
            with _output_to(printed.fileno()):
                yield
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            printed.seek(0)
            last = "".join(printed.readlines()[-_LAST_LINES:]).strip()
            raise InputError(_explain(error) + f"\nIt had printed:\n{last}" * bool(last)) from error
        printed.seek(0)
        sys.stderr.writelines(line for line in printed if "warning" in line.lower())


def _explain(error: BaseException) -> str:
    text = str(error).rstrip(".")
    if included := re.search("include non-existent file (.*)", text):
        return f"The included file {included[1]} is missing. {advice(included[1])}"
    kind = "" if isinstance(error, configparser.Error) else f"{type(error).__name__}: "
    return f"CosmoSIS cannot set up the pipeline: {kind}{text}."


@contextmanager
def _output_to(descriptor: int) -> Iterator[None]:
    """That of compiled modules too. The standard output is for tables, as from `layg ask`."""
    sys.stdout.flush()
    usual = os.dup(1)
    os.dup2(descriptor, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(usual, 1)
        os.close(usual)


def _open(name: str, kind: str) -> Inifile:
    if not Path(name).is_file():
        raise InputError(f"The {kind} {name} is missing. {advice(name)}")
    return Inifile(name, print_include_messages=False)


def _text(ini: Inifile) -> str:
    ini.write(text := io.StringIO())
    return text.getvalue()
