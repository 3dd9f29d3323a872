"""The exact results round a posterior, from which its theory can be emulated without the model."""

import io
import json
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from layg._core.errors import InputError
from layg._core.records import Array, Evaluation
from layg._core.writing import write_bytes
from layg._model.coordinates import Coordinates
from layg._model.structure import PLAIN, Structure
from layg._store.store import Store, files
from layg._surrogate.whitening import whitening

FILE, FORMAT = "surrogate.npz", 1
_MOST_POINTS, _MOST_NUMBERS = 1000, 2**25  # as many as the emulator holds, and 256 MB
DRAWS = 2000  # samples, which show where the surrogate will be used
_DEEPEST = 25  # five times as far out as the 99% contour
_ARRAYS = ("inputs", "outputs", "depths", "failures", "samples")


class Known(NamedTuple):
    """The theory's successes, the points where it failed, and the form of its output."""

    results: Sequence[Evaluation]
    failures: Array
    structure: Structure


@dataclass(frozen=True, eq=False)
class Lessons:
    """Plain data, in the theory's n slow parameters."""

    names: list[str]
    structure: Structure
    coordinates: Coordinates
    inputs: Array
    outputs: Array
    depths: Array
    failures: Array
    """Shape (F, n): where the theory failed."""
    samples: Array
    """Shape (k, n): draws from the posterior."""

    @classmethod
    def choose(
        cls, names: Sequence[str], coordinates: Coordinates, known: Known, samples: Array
    ) -> Self:
        """Of the known results, those that lie near the samples."""
        inputs = np.array([result.point for result in known.results])
        forward, size = coordinates.around(samples).forward, np.size(known.results[0].output)  # type: ignore[arg-type]
        mean, matrix = whitening(forward(samples), np.full(len(samples), 1 / len(samples)))
        own, depths = (np.sum(((forward(p) - mean) @ matrix) ** 2, 1) for p in (samples, inputs))
        depths = depths / max(np.quantile(own, 0.99), 1e-300)
        near = np.flatnonzero(depths <= max(_DEEPEST, np.sort(depths)[: 2 * len(names) + 12][-1]))
        keys = np.random.default_rng(0).exponential(size=len(near)) * (1 + depths[near]) ** 2
        most = max(min(_MOST_POINTS, _MOST_NUMBERS // size), 2 * len(names) + 12)
        rows = np.sort(near[np.argsort(keys)[:most]])
        outputs = np.array([known.results[row].output for row in rows])
        failures = known.failures.reshape(-1, len(names))[-_MOST_POINTS:]
        kept = inputs[rows], outputs, np.minimum(depths[rows], 1e8), failures, samples
        return cls(list(names), known.structure, coordinates, *kept)

    def presented(self, present: Callable[[Array], Any]) -> Self:
        """With each output in the form that this function gives it."""
        structure = Structure.of(present(self.outputs[0]))
        outputs = np.array([structure.flatten(present(output)) for output in self.outputs])
        return replace(self, structure=structure, outputs=outputs)

    def save(self, folder: Path) -> None:
        header = {"format": FORMAT, "names": self.names, "structure": self.structure.root}
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        buffer = io.BytesIO()
        np.savez(buffer, header=json.dumps(header), coordinates=self.coordinates.table, **arrays)
        write_bytes(folder / FILE, [buffer.getvalue()])

    @classmethod
    def load(cls, path: Path) -> Self:
        try:
            with np.load(path, allow_pickle=False) as file:
                header = json.loads(file["header"].item())
                if header["format"] == FORMAT:
                    form = Structure(header["structure"]), Coordinates(file["coordinates"])
                    return cls(header["names"], *form, *(file[name] for name in _ARRAYS))
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f"Cannot read {path}: {error}. Without that file, it is rebuilt from the store."
            ) from None
        raise InputError(
            f"{path} has format {header['format']}, and this layg reads format {FORMAT}. "
            "Use the newer layg that wrote it."
        )


def find_lessons(folder: Path, summary: dict[str, Any], samples: Array) -> Lessons:
    """From a run's own file, or else from its store."""
    if (folder / FILE).exists():
        return Lessons.load(folder / FILE)
    named = (summary["settings"]["learning"] or {}).get("store")
    store = Store(named if isinstance(named, str) else folder / "store")
    inputs, outputs = store.read() if files(store.path) else np.empty((2, 0, 0))
    slow = {n: f for n, f in summary["parameters"].items() if not (f["derived"] or f["fast"])}
    if inputs.shape[1] != len(slow) or store.names not in (None, list(slow)):
        raise InputError(f"{folder} has no {FILE}, and its store is not at {store.path}.")
    ends = np.array([facts["range"] for facts in slow.values()], dtype=float)
    ends = np.where(np.isnan(ends), [-np.inf, np.inf], ends)
    periodic = [facts.get("periodic", False) for facts in slow.values()]
    coordinates = Coordinates(np.column_stack([np.zeros((len(slow), 2)), periodic, ends]))
    structure = Structure(root) if (root := summary.get("structure")) else PLAIN
    failures = np.array([evaluation.point for evaluation in store.failures()])
    known = Known(list(map(Evaluation, inputs, outputs)), failures, structure)
    return Lessons.choose(list(slow), coordinates, known, samples)
