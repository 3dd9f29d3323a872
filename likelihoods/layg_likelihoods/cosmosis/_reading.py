"""Reads a pipeline's ini files with CosmoSIS's own parser."""

import configparser
import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from cosmosis import Inifile

from layg import InputError
from layg_likelihoods.cosmosis._setup import quietly, setting_up


class Files(NamedTuple):
    """Their texts, with the includes and environment variables filled in."""

    params: str
    values: str
    priors: tuple[str, ...]
    folder: Path
    """The working directory, from which CosmoSIS takes every relative path."""


def read(path: str | os.PathLike[str]) -> Files:
    with input_errors(path := os.fspath(path)):
        params = _open(path, "parameter file", path)
        for option in ("modules", "values"):
            if not params.get("pipeline", option, fallback=""):
                raise InputError(
                    f"{path} has no `{option}` in a section [pipeline]. Give the parameter file, "
                    "which you would give to `cosmosis`."
                )
        values = _open(params.get("pipeline", "values"), "values file", path)
        names = params.get("pipeline", "priors", fallback="").split()
        priors = tuple(_text(_open(name, "priors file", path)) for name in names)
        return Files(_text(params), _text(values), priors, Path.cwd())


def parse(text: str) -> Inifile:
    return Inifile(io.StringIO(text))


def advice(path: str, ini: str = "") -> str:
    """What to do about a file that is not there. The parameter file may show where it is."""
    if unset := re.search(r"\$\{?(\w+)", path):
        return f"Set the environment variable {unset[1]}."
    if Path(path).is_absolute():
        return "Correct its path."
    for folder in Path(ini).absolute().parents if ini not in ("", path) else ():
        if (folder / path).is_file():
            return f"Paths start from the working directory, as for cosmosis: run layg in {folder}."
    return f"Correct its path, or run layg where you run cosmosis: paths start from {Path.cwd()}."


@contextmanager
def input_errors(ini: str = "") -> Iterator[None]:
    """Raise whatever goes wrong as an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(_explain(error, ini)) from error


def _explain(error: BaseException, ini: str) -> str:
    text = str(error).rstrip(".")
    if included := re.search("include non-existent file (.*)", text):
        return f"The included file {included[1]} is missing. {advice(included[1], ini)}"
    kind = "" if isinstance(error, configparser.Error) else f"{type(error).__name__}: "
    return f"CosmoSIS cannot set up the pipeline: {kind}{text}."


def _open(name: str, kind: str, ini: str) -> Inifile:
    if not Path(name).is_file():
        raise InputError(f"The {kind} {name} is missing. {advice(name, ini)}")
    with quietly(), setting_up():  # it announces each include within an include
        return Inifile(name, print_include_messages=False)


def _text(ini: Inifile) -> str:
    ini.write(text := io.StringIO())
    return text.getvalue()
