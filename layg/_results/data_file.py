"""A run's `Data` in its folder, so that a result that is read back can still be held to them."""

import io
import json
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from layg._core.errors import InputError
from layg._core.writing import write_bytes
from layg._model.data.observed import Measurements, Observed

FILE, FORMAT = "data.npz", 1
_FACTS = ("family", "scale", "dof", "axis", "labels")


def save(folder: Path, sets: Sequence[Observed]) -> None:
    listed, arrays = [], dict[str, Any]()
    for number, own in enumerate(sets):
        facts = {name: getattr(own.measurements, name) for name in _FACTS}
        listed.append({"name": own.name, "fast": own.fast, **facts})
        arrays |= {f"values_{number}": own.measurements.values, f"columns_{number}": own.columns}
        if own.measurements.errors is not None:
            arrays[f"errors_{number}"] = own.measurements.errors
    buffer = io.BytesIO()
    np.savez(buffer, header=json.dumps({"format": FORMAT, "sets": listed}), **arrays)
    write_bytes(folder / FILE, [buffer.getvalue()])


def load(folder: Path) -> list[Observed]:
    path, sets = folder / FILE, []
    try:
        with np.load(path, allow_pickle=False) as file:
            header = json.loads(file["header"].item())
            if header["format"] != FORMAT:
                raise ValueError(f"it is in format {header['format']}, and not {FORMAT}")
            for number, own in enumerate(header["sets"]):
                measurements = Measurements(
                    file[f"values_{number}"],
                    errors=file.get(f"errors_{number}"),
                    **{name: own[name] for name in _FACTS},
                )
                columns = file[f"columns_{number}"]
                sets.append(Observed(own["name"], measurements, columns, own["fast"]))
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"Cannot read the run's data from {path}: {error}.") from None
    return sets
