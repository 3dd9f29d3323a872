"""layg beside other tools, from the same start: exact calls, rounds, CPU time and who is right.

python -m benchmarks.peers [PROBLEM ...] [--only PEER] [--seeds N] [--more FILE] [--keep FILE]

PyVBMC and emcee run once on each problem, from its own start. DFO-LS and ES-MDA run on the Gaussian
fits, from a rough start for each seed. A line has the medians over the seeds.
"""

import argparse
import functools
import json
import runpy
import statistics
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

import layg
from benchmarks.peers import black_box, least_squares, ours, rows
from benchmarks.peers.contest import Contest, Entry, Method, enter
from benchmarks.peers.problems import CONTESTS, FITS
from benchmarks.table import Row, show


class Match(NamedTuple):
    """Two methods that are set side by side, and the rows that come of it."""

    ours: str
    theirs: str
    judge: Callable[[rows.Pairs], Iterator[Row]]


_OURS: dict[str, Method] = {"layg": ours.sample, "study": ours.study}
_METHODS: dict[str, Method] = _OURS | {
    "pyvbmc": black_box.pyvbmc,
    "emcee": black_box.emcee,
    "dfols": least_squares.dfols,
    "careful": functools.partial(least_squares.dfols, careful=True),
    "esmda": least_squares.esmda,
}
_MATCHES = {
    "layg": [],
    "pyvbmc": [Match("layg", "pyvbmc", rows.against_pyvbmc)],
    "emcee": [Match("layg", "emcee", rows.against_emcee)],
    "dfols": [
        Match("layg", "dfols", rows.against_dfols),
        Match("layg", "careful", rows.against_careful_dfols),
    ],
    "esmda": [Match("study", "esmda", rows.against_esmda)],
}
_ON_FITS = "dfols", "esmda"


class Ledger:
    """The finished runs, which a file may keep. None is made twice."""

    def __init__(self, path: Path | None, again: bool) -> None:
        kept = json.loads(path.read_text()) if path and path.exists() else {}
        self._path = path
        self._entries = {
            key: {name: Entry(*row) for name, row in own.items() if not (again and name in _OURS)}
            for key, own in kept.items()
        }

    def entry(
        self, method: str, problem: str, contest: Callable[[], Contest], seed: int | None
    ) -> Entry:
        own = self._entries.setdefault(problem if seed is None else f"{problem}/{seed}", {})
        if method not in own:
            own[method] = enter(_METHODS[method], contest(), seed)
            if self._path:
                self._path.write_text(json.dumps(self._entries))
        return own[method]


def main() -> None:
    options = _parser().parse_args()
    more = runpy.run_path(str(options.more)) if options.more else {}
    contests, fits = CONTESTS | more.get("CONTESTS", {}), FITS | more.get("FITS", {})
    for name in options.problems:
        layg.check_choice("problem", name, contests | fits)
    ledger, table = Ledger(options.keep, options.again), []
    enter(ours.sample, CONTESTS["gaussian"]())  # loads the kernels
    for peer in options.only or [peer for peer, matches in _MATCHES.items() if matches]:
        problems = fits if peer in _ON_FITS else contests
        seeds = range(1, options.seeds + 1) if peer in _ON_FITS else [None]
        chosen = {name: problems[name] for name in options.problems or problems if name in problems}
        table += _play(_MATCHES[peer], chosen, seeds, ledger)
    show(table)
    raise SystemExit(not all(row.met for row in table))


def _play(
    matches: list[Match],
    problems: dict[str, Callable[[], Contest]],
    seeds: Sequence[int | None],
    ledger: Ledger,
) -> Iterator[Row]:
    """Print a line for each problem and method. With no matches, layg runs alone."""
    methods = [name for match in matches for name in (match.ours, match.theirs)] or ["layg"]
    entries: dict[str, list[Entry]] = {method: [] for method in methods}
    for name, build in problems.items():
        contest = functools.cache(build)
        for method, so_far in entries.items():
            so_far += (own := [ledger.entry(method, name, contest, seed) for seed in seeds])
            print(f"{name:<14}{method:<8}{_line(own)}", flush=True)
    for match in matches:
        if pairs := list(zip(entries[match.ours], entries[match.theirs], strict=True)):
            yield from match.judge(pairs)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m benchmarks.peers", description=__doc__)
    parser.add_argument("problems", nargs="*")
    parser.add_argument(
        "--only",
        action="append",
        choices=list(_MATCHES),
        help="this peer, with layg beside it; may be repeated",
    )
    parser.add_argument("--seeds", type=int, default=3, help="rough starts for each Gaussian fit")
    parser.add_argument(
        "--more",
        type=Path,
        help="a Python file whose CONTESTS and FITS map names to functions that give a Contest",
    )
    parser.add_argument("--keep", type=Path, help="saves each run here, and reuses those it holds")
    parser.add_argument("--again", action="store_true", help="reuse only the peers' kept runs")
    return parser


def _line(entries: list[Entry]) -> str:
    calls, seconds, shift, stretch, *_ = map(statistics.median, zip(*entries, strict=True))
    right, untrusted = sum(e.right for e in entries), sum(not e.trusted for e in entries)
    line = f"{calls:>8,g} calls {seconds:6.1f} s {shift:7.3f}σ {stretch:7.1%}"
    line += f"  right in {right} of {len(entries)}"
    if any(entry.rounds for entry in entries):
        line += "; rounds " + " ".join(str(entry.rounds) for entry in entries)
    elif len(entries) > 1:
        line += "; calls " + " ".join(str(entry.calls) for entry in entries)
    return line + f"; {untrusted} untrusted" * bool(untrusted)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
