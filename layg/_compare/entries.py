"""The runs that are compared, each with a label of its own."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from layg._core.errors import InputError
from layg._results.result import Result
from layg._results.resuming.fingerprint import Fingerprint
from layg._results.several import marked

Source: TypeAlias = Result | str | os.PathLike[str]


class Estimate(NamedTuple):
    value: float
    error: float | None


@dataclass(frozen=True, eq=False)
class Entry:
    label: str
    result: Result
    folder: Path | None

    @property
    def title(self) -> str:
        """What stands for the run wherever it is shown."""
        return marked(self.label, self.result)

    @property
    def summary(self) -> dict[str, Any]:
        return self.result.summary

    @property
    def fit(self) -> dict[str, Any]:
        return self.summary.get("fit") or {}

    @property
    def provenance(self) -> dict[str, Any]:
        return self.summary.get("provenance") or {}

    @property
    def maximum(self) -> Estimate | None:
        return _estimate(self.fit.get("maximum"))

    @cached_property
    def best(self) -> Estimate | None:
        """ln L at the posterior's peak, or else at the best sample, whose error is unknown."""
        if self.maximum:
            return self.maximum
        if self.fit.get("log_likelihood") is not None:
            return Estimate(self.fit["log_likelihood"], None)
        # An older summary has no ln L, but the folder has ln(prior) at every sample.
        folder, log_posterior = self.result._lessons, self.result.log_posterior
        fingerprint = Fingerprint.load(folder) if isinstance(folder, Path) else None
        if not fingerprint or len(fingerprint.priors) != len(log_posterior):
            return None
        return Estimate(float((log_posterior - fingerprint.priors).max()), None)

    @property
    def evidence(self) -> Estimate | None:
        return _estimate(self.summary.get("log_evidence"))

    @property
    def is_local(self) -> bool:
        """Whether it has a ln Z that counts only the modes near the start."""
        return bool(self.evidence and self.summary.get("searched_near_start"))

    @property
    def prior_mass(self) -> Estimate | None:
        """ln of the prior's integral. None if it has a joint factor that was not measured."""
        if joint := self.provenance.get("joint_prior"):
            return _estimate({"value": joint["log_mass"], "error": joint["error"]})
        return None if "log_prior" in self.provenance.get("likelihood", ()) else Estimate(0.0, 0.0)


def _estimate(found: dict[str, Any] | None) -> Estimate | None:
    if not found or found["value"] is None:
        return None
    return Estimate(found["value"], found["error"])


def gather(runs: Iterable[Source] | Mapping[str, Source] | Source) -> list[Entry]:
    if isinstance(runs, str | os.PathLike) or not isinstance(runs, Iterable):
        runs = [runs]
    sources = list(runs.values() if isinstance(runs, Mapping) else runs)
    if not sources:
        raise InputError("Give at least one run: a layg.Result, or a run's folder.")
    folders = [None if isinstance(source, Result) else _folder(source) for source in sources]
    labels = [str(label) for label in runs] if isinstance(runs, Mapping) else _labels(folders)
    return [
        Entry(label, source if isinstance(source, Result) else Result.load(source), folder)
        for label, source, folder in zip(_distinct(labels), sources, folders, strict=True)
    ]


def _folder(source: object) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A run must be a layg.Result or a folder, not {type(source).__name__}.")
    folder = Path(source).expanduser()
    if not folder.is_dir():
        raise InputError(f"There is no folder {folder}.")
    if (folder / "run.json").exists() and not (folder / "summary.json").exists():
        raise InputError(
            f"The run in {folder} has not finished, so it has no limits to compare. "
            "Wait for it or resume it, or leave it out."
        )
    return folder


def _labels(folders: list[Path | None]) -> list[str]:
    """A folder's name, after as many of its parents as tell it from the others."""
    # A link keeps the name that the user gave it.
    paths = [folder and Path(os.path.normpath(folder.absolute())).parts for folder in folders]
    labels = []
    for number, parts in enumerate(paths, 1):
        others, kept = [other for other in paths if other and other != parts], 1
        while parts and any(other[-kept:] == parts[-kept:] for other in others):
            kept += 1
        labels.append(Path(*parts[-kept:]).as_posix() if parts else f"run {number}")
    return labels


def _distinct(labels: list[str]) -> list[str]:
    """Each on one line, and numbered if it is not the only one of its kind."""
    labels = ["".join(c if c.isprintable() else " " for c in label).strip() for label in labels]
    while not all(labels) or len(set(labels)) < len(labels):
        counts = Counter(labels)
        labels = [
            label if label and counts[label] == 1 else f"{label or 'run'} {number}"
            for number, label in enumerate(labels, 1)
        ]
    return labels
