"""The folder of a run. docs/formats.md describes its files."""

import json
import re
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from layg._checks.replicas import Replicas
from layg._core.errors import InputError
from layg._core.records import Samples
from layg._core.writing import make_folder, plain, write_json, write_text, writing
from layg._exact.calls import LogEntry
from layg._results import data_file
from layg._results.chains import chain_files, lines, read_chains, write_chains
from layg._results.contents import Contents
from layg._results.lessons import Lessons
from layg._results.limits import limits
from layg._results.text.latex import latex_table
from layg._store.log import Log
from layg._store.records import Reader
from layg._store.store import files

C = TypeVar("C", bound=Contents)

FORMAT = 1
# The summary comes first: a folder that has one is complete.
_REPLACED = (
    "summary.json chain.paramnames chain.ranges chain.properties.ini chain.py_mcsamples "
    "errors.txt calls.csv calibrations.json progress.json replicas.npz report.html "
    "surrogate.npz limits.tex data.npz"
)
_PLOT = re.compile(r"(marginals|triangle|calls|calibrations|audit|traces|data_\d+)(_b)?\.(png|pdf)")


class RunFolder:
    """Reads and writes the files. Only rank 0 uses it, and only while it holds the claim."""

    def __init__(self, path: Path) -> None:
        self.path, self.store, self.partial = path, path / "store", path / "partial"

    def has_samples(self) -> bool:
        return (self.path / "summary.json").exists() or bool(chain_files(self.path))

    def has_results(self) -> bool:
        """A run that failed before it had computed anything has left none."""
        if self.has_samples():
            return True
        records = (evaluation for path in files(self.store) for _, evaluation in Reader(path))
        if any(event.get("here") is False for event in Log(self.path).news()):
            return True  # a study has handed out trials
        return (self.path / "run.json").exists() and (
            bool(chain_files(self.partial)) or any(e.output is not None for e in records)
        )

    def read_json(self, name: str) -> dict[str, Any] | None:
        """`run.json`, `summary.json` and the like, or None if there is no such file."""
        path = self.path / name
        try:
            data = json.loads(path.read_bytes())
        except FileNotFoundError:
            return None
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot read {path}: {error}. Replace it with --force.") from None
        if not isinstance(data, dict) or data.get("format") != FORMAT:
            raise InputError(
                f"{path} is not in format {FORMAT}, which this version of layg reads. "
                "Use the layg that wrote it, or replace it with --force."
            )
        return data

    def read_result(self, kind: type[C]) -> C | None:
        """A finished run's result, as this `kind`, or None if a part of it is missing."""
        if not (summary := self.read_json("summary.json")):
            return None
        try:
            table, chains = read_chains(self.path)
            errors = np.loadtxt(self.path / "errors.txt", ndmin=1)
        except (OSError, ValueError):
            return None
        parameters = summary["parameters"]
        if table.shape != (summary["samples"], 2 + len(parameters)) or len(errors) != len(table):
            return None
        names = [name for name, facts in parameters.items() if not facts["derived"]]
        columns = dict(zip(parameters, table[:, 2:].T.copy(), strict=True))
        for name, facts in parameters.items():
            if "median" not in facts:  # an older layg wrote it
                parameters[name] = facts | plain(limits(columns[name], table[:, 0], facts))
        return kind(
            names=names,
            samples=table[:, 2 : 2 + len(names)].copy(),
            weights=table[:, 0].copy(),
            log_posterior=-table[:, 1],
            derived={name: column for name, column in columns.items() if name not in names},
            errors=errors,
            chains=chains if summary["chains"] else None,
            summary=summary,
            _replicas=Replicas.load(self.path, len(table)),
            _lessons=self.path.absolute(),
            _data=self.path.absolute() if "sets" in summary.get("fit", ()) else (),
        )

    def begin(self, record: dict[str, Any]) -> None:
        """Clear an earlier run's results, but never a store, and say what is being run."""
        with writing(self.path):
            for path in [*map(self.path.joinpath, _REPLACED.split()), *chain_files(self.path)]:
                path.unlink(missing_ok=True)
            self.remove_plots()
        self._clear_partial()
        self.write_json("run.json", record)

    def remove_plots(self) -> None:
        """The figures of a report, and no file of the user's."""
        for path in list(self.path.glob("plots/*")):
            if _PLOT.fullmatch(path.name):
                path.unlink(missing_ok=True)

    def write_json(self, name: str, data: dict[str, Any]) -> None:
        write_json(self.path / name, {"format": FORMAT, **data})

    def write_log(self, entries: Sequence[LogEntry]) -> None:
        rows = (f"{e.seconds:.4f},{','.join(map(str, e[1:]))}\n" for e in entries)
        write_text(self.path / "calls.csv", [",".join(LogEntry._fields) + "\n", *rows])

    def write_partial(self, parameters: dict[str, Any], samples: Samples) -> None:
        """Unaudited chains, kept apart so that nobody takes them for the result."""
        make_folder(self.partial)
        sampled = {name: facts for name, facts in parameters.items() if not facts["derived"]}
        write_chains(self.partial, sampled, samples, np.empty((len(samples.points), 0)))

    def finish(self, result: Contents) -> None:
        samples = Samples(result.samples, result.weights, result.log_posterior, result.chains)
        derived = np.reshape(list(result.derived.values()), (-1, len(result.samples))).T
        write_chains(self.path, result.summary["parameters"], samples, derived)
        write_text(self.path / "errors.txt", lines(result.errors[:, None]))
        if result._replicas:
            result._replicas.save(self.path)
        if isinstance(result._lessons, Lessons):
            result._lessons.save(self.path)
        if result._observed:
            data_file.save(self.path, result._observed)
        table = latex_table(result.summary, list(result.summary["parameters"]))
        write_text(self.path / "limits.tex", [table])
        self.write_json("summary.json", result.summary)
        self._clear_partial()
        (self.path / "progress.json").unlink(missing_ok=True)

    def _clear_partial(self) -> None:
        if (self.partial / "chain.paramnames").exists():
            shutil.rmtree(self.partial, ignore_errors=True)


def read_finished(path: Path, kind: type[C]) -> C:
    """The result in this folder, as this `kind`, or an error that says why there is none."""
    if not (path / "summary.json").is_file():
        raise InputError(f"{path} holds no finished run: it has no summary.json.")
    if not (result := RunFolder(path).read_result(kind)):
        raise InputError(
            f"The chains or errors.txt in {path} are missing, or do not match its summary. "
            "Run it again with --resume."
        )
    return result
