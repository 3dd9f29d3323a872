"""Which steps each kind of work takes. docs/architecture.md draws how one leads to another."""

from dataclasses import replace
from typing import Any

import numpy as np

from layg._core.settings import Learning, store_alone
from layg._design.guide import Guide, Use
from layg._design.starts import searched
from layg._model.chain import chain_of
from layg._model.coarse import coarse_of
from layg._model.model import Model
from layg._steps import auditing, checking, guided, judging, maximum, rounds, warm_up
from layg._steps.state import COARSE, SAMPLE, Checks, State, Step
from layg._surrogate.scores import Scores

POSTERIOR: dict[str, Step] = {
    "search": warm_up.find_peaks,
    "teach": warm_up.teach,
    "refine": warm_up.choose_points,
    "hunt": warm_up.hunt,
    "bisect": warm_up.bisect,
    "pilot": checking.pilot,
    "audit": auditing.audit,
    "review": checking.review,
    "verdict": judging.verdict,
}
GUIDED: dict[str, Step] = POSTERIOR | {
    "first call": guided.first_call,
    "compare": guided.compare,
    "anchor": guided.anchor,
    "correct": guided.correct,
    "teach": guided.teach,
    "refine": guided.choose_points,
}
"""With a coarse model."""
MAXIMUM: dict[str, Step] = {
    "search": maximum.find_peaks,
    "teach": maximum.teach,
    "climb": maximum.climb,
    "offer": maximum.offer_starts,
}
PHASES = dict.fromkeys(("search", "teach", "refine", "hunt", "bisect"), "warm-up")
PHASES |= dict.fromkeys(("first call", "compare", "anchor", "correct"), "warm-up")
PHASES |= {"pilot": "sampling", "audit": "audit"}
"""What the display and the call log call the stages of a posterior."""
_STAGES = {
    "search": "searching for the peak",
    **dict.fromkeys(("first call", "compare"), "trying the start"),
    COARSE: "learning the coarse model",
    **dict.fromkeys(("anchor", "correct"), "correcting the coarse model"),
    "hunt": "searching for other peaks",
    "audit": "auditing the emulator",
    **dict.fromkeys((SAMPLE, "review", "verdict"), "sampling"),
}


def begin_posterior(scores: Scores, learning: Learning, *, pilots: bool, once: bool) -> State:
    """A sampler that confirms every point needs no `pilots`. The user's own runs only `once`."""
    fresh = bool(learning.audit) and (once or learning.audit is not True)
    checks = Checks(0 if once else rounds.ROUNDS - 1, rounds.PILOTS if pilots else 0, fresh)
    return State("search" if learning.warm_up else "pilot", scores, checks=checks)


def guided_if_possible(state: State, model: Model, learning: Learning) -> State:
    """The same beginning, by way of a coarse model if there is one and there is a warm-up.

    A chain gives one only round a start: its first stage is unknown anywhere else. Its later
    stages are the theory's own, so they need a budget.
    """
    chain, whole = chain_of(model.likelihood), searched(model, explore=learning.explore)[model.slow]
    chained = bool(chain and not whole[chain.columns].any() and not store_alone(learning))
    if state.stage != "search" or not (chained or coarse_of(model.likelihood)):
        return state
    use = Use(np.empty((0, len(model.slow))), basis=np.empty(0) if chained else None)
    return state.to("first call", guide=Guide(use))


def begin_again(state: State, learning: Learning) -> State:
    """With the same results, as the theory has been mended."""
    again = begin_posterior(state.scores, learning, pilots=True, once=False)
    again = replace(again, stored=state.stored)
    return again.to("first call", guide=Guide(state.guide.use)) if state.guide else again


def describe(state: State, names: list[str]) -> dict[str, Any]:
    """Its stage in words, with each parameter's mean and sd so far, or else its best value."""
    follower, estimates = state.refinement and state.refinement.follower, np.empty((0, 0))
    if follower and follower.following:
        own = follower.particles.population
        means = own.weights @ own.points
        estimates = np.array([means, np.sqrt(own.weights @ (own.points - means) ** 2)])
    elif np.isfinite(state.scores.values).any():
        estimates = state.scores.points[None, state.scores.values.argmax()]
    stage = _STAGES.get(state.stage, "learning the posterior")
    coarse = {"coarse": state.guide.use.calls} if state.guide else {}
    return {"stage": stage, "estimates": dict(zip(names, estimates.T, strict=False)), **coarse}
