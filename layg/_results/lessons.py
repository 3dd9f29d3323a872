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
from layg._core.records import Array, Evaluation, Rows, key, keys
from layg._core.writing import write_bytes
from layg._model.coordinates import Coordinates
from layg._model.readers import usable
from layg._model.structure import PLAIN, Structure
from layg._store.store import Store, files, stored_forms
from layg._store.view import View
from layg._surrogate.whitening import whitening

FILE, FORMAT = "surrogate.npz", 3
"""A file has the least format that can hold it: 3 with a coarse model, 2 with other kinds."""
_FIRST_KINDS = {"array", "dict", "tuple", "list"}
_MOST_POINTS, _MOST_NUMBERS = 1000, 2**25  # as many as the emulator holds, and 256 MB
DRAWS = 2000  # samples, which show where the surrogate will be used
_DEEPEST = 25  # five times as far out as the 99% contour
_TAILS = 2  # the depth to which the points are spread evenly, if there are too many to keep
_CANDIDATES = 20_000  # for that, which then takes a tenth of a second
_ARRAYS = ("inputs", "outputs", "depths", "failures", "samples")


class Known(NamedTuple):
    """The theory's successes, the points where it failed, and the form of its output."""

    results: Sequence[Evaluation]
    failures: Array
    structure: Structure
    depths: Array | None = None
    """The results' `TrainingSet.depths`, if the run has them."""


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
    tuning: dict[str, Any] | None = None
    """What the run's emulator chose with the likelihood's help, and the `seams` of its angles."""
    coarse: "Lessons | None" = None
    """Those of a coarse model. The `tuning` is then that of the correction."""
    pairs: Array | None = None
    """Shape (N, m): that model's outputs at the `inputs`, or NaN where they are to be emulated."""

    @classmethod
    def choose(
        cls, names: Sequence[str], coordinates: Coordinates, known: Known, samples: Array
    ) -> Self:
        """Of the known results, those that lie near the samples."""
        inputs = np.array([result.point for result in known.results])
        forward, size = coordinates.around(samples).forward, np.size(known.results[0].output)  # type: ignore[arg-type]
        if (depths := known.depths) is None:
            depths = _remoteness(forward(inputs), forward(samples))
        near = np.flatnonzero(depths <= max(_DEEPEST, np.sort(depths)[: 2 * len(names) + 12][-1]))
        keys = np.random.default_rng(0).exponential(size=len(near)) * (1 + depths[near]) ** 2
        most = max(min(_MOST_POINTS, _MOST_NUMBERS // size), 2 * len(names) + 12)
        rows = near[np.argsort(keys)]
        if len(rows) > most:  # chance alone would leave the posterior's tails empty
            others = rows[most // 2 :][depths[rows[most // 2 :]] <= _TAILS][:_CANDIDATES]
            white = _whitened(forward(inputs), forward(samples))
            spaced = _spaced(white, rows[: most // 2], others, most // 2)
            rows = np.append(spaced, rows[~np.isin(rows, spaced)])
        rows = np.sort(rows[:most])
        outputs = np.array([known.results[row].output for row in rows])
        failures = known.failures.reshape(-1, len(names))[-_MOST_POINTS:]
        kept = inputs[rows], outputs, np.minimum(depths[rows], 1e8), failures, samples
        return cls(list(names), known.structure, coordinates, *kept)

    def presented(self, present: Callable[[Array], Any]) -> Self:
        """With each output in the form that this function gives it."""
        structure = Structure.of(present(self.outputs[0]))

        def shown(outputs: Array) -> Array:
            return np.array([structure.flatten(present(output)) for output in outputs])

        lessons = replace(self, structure=structure, outputs=shown(self.outputs))
        if not self.coarse or self.pairs is None:
            return lessons
        missing = np.isnan(self.pairs[:, :1])
        pairs = np.where(missing, np.nan, shown(np.where(missing, self.outputs, self.pairs)))
        return replace(lessons, coarse=self.coarse.presented(present), pairs=pairs)

    def tuned(self, tuning: dict[str, Any], coordinates: Coordinates) -> Self:
        """With the choices that the run's emulator made, in these coordinates."""
        seams = coordinates.bounds[0, self._periodic].tolist()
        return replace(self, tuning=tuning | {"seams": seams})

    @property
    def tuned_coordinates(self) -> Coordinates:
        """Those in which the `tuning` holds."""
        table, periodic = self.coordinates.table.copy(), self._periodic
        if self.tuning:
            table[periodic, 3:] += (self.tuning["seams"] - table[periodic, 3])[:, None]
        return Coordinates(table)

    @property
    def _periodic(self) -> Rows:
        return np.flatnonzero(self.coordinates.table[:, 2])

    def save(self, folder: Path) -> None:
        version = FORMAT if self.coarse else 1 if self.structure.kinds <= _FIRST_KINDS else 2
        header = {"format": version, "names": self.names, "structure": self.structure.root}
        header |= {"tuning": self.tuning} if self.tuning else {}
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        if self.coarse:
            header["coarse_tuning"], arrays["pairs"] = self.coarse.tuning, self.pairs
            arrays |= {f"coarse_{name}": getattr(self.coarse, name) for name in _ARRAYS[:3]}
        buffer = io.BytesIO()
        np.savez(buffer, header=json.dumps(header), coordinates=self.coordinates.table, **arrays)
        write_bytes(folder / FILE, [buffer.getvalue()])

    @classmethod
    def load(cls, path: Path) -> Self:
        version = None
        try:
            with np.load(path, allow_pickle=False) as file:
                header = json.loads(file["header"].item())
                if (version := header["format"]) in range(1, FORMAT + 1):
                    form = Structure(header["structure"]), Coordinates(file["coordinates"])
                    lessons = cls(header["names"], *form, *(file[name] for name in _ARRAYS))
                    if version == FORMAT:
                        own = {name: file[f"coarse_{name}"] for name in _ARRAYS[:3]}
                        coarse = replace(lessons, **own, tuning=header["coarse_tuning"])
                        lessons = replace(lessons, coarse=coarse, pairs=file["pairs"])
                    return replace(lessons, tuning=header.get("tuning"))
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            what = f"{path}, of format {version}" if version else path
            raise InputError(
                f"Cannot read {what}: {error}. Without that file, it is rebuilt from the store."
            ) from None
        raise InputError(
            f"{path} has format {version}, and this layg reads formats up to {FORMAT}. "
            "Use the newer layg that wrote it."
        )


def _whitened(points: Array, samples: Array) -> Array:
    mean, matrix = whitening(samples, np.full(len(samples), 1 / len(samples)))
    return np.asarray((points - mean) @ matrix)


def _spaced(points: Array, chosen: Rows, others: Rows, count: int) -> Rows:
    """Up to `count` of the other rows, each the furthest from all that are chosen before it."""
    from scipy.spatial import KDTree

    candidates, places = points[others], []
    gaps = KDTree(points[chosen]).query(candidates)[0] ** 2
    for _ in range(min(count, len(others))):
        places.append(place := gaps.argmax())
        offsets = candidates - candidates[place]
        gaps = np.minimum(gaps, np.einsum("ij,ij->i", offsets, offsets))
    return np.unique(others[places])


def _remoteness(points: Array, samples: Array) -> Array:
    """Depths from the samples alone. A point beside a curved posterior is far from all of them."""
    from scipy.spatial import KDTree

    points, samples = _whitened(points, samples), _whitened(samples, samples)
    depths = np.vecdot(points, points) / max(np.quantile(np.vecdot(samples, samples), 0.99), 1e-300)
    tree = KDTree(distinct := np.unique(samples, axis=0))
    widest = np.quantile(tree.query(distinct, 2)[0][:, 1], 0.99) if len(distinct) > 2 else np.inf
    return np.asarray(np.maximum(depths, tree.query(points)[0] / widest))


def find_lessons(folder: Path, summary: dict[str, Any], samples: Array) -> Lessons:
    """From a run's own file, or else from its store."""
    if (folder / FILE).exists():
        return Lessons.load(folder / FILE)
    store = _store_of(folder, summary)
    inputs, outputs = (
        store._read(summary.get("structure")) if files(store.path) else np.empty((2, 0, 0))
    )
    slow = {n: f for n, f in summary["parameters"].items() if not (f["derived"] or f["fast"])}
    if inputs.shape[1] != len(slow) or store.names not in (None, list(slow)):
        raise InputError(f"{folder} has no {FILE}, and its store is not at {store.path}.")
    ends = np.array([facts["range"] for facts in slow.values()], dtype=float)
    ends = np.where(np.isnan(ends), [-np.inf, np.inf], ends)
    periodic = [facts.get("periodic", False) for facts in slow.values()]
    coordinates = Coordinates(np.column_stack([np.zeros((len(slow), 2)), periodic, ends]))
    failures = np.array([evaluation.point for evaluation in store.failures()])
    known = Known(list(map(Evaluation, inputs, outputs)), failures, _structure_of(summary))
    return Lessons.choose(list(slow), coordinates, known, samples)


def recall(folder: Path, summary: dict[str, Any], points: Array) -> tuple[Array, Structure] | None:
    """The exact outputs at slow points (q, n), and their form, or None unless all are stored."""
    wanted, store = set(keys(points)), _store_of(folder, summary)
    view = View(summary.get("structure"), stored_forms(store.path))
    stored = (view.read(e, e.form) for e in store._news() if key(e.point) in wanted)
    found = {key(e.point): e.output for e in stored if e and e.output is not None}
    if len(found) < len(wanted):
        return None
    outputs = np.array([found[point] for point in keys(points)])
    return outputs, usable(_structure_of(summary))


def _store_of(folder: Path, summary: dict[str, Any]) -> Store:
    named = (summary["settings"]["learning"] or {}).get("store")
    return Store(named if isinstance(named, str) else folder / "store")


def _structure_of(summary: dict[str, Any]) -> Structure:
    return Structure(root) if (root := summary.get("structure")) else PLAIN
