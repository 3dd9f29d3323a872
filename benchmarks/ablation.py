"""Turns off each mechanism of the method in turn, to show which problems need it.

python -m benchmarks.ablation [MECHANISM ...] [--seeds N] [--problems NAME ...]

A problem needs a mechanism if, without it, a run that was right and trusted is not, or takes half
as many calls again. The rare flaws that a few seeds cannot show are left to `benchmarks.hostile`:
give it `--without MECHANISM`.
"""

import argparse
import contextlib
import statistics
import warnings
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import layg
from benchmarks.problems import HOSTILE, SMOOTH, Problem
from benchmarks.table import Row, show
from benchmarks.traps import TRAPS

_ESS, _BUDGET, _DEARER = 2000, 700, 1.5
_RIGHT = 0.1 + 2 / np.sqrt(_ESS)
PROBLEMS = SMOOTH | HOSTILE | TRAPS
_DESIGN = "layg._design."


def _nothing(*_: object, **__: object) -> None:
    return None


def _no_hunt(_: object, search: object, *__: object) -> object:
    return search


def _constant(value: object) -> property:
    return property(lambda _: value)


MECHANISMS: dict[str, tuple[str, Any]] = {
    "tests": (_DESIGN + "criteria.TESTS", 0),
    "density": (_DESIGN + "criteria._DENSITY", 0),
    "random share": (_DESIGN + "batches._RANDOM_SHARE", 0),
    "understatement": (_DESIGN + "track_record.TrackRecord.understatement", _constant(1.0)),
    "errors that stand out": (_DESIGN + "standing.gain", np.zeros_like),
    "tails": (_DESIGN + "criteria.tail_particles", lambda *_: ()),
    "edge": (_DESIGN + "probes.BoundaryProbes.choose", lambda *_: ()),
    "steps": (_DESIGN + "steps._ABRUPT", np.inf),
    "jumps": (_DESIGN + "track_record._JUMP", np.inf),
    "balanced tuning": (
        "layg_backends.emulators.adaptive._tuning._balanced",
        lambda _, targets: (targets, 1.0),
    ),
    "short differences": (_DESIGN + "rough._CRAWL", np.inf),
    "corners": (_DESIGN + "tails._DEEPEST_CORNER", 0),
    "crests": (_DESIGN + "follower.crests_beyond", _nothing),
    "guide": (_DESIGN + "follower.Follower._guide", _nothing),
    "fast hunt": (_DESIGN + "hunts._fast", _no_hunt),
    "other bound": (_DESIGN + "hunts._bounds", _no_hunt),
    "nearby hunt": (_DESIGN + "hunts._nearby", _no_hunt),
    "emulated hunt": (_DESIGN + "hunts.second_hunt", _nothing),
    "mirrors": (_DESIGN + "hunts._mirrors", _no_hunt),
    "different fits": (_DESIGN + "starts._differ", _nothing),
    "plateau scan": (_DESIGN + "starts._nudged", lambda _, peak: peak.draws[:0]),
    "trust region": ("layg._surrogate.recipe._trust_region", _nothing),
    "suspects": ("layg._surrogate.suspects.Suspects.with_nearest", lambda own, *_: own),
    "near misses": ("layg._surrogate.eta._STEEP", np.inf),
    "penalties": ("layg._surrogate.penalties._LOW", np.inf),
    "floors": ("layg_backends.emulators.adaptive._floors._DOUBT", 0),
}
"""What is replaced to turn each off, and by what."""


class Trial(NamedTuple):
    calls: int
    right: bool
    trusted: bool


@contextlib.contextmanager
def without(mechanism: str | None) -> Iterator[None]:
    with mock.patch(*MECHANISMS[mechanism]) if mechanism else contextlib.nullcontext():
        yield


def trial(problem: Problem, seed: int) -> Trial:
    sampler, (means, sds) = layg.create("sampler", "metropolis", ess=_ESS), problem.reference
    run = layg.Run(problem.likelihood, sampler, layg.Learning(max_exact_calls=_BUDGET))
    with warnings.catch_warnings(action="ignore"):
        summary = run.sample(seed=seed, progress=False).summary
    found = np.array([(own["mean"], own["sd"]) for own in summary["parameters"].values()]).T
    right = bool((np.abs(found - [means, sds]) < _RIGHT * sds).all())
    return Trial(summary["calls"]["exact"], right, summary["trusted"])


def compare(name: str, usual: dict[str, list[Trial]], runs: dict[str, list[Trial]]) -> Row:
    """The ratio is the calls without the mechanism over those with it, as a geometric mean."""
    ratios, needs = [], []
    for problem, own in runs.items():
        pairs = [pair for pair in zip(usual[problem], own, strict=True) if all(pair[0][1:])]
        ratios.append(sum(run.calls for run in own) / sum(run.calls for run in usual[problem]))
        if any(run.trusted and not run.right for _, run in pairs):
            needs.append(f"{problem} is wrong")
        elif not all(run.trusted for _, run in pairs):
            needs.append(f"{problem} is untrusted")
        elif ratios[-1] > _DEARER:
            needs.append(f"{problem} takes {ratios[-1]:.1f}×")
    detail = ", ".join(needs) or "no problem needs it"
    return Row(f"Without {name}", "calls with it", statistics.geometric_mean(ratios), None, detail)


def measure(
    mechanisms: Iterable[str] = MECHANISMS, names: Iterable[str] = PROBLEMS, seeds: int = 1
) -> list[Row]:
    problems = {name: PROBLEMS[name]() for name in names}

    def trials(mechanism: str | None) -> dict[str, list[Trial]]:
        with without(mechanism):
            return {name: [trial(own, s) for s in range(seeds)] for name, own in problems.items()}

    usual = trials(None)
    failed = [name for name, own in usual.items() if not all(all(run[1:]) for run in own)]
    first = Row("With all", "", 1, None, f"not right and trusted: {', '.join(failed) or 'none'}")
    return [first, *(compare(name, usual, trials(name)) for name in mechanisms)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mechanisms", nargs="*", default=MECHANISMS, help=", ".join(MECHANISMS))
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=PROBLEMS, metavar="NAME")
    options = parser.parse_args()
    names = tuple(layg.check_choice("mechanism", own, MECHANISMS) for own in options.mechanisms)
    show(measure(names, options.problems, options.seeds))


if __name__ == "__main__":
    main()
