"""The folder that keeps a theory's exact results."""

import os
import secrets
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from layg._core.errors import InputError
from layg._core.records import Array, Evaluation, key
from layg._model.limits import check_slow, check_training
from layg._model.structure import Node
from layg._store.records import SUFFIX, Reader, Writer
from layg._store.view import Filed, View, forms_in

# What one process adds by hand is taken to come from one theory, and is checked as one.
ADDED = "added-"
_ORIGIN = ADDED + secrets.token_hex(8)


class Store:
    """A theory's exact results on disk: its own outputs, before any `compress`.

    A run keeps one in `store` under its folder, unless `Learning(store=...)` names another.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike) or path == "":
            raise InputError(f"A store needs the path of a folder, but got {path!r}.")
        self.path = Path(path).expanduser().absolute()
        self._followed: dict[Path, Reader] = {}

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return f"layg.Store({str(self.path)!r})"

    @property
    def names(self) -> list[str] | None:
        """The slow parameters, in order. None if nothing that is stored was given names."""
        named = (reader.header.get("names") for reader, _ in first_successes(self.path))
        return next(filter(None, named), None)

    def read(self) -> tuple[Array, Array]:
        """The inputs (N, n) and outputs (N, m) of the calls that succeeded, each point once.

        The outputs are in the order of the store's first theory. Calls of a theory that returned
        only some of them are left out.
        """
        return self._read(None)

    def _read(self, form: Node | None) -> tuple[Array, Array]:
        view = View(form, stored_forms(self.path))
        results = (view.read(e, e.form) for e in self._everything() if e.output is not None)
        found = {key(e.point): e for e in results if e}
        if not found:
            return np.empty((0, 0)), np.empty((0, 0))
        if len({(e.point.shape, np.shape(e.output)) for e in found.values()}) > 1:  # type: ignore[arg-type]
            raise InputError(f"The store {self.path} mixes the files of different theories.")
        inputs, outputs = zip(*((e.point, e.output) for e in found.values()), strict=True)
        return np.array(inputs), np.array(outputs)

    def failures(self) -> list[Evaluation]:
        """The calls that failed, each with its `point` and its `failure`, unless since redone."""
        failed, succeeded = dict[bytes, Evaluation](), set()
        for evaluation in self._everything():
            if evaluation.output is None:
                failed[key(evaluation.point)] = evaluation
            else:
                succeeded.add(key(evaluation.point))
        return [evaluation for point, evaluation in failed.items() if point not in succeeded]

    def updates(self) -> Iterator[Evaluation]:
        """Stream every record that this object has not yet given, as other jobs write them.

        Each has the outputs of the theory that computed it, in that theory's order.
        """
        return self._news()

    def _news(self) -> Iterator[Filed]:
        for path in files(self.path):
            yield from _filed(self._followed.setdefault(path, Reader(path)))

    def add(
        self, inputs: ArrayLike, outputs: ArrayLike, names: Sequence[str] | None = None
    ) -> None:
        """Keep results that you already have: inputs (N, n), and outputs (N, m) or (N,).

        A run that uses them computes one again, and compares `names` with its slow parameters.
        """
        points, values = check_results(inputs, outputs)
        if names is not None and (isinstance(names, str) or len(names) != points.shape[1]):
            raise InputError(f"names must list {points.shape[1]} parameters, but is {names!r}.")
        names = None if names is None else [str(name) for name in names]
        if names and self.names not in (None, names):
            raise InputError(f"The store {self.path} is for {self.names}, not {names}.")
        for _, stored in first_successes(self.path):
            shapes = len(stored.point), np.size(stored.output)  # type: ignore[arg-type]
            if shapes != (points.shape[1], values.shape[1]):
                raise InputError(
                    f"The store {self.path} has {shapes[0]} inputs and {shapes[1]} outputs for "
                    f"each point, but these have {points.shape[1]} and {values.shape[1]}."
                )
            break
        writer = Writer(self.path, {"names": names, "origin": _ORIGIN, "run": None})
        writer.write_all(map(Evaluation, points, values))

    def _everything(self) -> Iterator[Filed]:
        if not self.path.is_dir():
            raise InputError(f"There is no store at {self.path}.")
        if not files(self.path) and files(self.path / "store"):
            raise InputError(f"{self.path} is a run's folder. Its store is {self.path / 'store'}.")
        for reader in map(Reader, files(self.path)):
            yield from _filed(reader)
            report_damage(reader)


def _filed(reader: Reader) -> Iterator[Filed]:
    for _, evaluation in reader:
        yield Filed(**vars(evaluation), form=reader.header.get("structure"))


def find_store(folder: Path) -> Store:
    """The store that it is, or that of the run whose folder it is."""
    folder = folder.expanduser()
    of_run = not files(folder) and ((folder / "store").is_dir() or (folder / "run.json").exists())
    return Store(folder / "store" if of_run else folder)


def first_successes(folder: Path) -> Iterator[tuple[Reader, Evaluation]]:
    """That of each file which has one."""
    for reader in map(Reader, files(folder)):
        if first := next((e for _, e in reader if e.output is not None), None):
            yield reader, first


def stored_forms(folder: Path) -> list[Node]:
    """Those of the outputs, where the files record them."""
    return forms_in([reader.header for reader, _ in first_successes(folder)])


def files(folder: Path) -> list[Path]:
    """A store's files, oldest first."""
    try:
        return sorted(p for p in folder.iterdir() if p.suffix == SUFFIX and p.name[0] != ".")
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(f"Cannot read the store {folder}: {error.strerror}.") from None


def report_damage(reader: Reader) -> None:
    if reader.damage:
        places = ", ".join(map(str, sorted(reader.damage)[:5]))
        warnings.warn(
            f"{reader.path} is damaged (from byte {places}). Its sound records are kept, and the "
            "damaged ones are left out.",
            stacklevel=2,
        )


def check_results(inputs: ArrayLike, outputs: ArrayLike) -> tuple[Array, Array]:
    """A user's results as arrays (N, n) and (N, m)."""
    try:
        points, values = np.array(inputs, dtype=float), np.asarray(outputs)
        if values.dtype.kind == "c":  # as a run flattens them
            values = values.astype(complex, order="C").view(float).reshape(*values.shape[:1], -1)
        values = values.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"inputs and outputs must be arrays of numbers: {error}") from None
    values = values[:, None] if values.ndim == 1 else values
    if (
        (points.ndim, values.ndim) != (2, 2)
        or len(points) != len(values)
        or not (points.shape[1] and values.shape[1])
    ):
        raise InputError(
            f"inputs and outputs must have shapes (N, n) and (N, m), "
            f"but have {points.shape} and {values.shape}."
        )
    check_slow(points.shape[1])
    check_training(*values.shape)
    if not (np.isfinite(points).all() and np.isfinite(values).all()):
        raise InputError("inputs and outputs must be finite.")
    return points, values
