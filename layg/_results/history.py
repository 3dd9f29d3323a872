"""All that a run's folder says of it, whether or not it has finished."""

import csv
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from layg._core.errors import InputError
from layg._core.writing import plain
from layg._exact.calls import LogEntry
from layg._results.chains import read_chains
from layg._results.folder import RunFolder
from layg._results.result import Result


@dataclass(frozen=True, eq=False)
class History:
    path: Path
    finished: bool
    summary: dict[str, Any]
    """Of an unfinished run, only the entries that are known so far."""
    result: Result | None
    """Of an unfinished run, its latest chains, whose errors are unknown. None if it has none."""
    log: list[LogEntry]
    calibrations: list[dict[str, Any]]


def read_history(path: str | os.PathLike[str]) -> History:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the folder of a run, not {type(path).__name__}.")
    folder = RunFolder(Path(path).expanduser())
    if not folder.path.is_dir():
        raise InputError(f"There is no folder {folder.path}.")
    calibrations = (folder.read_json("calibrations.json") or {}).get("calibrations", [])
    log = read_log(folder.path / "calls.csv")
    if (folder.path / "summary.json").exists():
        finished = Result.load(folder.path)
        return History(folder.path, True, finished.summary, finished, log, calibrations)

    if not (record := folder.read_json("run.json")):
        raise InputError(f"{folder.path} is not the folder of a run: it has no run.json.")
    progress = folder.read_json("progress.json") or {}
    summary = record | {
        "parameters": {
            n: facts for n, facts in record["parameters"].items() if not facts["derived"]
        },
        "trusted": False,
        **{name: progress.get(name) for name in ("stage", "r_hat", "ess")},
    }
    if log:
        summary |= {"calls": log[-1]._asdict(), "seconds": {"total": log[-1].seconds}}
    result = _read_partial(folder, summary)
    return History(
        folder.path, False, result.summary if result else summary, result, log, calibrations
    )


def read_log(path: Path) -> list[LogEntry]:
    try:
        rows = list(csv.reader(path.read_text(encoding="utf-8").splitlines()))[1:]
        return [LogEntry(float(row[0]), row[1], *map(int, row[2:])) for row in rows]
    except FileNotFoundError:
        return []
    except (OSError, ValueError, TypeError, IndexError) as error:
        raise InputError(f"Cannot read {path}: {error}.") from None


def _read_partial(folder: RunFolder, summary: dict[str, Any]) -> Result | None:
    try:
        table, chains = read_chains(folder.partial)
    except (OSError, ValueError):  # there are none yet, or a live run is replacing them
        return None
    described, weights, points = summary["parameters"], table[:, 0], table[:, 2:]
    if points.shape[1] != len(described) or len(points) < 2:
        return None
    means = np.average(points, axis=0, weights=weights)
    sds = np.sqrt(np.average((points - means) ** 2, axis=0, weights=weights))
    parameters = {
        name: facts | {"mean": mean, "sd": sd}
        for (name, facts), mean, sd in zip(described.items(), means, sds, strict=True)
    }
    return Result(
        names=list(described),
        samples=points,
        weights=weights,
        log_posterior=-table[:, 1],
        derived={},
        errors=np.full(len(points), np.nan if summary["settings"]["learning"] else 0.0),
        chains=chains if chains.any() else None,
        summary=summary | plain({"parameters": parameters, "samples": len(points)}),
    )
