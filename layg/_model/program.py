"""A command as a theory."""

import copy
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from layg._core.errors import InputError
from layg._core.records import Array
from layg._model.external import External
from layg._model.rounding import rounded
from layg._model.templates import Placeholders
from layg._parallel import children
from layg._parallel.launch import unlaunched
from layg._parallel.remote import ended

# Fortran writes D for E, and leaves the letter out before an exponent of three digits.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[edq]([+-]?\d+)|([+-]\d{3}))?", re.IGNORECASE)
# In a fixed format, a minus sign may be all that parts two numbers.
_BETWEEN = re.compile(r"[\s,;=:()\[\]]+|(?<=\d)(?=-\d*\.)")
_UNDEFINED = re.compile(r"[+-]?(nan|inf|infinity)|\*{3,}", re.IGNORECASE)
_ERROR_CHARACTERS = 400  # of the end of the error output, which a failure keeps


class Program(External):
    """Runs `command`, with no shell, in a new scratch folder for each call.

    `{name}` in an argument or a template becomes that slow parameter's value, at full precision.
    With a format, as in `{name:10.7f}`, the run stores and learns from the value that was written.
    `{{` and `}}` are plain braces. A file that an argument names is copied to the scratch folder,
    unless its path is absolute or begins with a dot. Whatever the command starts ends with it.

    Args:
        command: the program and its arguments.
        inputs: for each input file to write, its name and its template, as text or as a `Path`.
        read: a function from the scratch folder to the theory's output. By default the output is
            the numbers that the program prints. What it printed is in `stdout.txt` there.
    """

    def __init__(
        self,
        command: Sequence[str | os.PathLike[str]],
        *,
        inputs: Mapping[str, str | os.PathLike[str]] | None = None,
        read: Callable[[Path], Any] | None = None,
    ) -> None:
        if isinstance(command, str | os.PathLike) or not command:
            raise InputError(
                f'command must be a list such as ["./solver", "{{x}}"], not {command!r}.'
            )
        if not (read is None or callable(read)):
            raise InputError(f"read must be a function of the scratch folder, but is {read!r}.")
        program, *arguments = (
            os.fspath(part) if isinstance(part, os.PathLike) else str(part) for part in command
        )
        if not (
            found := shutil.which(Path(program).expanduser() if program[:1] == "~" else program)
        ):
            state = (
                "is not executable"
                if Path(program).is_file() and os.sep in program
                else "is not found"
            )
            raise InputError(
                f"The program {program} {state}. For one in this folder, write ./NAME."
            )
        self._templates = {name: _template(name, source) for name, source in (inputs or {}).items()}
        self._program, self._read = str(Path(found).absolute()), read
        self._arguments = [
            str(Path(part).absolute())
            if part.startswith(("./", "../")) and _is_file(part)
            else part
            for part in arguments
        ]
        plain = (
            part
            for part in self._arguments
            if not Path(part).is_absolute() and part not in self._templates
        )
        self._copies = {part: Path(part).absolute() for part in plain if _is_file(part)}
        self._placeholders: Placeholders | None = None

    def __repr__(self) -> str:
        return f"layg.Program({[self._program, *self._arguments]})"

    def __call__(self, slow: Array) -> Any:
        if not (placeholders := self._placeholders):
            raise InputError("A Program learns its parameters' names from a likelihood or a run.")
        values = dict(zip(placeholders.names, np.asarray(slow, float).tolist(), strict=True))
        values |= {name: rounded(values[name], form) for name, form in placeholders.formats.items()}
        fill = partial(placeholders.fill, values=values)

        with tempfile.TemporaryDirectory(prefix="layg-", ignore_cleanup_errors=True) as name:
            folder = Path(name)
            for place in (*self._copies, *self._templates):
                (folder / place).parent.mkdir(parents=True, exist_ok=True)
            for place, source in self._copies.items():
                shutil.copy(source, folder / place)
            for place, template in self._templates.items():
                (folder / place).write_text(fill(template), encoding="utf-8")
            self._run([self._program, *map(fill, self._arguments)], folder)
            if self._read:
                return self._read(folder)
            return self.numbers((folder / "stdout.txt").read_text("utf-8", "replace"))

    @staticmethod
    def numbers(text: str) -> Array:
        """The numbers in a text, Fortran's too. Words are passed over, and asterisks are NaN."""
        found = []
        for word in _BETWEEN.split(text):
            if match := _NUMBER.fullmatch(word):
                found.append(float(f"{match[1]}e{match[2] or match[3] or 0}"))
            elif _UNDEFINED.fullmatch(word):
                found.append(np.nan)
        return np.array(found)

    def _run(self, command: list[str], folder: Path) -> None:
        with (
            (folder / "stdout.txt").open("wb") as out,
            (folder / "stderr.txt").open("wb") as errors,
        ):
            status = children.run(
                command,
                cwd=folder,
                env=unlaunched(),
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=errors,
            )
        silent = not (self._read or (folder / "stdout.txt").stat().st_size)
        if status or silent:
            tail = " ".join((folder / "stderr.txt").read_text("utf-8", "replace").split())[
                -_ERROR_CHARACTERS:
            ]
            detail = " and printed nothing" * (not status) + f": {tail}" * bool(tail)
            crash = ended(Path(self._program).name, status, detail)
            raise crash if status < 0 else RuntimeError(str(crash))


def bound(theory: Any, names: list[str]) -> Any:
    """A `Program` that knows the slow parameters' names, or any other theory as it is."""
    if not isinstance(theory, Program):
        return theory
    if theory._placeholders and theory._placeholders.names == names:
        return theory
    theory = copy.copy(theory)
    theory._placeholders = Placeholders([*theory._arguments, *theory._templates.values()], names)
    return theory


def formats(theory: Any) -> dict[str, str]:
    """How a bound `Program` rounds each parameter that it does. Another theory rounds none."""
    placeholders = theory._placeholders if isinstance(theory, Program) else None
    return placeholders.formats if placeholders else {}


def _template(name: str, source: str | os.PathLike[str]) -> str:
    if Path(name).is_absolute() or ".." in Path(name).parts:
        raise InputError(f"The input file {name} must lie inside the scratch folder.")
    try:
        return source if isinstance(source, str) else Path(source).read_text("utf-8-sig")
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"Cannot read the template for {name}: {error}") from None


def _is_file(text: str) -> bool:
    try:
        return Path(text).is_file()
    except OSError:  # too long for a name
        return False
