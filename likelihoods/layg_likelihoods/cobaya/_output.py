"""Writes samples and points as Cobaya does, so that its tools and GetDist's read them."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import cobaya
import numpy as np
from cobaya.collection import BaseCollection
from cobaya.conventions import get_chi2_name
from cobaya.input import update_info
from cobaya.model import Model
from cobaya.tools import deepcopy_where_possible
from cobaya.yaml import yaml_dump

from layg import Array, InputError, Result
from layg_likelihoods.cobaya._assembly import input_errors, model_blocks
from layg_likelihoods.cobaya._parameters import column_name
from layg_likelihoods.cobaya._unwrapping import unwrap

_MARK = "# Written by layg"
# Beside our chain, these would describe the chain that it replaced.
_OUTDATED = ("updated.dill_pickle", "checkpoint", "progress", "paramnames", "ranges")
# These follow the prefix after a dot even if that is a whole folder.
_EVIDENCE, _PROPERTIES = "logZ", "properties.ini"


class Output:
    """The files at one prefix. Its `stem` is empty if the prefix is a whole folder."""

    def __init__(self, folder: Path, stem: str, info: Mapping[str, Any], model: Model) -> None:
        self._folder, self._stem, self._model = folder, stem, model
        self._info = model_blocks(unwrap(info)[0]) | {"sampler": info.get("sampler")}

    def check_chains(self, force: bool) -> None:
        """Refuse to replace Cobaya's chain."""
        if not force and (found := self._chains()) and not self._writer("updated.yaml"):
            raise InputError(
                f"{found[0]} is a chain that layg did not write, and cannot continue. Replace it "
                "with --force (force: true), or choose another output."
            )

    def check_points(self, force: bool) -> None:
        """Refuse to replace any chain with single points."""
        if not force and (found := self._chains()) and self._writer("updated.yaml") != "evaluate":
            raise InputError(
                f"{found[0]} holds a chain. Replace it with --force, or choose another output."
            )

    def check_minimum(self, ignore_prior: bool, force: bool) -> None:
        path = self._path(_minimum(ignore_prior) + ".txt")
        # The two kinds of minimum share an updated.yaml. Only Cobaya pads a table's header.
        if not force and path.exists() and not path.read_bytes().startswith(b"# weight minus"):
            raise InputError(
                f"{path} is a result that layg did not write. Replace it with `layg run --force` "
                "(force: true), or choose another output."
            )

    def write_result(self, result: Result) -> None:
        """The chains, what GetDist must know of them, and any evidence."""
        columns = dict(zip(result.names, result.samples.T, strict=True)) | result.derived
        weights, chains = result.weights, result.chains
        if chains is not None:
            # Cobaya thins only counts of steps, and a folder may hold fractions. They carry over.
            weights = np.diff(np.floor(np.cumsum(weights) + 0.5), prepend=0)
            columns = {name: values[weights > 0] for name, values in columns.items()}
            weights, chains = weights[weights > 0], chains[weights > 0]
        self._write_chains(columns, weights, chains, result.summary["problems"])
        self._write(
            _PROPERTIES,
            f"{_MARK}. Delete it if another program replaces the chain.\n"
            f"burn_removed = T\nsampler = {'nested' if chains is None else 'mcmc'}\n",
        )
        if chains is None and (evidence := result.summary["log_evidence"]):
            found = {"logZ": evidence["value"], "logZstd": evidence["error"]}
            notes = _notes(result.summary["problems"])
            self._write(_EVIDENCE, f"# log-evidence\n{notes}{yaml_dump(found)}")

    def write_points(self, columns: Mapping[str, Array]) -> None:
        self._write_chains(columns, np.ones(len(next(iter(columns.values())))), None, [])

    def write_minimum(self, values: Mapping[str, float], ignore_prior: bool, problems: Any) -> None:
        names, table = self._table({n: np.array([v]) for n, v in values.items()}, np.ones(1))
        sampler = {"minimize": {"ignore_prior": ignore_prior}}
        self._write_info("minimize.updated.yaml", sampler, problems)
        self._write_table(_minimum(ignore_prior) + ".txt", names, table)

        # GetDist's form: the sampled, fixed and derived parameters, and the χ²s, in paragraphs.
        row, parameters = dict(zip(names, table[0], strict=True)), self._model.parameterization
        row |= parameters.constant_params()
        labels, chi2s = parameters.labels(), [get_chi2_name(n) for n in self._model.likelihood]
        numbers = {name: number for number, name in enumerate([*labels, *chi2s], start=1)}
        text = f" -log(Like) = {row['minuslogpost']}\n  chi-sq    = {2 * row['minuslogpost']}\n"
        derived = dict.fromkeys([*parameters.derived_params(), *chi2s])
        for group in (parameters.sampled_params(), parameters.constant_params(), derived):
            text += "\n" + "".join(
                f"{numbers[n]:5d}  {row[n]!s:<24} {n:<20} {labels.get(n, n)}\n" for n in group
            )
        self._write(_minimum(ignore_prior), text)

    def _write_chains(
        self, columns: Mapping[str, Array], weights: Array, chains: Any, problems: list[str]
    ) -> None:
        """`columns` holds the sampled and the derived parameters, and each likelihood's χ²."""
        names, table = self._table(columns, weights)
        for path in [*self._chains(), *map(self._path, (*_OUTDATED, _EVIDENCE, _PROPERTIES))]:
            path.unlink(missing_ok=True)
        sampler = self._info["sampler"] or {"mcmc": None}
        sampler = sampler if "minimize" not in sampler else {"mcmc": None}
        self._write_info("updated.yaml", sampler, problems)
        breaks = np.flatnonzero(np.diff([] if chains is None else chains)) + 1
        for number, rows in enumerate(np.split(table, breaks), start=1):
            self._write_table(f"{number}.txt", names, rows)

    def _table(self, columns: Mapping[str, Array], weights: Array) -> tuple[list[str], Array]:
        model, layout = self._model, BaseCollection(self._model)
        points = np.column_stack([columns[name] for name in layout.sampled_params])
        priors = -np.array([model.logpriors(point) for point in points])
        chi2s = np.array([columns[column_name(name)] for name in model.likelihood]).T
        found = {"weight": weights, "minuslogprior": priors.sum(axis=1), "chi2": chi2s.sum(axis=1)}
        found |= dict(zip(layout.minuslogprior_names, priors.T, strict=True))
        found |= dict(zip(layout.chi2_names, chi2s.T, strict=True))
        found["minuslogpost"] = found["minuslogprior"] + found["chi2"] / 2
        return layout.columns, np.column_stack([{**columns, **found}[n] for n in layout.columns])

    def _write_info(self, name: str, sampler: Mapping[str, Any], problems: list[str]) -> None:
        with input_errors():
            info = update_info(deepcopy_where_possible(self._info | {"sampler": sampler}))
        info |= {"output": self._stem or "./", "version": cobaya.__version__}
        self._write(name, f"{_MARK}: {next(iter(sampler))}\n{_notes(problems)}{yaml_dump(info)}")

    def _write_table(self, name: str, columns: list[str], table: Array) -> None:
        rows = (" ".join(map(repr, row)) + "\n" for row in table.tolist())
        self._write(name, "# " + " ".join(columns) + "\n" + "".join(rows))

    def _write(self, name: str, text: str) -> None:
        """A reader sees the old file or the new one, and never a part."""
        path = self._path(name)
        draft = path.with_name(f".{path.name}.{os.getpid()}")
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            draft.write_text(text, encoding="utf-8")
            draft.replace(path)
        except OSError as error:
            raise InputError(f"Cannot write to {path}: {error.strerror}.") from None

    def _path(self, name: str) -> Path:
        dotted = self._stem or name in (_EVIDENCE, _PROPERTIES)
        return self._folder / (f"{self._stem}.{name}" if dotted else name)

    def _chains(self) -> list[Path]:
        pattern = re.compile(re.escape(self._path("").name * bool(self._stem)) + r"\d+\.txt")
        return sorted(path for path in self._folder.glob("*.txt") if pattern.fullmatch(path.name))

    def _writer(self, name: str) -> str:
        """The sampler for which layg wrote this file, or nothing if it did not."""
        path = self._path(name)
        first = (
            path.read_bytes().partition(b"\n")[0].decode(errors="replace") if path.is_file() else ""
        )
        return first.partition(":")[2].strip() if first.startswith(_MARK) else ""


def _notes(problems: list[str]) -> str:
    return "".join(f"# NOT TRUSTED: {' '.join(text.split())}\n" for text in problems)


def _minimum(ignore_prior: bool) -> str:
    return "bestfit" if ignore_prior else "minimum"
