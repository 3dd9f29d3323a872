"""Writes samples as CosmoSIS does, so that `cosmosis-postprocess` reads them."""

import os
import re
import warnings
from pathlib import Path

import cosmosis
import numpy as np

from layg import InputError, Result
from layg_likelihoods.cosmosis._likelihood import CosmoSIS

_MARK = "#written_by=layg\n"


class Output:
    """The chain DIR.txt, beside a run's folder DIR."""

    def __init__(self, folder: Path, likelihood: CosmoSIS, weights: dict[str, float]) -> None:
        """`weights` are any constant columns to add."""
        self._weights = weights
        folder = folder if folder.name not in ("", "..") else folder.resolve()
        self._path, self._likelihood = folder.with_name(f"{folder.name}.txt"), likelihood

    def check(self, force: bool) -> None:
        """Refuse to replace CosmoSIS's chain, or to hide those of its MPI ranks behind ours."""
        path = self._path
        ranks = re.compile(rf"{re.escape(path.stem)}_\d+\.txt")
        others = sorted(own for own in path.parent.glob("*.txt") if ranks.fullmatch(own.name))
        found = [path] if path.exists() else others
        if not force and (found := list(filter(_is_foreign, found))):
            raise InputError(
                f"{found[0]} is a chain that layg did not write, and cannot continue. Choose "
                f"another output with --out, or add --force to write {path.name} all the same."
            )

    def clear(self) -> None:
        """For a forced study, whose end may come in a process that has not been forced."""
        if _is_foreign(self._path):
            self._path.unlink(missing_ok=True)

    def write(self, result: Result, *, force: bool = False) -> None:
        """A reader sees the old file or the new one, and never a part."""
        path = self._path
        if not force and _is_foreign(path):
            warnings.warn(
                f"Another program has written {path} meanwhile, and it is left as it is. The "
                f"samples are in {path.with_suffix('')}.",
                stacklevel=2,
            )
            return
        columns, draft = self._columns(result), path.with_name(f".{path.name}.{os.getpid()}")
        table = np.column_stack(list(columns.values()))[_equal_rows(result)]
        try:
            with draft.open("w", encoding="utf-8") as file:
                file.write("#" + "\t".join(columns) + "\n" + _MARK + self._header(result))
                np.savetxt(file, table, "%.12g", "\t")
                file.write(_footer(result, len(table)))
            draft.replace(path)
        except OSError as error:
            raise InputError(f"Cannot write to {path}: {error.strerror}.") from None

    def _columns(self, result: Result) -> dict[str, np.ndarray]:
        prior = np.zeros(len(result.samples))
        for own, values in zip(self._likelihood.parameters, result.samples.T, strict=True):
            prior += -np.log(np.ptp(own.bounds)) if own.uniform else own.prior.logpdf(values)
        post = result.log_posterior
        columns = dict(zip(result.names, result.samples.T, strict=True))
        columns |= {name.upper(): values for name, values in result.derived.items()}
        columns |= {"prior": prior, "like": post - prior, "post": post}
        return columns | {name: np.full_like(post, own) for name, own in self._weights.items()}

    def _header(self, result: Result) -> str:
        files = self._likelihood._files
        facts = {"sampler": "metropolis", "n_varied": len(result.names), "walkers": 1}
        lines = [f"#{key}={value}" for key, value in facts.items()]
        lines += [f"#cosmosis_version={cosmosis.__version__}"]
        lines += [f"## NOT TRUSTED: {' '.join(own.split())}" for own in result.summary["problems"]]
        texts = {"PARAMS": files.params, "VALUES": files.values, "PRIORS": "".join(files.priors)}
        for kind, text in texts.items():
            quoted = [f"START_OF_{kind}_INI", *text.splitlines(), f"END_OF_{kind}_INI"]
            # Readers strip each line, so an option that goes on must be joined up.
            lines += re.sub(r"\n## \t", " ", "\n".join(f"## {own}" for own in quoted)).split("\n")
        return "\n".join(lines) + "\n"


def _equal_rows(result: Result) -> np.ndarray:
    """Each row as often as its weight says, by systematic resampling.

    Given the ini file, `cosmosis-postprocess` goes by the sampler there, and may heed no weights.
    """
    count, shares = len(result.weights), np.cumsum(result.weights) / result.weights.sum()
    rows = np.searchsorted(shares, (np.arange(count) + 0.5) / count)
    # Nested samples rise in ln L, so that to cut a burn-in would bias them.
    return rows if result.chains is not None else np.random.default_rng(0).permutation(rows)


def _footer(result: Result, count: int) -> str:
    facts = {"nsample": count, "complete": 1}
    if evidence := result.summary["log_evidence"]:
        facts |= {"log_z": evidence["value"], "log_z_error": evidence["error"]}
    return "".join(f"#{key}={value}\n" for key, value in facts.items())


def _is_foreign(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open(errors="replace") as file:
        return bool(file.readline()) and file.readline() != _MARK
