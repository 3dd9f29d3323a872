"""The targets, judged on whichever runs both sides have made."""

import statistics
from collections.abc import Iterator, Sequence

from benchmarks.peers.contest import Entry
from benchmarks.peers.least_squares import ASSIMILATIONS
from benchmarks.peers.ours import SLOTS
from benchmarks.table import Row

_PYVBMC_CALLS, _PYVBMC_CPU, _EMCEE_CALLS = 4, 40, 300  # times ours, at least
_MOST_OVER_DFOLS = 1.3

Pairs = Sequence[tuple[Entry, Entry]]
"""layg's entry and the peer's, for each problem and start."""


def against_pyvbmc(pairs: Pairs) -> Iterator[Row]:
    """Its costs count only where it is right."""
    if fair := [(ours, theirs) for ours, theirs in pairs if theirs.right]:
        right = sum(ours.right for ours, _ in fair)
        yield _saving("Exact calls", "PyVBMC", fair, "calls", _PYVBMC_CALLS)
        yield _saving("CPU outside the theory", "PyVBMC", fair, "seconds", _PYVBMC_CPU)
        detail = f"{right} of the {len(fair)} that it gets right, of {len(pairs)}"
        yield Row("Right", "PyVBMC", right / len(fair), 1, detail)


def against_emcee(pairs: Pairs) -> Iterator[Row]:
    yield _saving("Exact calls", "emcee", pairs, "calls", _EMCEE_CALLS)


def against_dfols(pairs: Pairs) -> Iterator[Row]:
    yield _excess("DFO-LS and Laplace", pairs, 1)


def against_careful_dfols(pairs: Pairs) -> Iterator[Row]:
    yield _excess("the same, run with care", pairs, None)


def against_esmda(pairs: Pairs) -> Iterator[Row]:
    rounds = [ours.rounds or float("inf") for ours, _ in pairs]  # a study that failed has none
    median, within = statistics.median(rounds), sum(count <= ASSIMILATIONS for count in rounds)
    detail = f"median {median:g}, worst {max(rounds)}, {within} within it; {_rights(pairs)}"
    against = f"ES-MDA's {ASSIMILATIONS}"
    yield Row(f"Rounds with {SLOTS} slots", against, ASSIMILATIONS / median, 1, detail)


def _excess(peer: str, pairs: Pairs, target: int | None) -> Row:
    ours, theirs = _medians(pairs, "calls")
    detail = f"medians {ours:g} and {theirs:g}: {ours / theirs:.2f}×; {_rights(pairs)}"
    margin, against = _MOST_OVER_DFOLS * theirs / ours, f"{_MOST_OVER_DFOLS} × {peer}"
    return Row("Exact calls on Gaussian fits", against, margin, target, detail)


def _saving(what: str, peer: str, pairs: Pairs, field: str, target: int) -> Row:
    ours, theirs = _medians(pairs, field)
    wins = sum(getattr(other, field) < getattr(own, field) for own, other in pairs)
    detail = f"medians {ours:,.3g} and {theirs:,.6g}; {peer} wins {wins} of {len(pairs)}"
    return Row(what, peer, theirs / ours, target, detail)


def _medians(pairs: Pairs, field: str) -> list[float]:
    sides = zip(*pairs, strict=True)
    return [statistics.median(getattr(entry, field) for entry in side) for side in sides]


def _rights(pairs: Pairs) -> str:
    ours, theirs = (sum(entry.right for entry in side) for side in zip(*pairs, strict=True))
    return f"right in {ours} and {theirs} of {len(pairs)}"
