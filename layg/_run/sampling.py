"""Gives a sampler the posterior of a state, and makes the next state from what it draws."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from layg._checks.reweight import DerivedValues, Reweighted
from layg._checks.verdict import Outcome, convergence
from layg._core.protocols import Likelihood, Sampler
from layg._core.records import Samples, keys
from layg._parallel.team import broadcast
from layg._run.parts import Parts
from layg._run.planner import Planner, stream
from layg._run.posterior import Lent, Posterior
from layg._run.target import Target
from layg._steps.checking import astray
from layg._steps.state import FINISHED, SAMPLE, Sampled, State
from layg._surrogate.scores import Scores


class _Astray(BaseException):
    """Ends a round of sampling early. No sampler may take it for a failure of the model."""

    def __init__(self, state: State) -> None:
        self.state = state


def sample_round(parts: Parts, planner: Planner, sampler: Sampler, state: State) -> None:
    """One round of it, from which the planner goes on. Every rank calls it."""
    team, surrogate = parts.team, parts.surrogate
    rng = stream(planner.seed, broadcast(team, lambda: planner.place.turn), team.rank)

    def watch(samples: Samples) -> None:
        assert surrogate
        known = replace(planner.known(state, 1), fit=lambda: surrogate.emulated)
        if again := astray(state, known, samples, rng):
            raise _Astray(again)

    lent = lend_planned(
        parts, planner, state, watch if team.size == 1 and state.refinement else None
    )
    try:
        samples = sampler.sample(Posterior(lent), rng)
    except _Astray as stopped:
        planner.go_on(stopped.state)
    else:
        planner.go_on(with_samples(state, lent, samples))


def lend_planned(
    parts: Parts, planner: Planner, state: State, watch: Callable[[Samples], None] | None = None
) -> Lent:
    """`lend`, with what is left of the budget after the planner's trials."""
    parts.budget.trials = broadcast(parts.team, lambda: planner.trials.spent)
    return lend(parts, state, watch)


def adopt(parts: Parts, state: State) -> None:
    """Give this rank the state's emulator. Every rank calls it."""
    parts.evaluator.pool()
    if parts.surrogate and state.recipe:
        parts.evaluator.table.arrange(state.scores.points.take(parts.model.slow, 1))
        parts.surrogate.follow(state.recipe)
        parts.surrogate.hold(state.scores)


def unlearned(likelihood: Likelihood) -> Lent:
    """The exact posterior, with no run round it."""
    parts = Parts(likelihood, None)
    return lend(parts, State(SAMPLE, Scores.empty(parts.model)))


def lend(parts: Parts, state: State, watch: Callable[[Samples], None] | None = None) -> Lent:
    """What a `Posterior` is made from, for one round of sampling. Every rank calls it."""
    adopt(parts, state)
    surrogate, findings, drawn = parts.surrogate, state.findings, state.drawn
    learn = surrogate.update if surrogate else lambda: None
    target = Target(parts.evaluator, surrogate, parts.budget, learn)
    target.suspects, target.abandoned = drawn.suspects, bool(findings and findings.gave_up)
    if surrogate and state.checks.distrust > 1:
        surrogate.distrust(state.checks.distrust)
    target.learn()
    parts.journal.hear("stage", "sampling")
    derived = drawn.derived.by_point() if drawn.derived else {}
    return Lent(
        parts, target, findings, drawn.draws, derived, surrogate.version if surrogate else 0, watch
    )


def with_samples(state: State, lent: Lent, samples: Samples) -> State:
    """Pool all that the sampler had computed. Every rank calls it, and rank 0's state counts."""
    parts, surrogate, team = lent.parts, lent.parts.surrogate, lent.parts.team
    samples = Samples(**vars(samples)) if type(samples) is not Samples else samples
    parts.evaluator.pool()
    if not surrogate:
        return state.to(FINISHED, outcome=_exact_outcome(lent, samples))
    if not samples.exact:
        lent.target.learn()
    changed = not samples.exact and surrogate.version != lent.version
    recipe, scores, fitted = state.recipe, surrogate.scores, surrogate.fitted
    if recipe and changed:  # as it does under a gate
        modes = state.findings.pilot if state.findings else []
        scores = scores.related(parts.model, parts.evaluator.table, modes, len(recipe.lessons[-1]))
        afresh = recipe.due_for_tuning(len(scores), surrogate.learning.growth)
        lessons = (scores,) if afresh else (*recipe.lessons, scores)
        recipe = replace(
            recipe, lessons=lessons, tolerance=fitted.tolerance if fitted.gated else None
        )
    known = [point in lent.derived for point in keys(samples.points)]
    values = [lent.derived[point] for point in keys(samples.points[known])]
    derived = DerivedValues(samples.points[known], np.array(values)) if values else None
    drawn = replace(state.drawn, draws=None, derived=derived, suspects=lent.target.suspects)
    waived = state.checks.waived + sum(team.allgather(lent.target.waived))
    return state.to(
        "review",
        scores=scores,
        recipe=recipe,
        # Another machine's fit may differ a little from rank 0's, which is the final one.
        sampled=Sampled(samples, stale=changed or (team.size > 1 and not samples.exact)),
        drawn=replace(drawn, auditing=None) if changed else drawn,
        checks=replace(state.checks, waived=waived, distrust=1.0),
    )


def _exact_outcome(lent: Lent, samples: Samples) -> Outcome:
    known, model, count = lent.derived, lent.parts.model, len(samples.points)
    for derived in lent.parts.team.allgather(known):
        known.update(derived)
    values = [known[point] for point in keys(samples.points)] if model.derived else []
    columns = np.reshape(values, (count, len(model.derived)))
    final = Reweighted(samples, columns, np.zeros(count), np.zeros(count, dtype=bool))
    return Outcome(final, convergence(samples), accuracy=0.0)
