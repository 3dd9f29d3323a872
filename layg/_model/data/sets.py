"""All the `Data` of a likelihood, each with the part of the theory's output that predicts it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from layg._core.errors import InputError, check_choice
from layg._core.parameters import Parameter
from layg._core.records import Array
from layg._model.data.data import Data
from layg._model.data.observed import Observed
from layg._model.structure import Structure

_Path = tuple[Any, ...]
"""The keys that lead to a part of the output."""


class DataSets:
    """A `log_likelihood` made from a `Data`, or from dictionaries of them."""

    def __init__(self, given: Data | Mapping[Any, Any], parameters: Sequence[Parameter]) -> None:
        self._sets = dict(_walk(given, ()))
        self._fast = [parameter.name for parameter in parameters if parameter.fast]
        for data in self._sets.values():
            if (name := data._measurements.scale) is not None:
                _check_scale(name, {parameter.name: parameter for parameter in parameters})

    def __call__(self, output: Any, fast: Array, /) -> float:
        named = dict(zip(self._fast, fast, strict=True))
        parts = ((data, _part(output, path)) for path, data in self._sets.items())
        return float(sum(data(data._aligned(part, "The output"), named) for data, part in parts))

    def __repr__(self) -> str:
        return ", ".join(
            f"{_name(path)}: " * bool(path) + repr(data) for path, data in self._sets.items()
        )

    def digests(self) -> dict[str, str]:
        return {_name(path): data._measurements.digest for path, data in self._sets.items()}

    def match(self, structure: Structure, size: int) -> list[Observed]:
        """With outputs of this form and length. The labels are read once, and never again."""
        numbered, found = structure.restore(np.arange(size, dtype=float), typed=False), []
        for path, data in self._sets.items():
            what, own = f"The theory's {_place(path)}", data._measurements
            if isinstance(part := _part(numbered, path), Mapping):
                raise InputError(
                    f"{what} has the keys {list(part)}. Give a Data for each that is measured: "
                    f"{{{next(iter(part))!r}: layg.Data(...)}}."
                )
            if np.iscomplexobj(part):
                raise InputError(f"{what} is complex. Return its real and imaginary parts apart.")
            columns = data._aligned(part, what).ravel()
            if np.isnan(columns[own.present]).any():
                raise InputError(f"{what} is masked where the data have a value.")
            fast = None if own.scale is None else self._fast.index(own.scale)
            found.append(
                Observed(_name(path), own, np.nan_to_num(columns, nan=-1).astype(int), fast)
            )
        return found


def data_of(log_likelihood: Any, parameters: Sequence[Parameter]) -> DataSets | None:
    """None if it is a function of the user's own."""
    if isinstance(log_likelihood, Data | Mapping):
        return DataSets(log_likelihood, parameters)
    return log_likelihood if isinstance(log_likelihood, DataSets) else None


def _walk(given: Any, path: _Path) -> Iterator[tuple[_Path, Data]]:
    if isinstance(given, Data):
        yield path, given
    elif isinstance(given, Mapping) and given:
        for key, own in given.items():
            yield from _walk(own, (*path, key))
    else:
        raise InputError(
            f"A dictionary as log_likelihood must hold a layg.Data for each key of the theory's "
            f"output that is measured, but has {given!r:.60} for the {_place(path)}."
        )


def _check_scale(name: str, parameters: dict[str, Parameter]) -> None:
    parameter = parameters[check_choice("parameter for sigma", name, parameters)]
    if not parameter.fast:
        raise InputError(f"{name!r} sets the data's errors, so it must have fast=True.")
    if (least := parameter.bounds[0]) < 0:
        raise InputError(f"{name!r} sets the data's errors, but its prior goes down to {least:g}.")


def _part(output: Any, path: _Path) -> Any:
    for depth, key in enumerate(path):
        output = output._asdict() if hasattr(output, "_asdict") and isinstance(key, str) else output
        keys = list(range(len(output))) if isinstance(output, list | tuple) else []
        if key not in (keys := list(output.keys()) if hasattr(output, "keys") else keys):
            has = f"Its keys are {keys!r:.200}" if keys else "It is an array, and takes one Data"
            place = _place(path[:depth])
            raise InputError(f"There are data for {key!r}, which the {place} lacks. {has}.")
        output = output[key]
    return output


def _place(path: _Path) -> str:
    return "output" + "".join(f"[{key!r}]" for key in path)


def _name(path: _Path) -> str:
    return ".".join(map(str, path)) or "data"
