"""Samples in GetDist's text format."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from layg._core.records import Array, Rows, Samples
from layg._core.writing import write_text, writing
from layg._results.text.labels import for_getdist

# GetDist would load every file that matches this.
_ANY_CHAIN = re.compile(r"chain([._]\d+)?\.txt")
_BLOCK = 4096


def write_chains(
    folder: Path, parameters: dict[str, Any], samples: Samples, derived: Array
) -> None:
    """`parameters` is as in the summary, with an entry for each column of points and derived."""
    names, ranges = [], []
    for name, facts in parameters.items():
        label = for_getdist(name, facts["label"])
        names.append(f"{name}{'*' if facts['derived'] else ''}\t{label}\n")
        low, high = ("N" if end is None else repr(end) for end in facts.get("range", (None, None)))
        periodic = "\tperiodic" if facts.get("periodic") else ""
        ranges.append(f"{name}\t{low}\t{high}{periodic}\n")
    write_text(folder / "chain.paramnames", names)
    write_text(folder / "chain.ranges", ranges)
    settings = (f"{name} = {value}\n" for name, value in properties(samples.chains).items())
    write_text(folder / "chain.properties.ini", settings)

    table = np.column_stack([samples.weights, -samples.log_posterior, samples.points, derived])
    chains = np.zeros(len(table)) if samples.chains is None else samples.chains
    breaks = np.flatnonzero(np.diff(chains)) + 1
    written = set()
    for number, rows in enumerate(np.split(table, breaks), start=1):
        written.add(path := folder / f"chain_{number}.txt")
        write_text(path, lines(rows))
    with writing(folder):
        for stale in set(chain_files(folder)) - written:
            stale.unlink()


def properties(chains: Rows | None) -> dict[str, str]:
    """GetDist then drops no rows as burn-in, and seeks no correlations where there is no chain."""
    return {"burn_removed": "T", "sampler": "nested" if chains is None else "mcmc"}


def read_chains(folder: Path) -> tuple[Array, Rows]:
    """The rows of all the files (weight, −ln posterior, parameters), and the chain of each."""
    numbered = {int(path.stem[6:]): path for path in chain_files(folder) if path.name[5] == "_"}
    tables = [np.loadtxt(numbered[number], ndmin=2) for number in sorted(numbered)]
    return np.vstack(tables), np.repeat(np.arange(len(tables)), [len(rows) for rows in tables])


def chain_files(folder: Path) -> list[Path]:
    return [path for path in folder.glob("chain*.txt") if _ANY_CHAIN.fullmatch(path.name)]


def lines(table: Array) -> Iterator[str]:
    """Rows of text, with the 17 digits that give each number back exactly."""
    line = " ".join(["%.17g"] * table.shape[1]) + "\n"
    for first in range(0, len(table), _BLOCK):
        block = table[first : first + _BLOCK]
        yield line * len(block) % tuple(block.ravel().tolist())
