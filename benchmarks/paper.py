"""The experiment of Aslanyan, Easther and Price (2015) at its own settings, on the stand-in.

Run it with `python -m benchmarks paper`, or `python -m benchmarks.paper SAMPLER`.

Each sampler runs three times: exact, with `Learning.paper()`, and with `Learning()`. Shifts are
from the exact run, so they include the Monte Carlo error of both. One process runs all 10 chains.
"""

import sys
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import layg
from benchmarks.stand_in import stand_in
from benchmarks.table import Row, show

# Each sampler's options, and the box that its priors are cut to.
_SAMPLERS = {"metropolis": ({"chains": 10}, None), "multinest": ({}, 5)}


def measure(samplers: Iterable[str] = _SAMPLERS) -> list[Row]:
    return [row for name in samplers for row in _compare(name)]


def _compare(name: str) -> Iterator[Row]:
    exact = _run(name, None)
    paid = exact["calls"]["exact"]
    for method, learning in (
        ("Learning.paper()", layg.Learning.paper()),
        ("Learning()", layg.Learning()),
    ):
        summary = _run(name, learning)
        calls = summary["calls"]
        pairs = [(summary["parameters"][p], truth) for p, truth in exact["parameters"].items()]
        shift = max(abs(own["mean"] - truth["mean"]) / truth["sd"] for own, truth in pairs)
        stretch = max(abs(own["sd"] / truth["sd"] - 1) for own, truth in pairs)
        facts = [
            f"{calls['exact']:,} exact calls against {paid:,}",
            f"{calls['emulated'] / calls['total']:.2%} of {calls['total']:,} emulated",
            f"means within {shift:.3f}σ, widths within {stretch:.1%}",
        ]
        if exact["log_evidence"]:
            facts.append(f"ln Z {_evidence(summary)} against {_evidence(exact)}")
        if not (summary["trusted"] and exact["trusted"]):
            facts.append("NOT trusted")
        what = f"{name}, {method}: exact calls"
        yield Row(what, "no emulator", paid / calls["exact"], None, "; ".join(facts))


def _run(name: str, learning: layg.Learning | None) -> dict[str, Any]:
    options, box = _SAMPLERS[layg.check_choice("sampler", name, _SAMPLERS)]
    run = layg.Run(stand_in(1, box), layg.create("sampler", name, **options), learning)
    with warnings.catch_warnings(action="ignore", category=layg.TrustWarning):  # it is in the row
        return run.sample(seed=1, progress=False).summary


def _evidence(summary: dict[str, Any]) -> str:
    return "{value:.2f} ± {error:.2f}".format(**summary["log_evidence"])


if __name__ == "__main__":
    show(measure(sys.argv[1:] or _SAMPLERS))
