"""Brings a run to a stage, so that the step of that stage can be tried alone."""

import numpy as np

import layg
from layg._exact.trials import Trials
from layg._run.parts import Parts
from layg._run.planner import Place, Planner
from layg._run.runner import drive
from layg._steps.courses import POSTERIOR, begin_posterior
from layg._surrogate.scores import Scores


def stream(seed=0):
    return np.random.default_rng(seed)


class Walk:
    """It stops the first time that the run comes to the `stage`."""

    def __init__(self, likelihood, stage, slots=1, inputs=(), **learning):
        self.parts = parts = Parts(likelihood, layg.Learning(**learning))
        parts.evaluator.workers, self.slots = slots, slots
        self.compute(inputs)
        scores = Scores.empty(parts.model).caught_up(parts.model, parts.evaluator.table)
        state = begin_posterior(scores, parts.learning, pilots=True, once=False)
        steps = {name: step for name, step in POSTERIOR.items() if name != stage}
        self.planner = Planner(steps, Place(state), parts, parts.learning, Trials(), 1)
        self.state = drive(self.planner, parts)
        assert self.state.stage == stage

    def known(self, state=None):
        state, parts = state or self.state, self.parts
        scores = state.scores.caught_up(parts.model, parts.evaluator.table)
        return self.planner.known(state.to(state.stage, scores=scores), self.slots)

    def compute(self, slow):
        for point in slow:
            self.parts.evaluator.fetch(np.array(point, dtype=float))

    def answer(self, wanted, skip=()):
        """As trials, of which those at the places to `skip` are given up."""
        trials, evaluator = self.planner.trials, self.parts.evaluator
        slow = np.array([own.point[self.parts.model.slow] for own in wanted])
        for place, entry in enumerate(trials.add(wanted, slow, 0, here=True)):
            if place in skip:
                trials.give_up([entry])
            else:
                trials.tell(entry, result := evaluator.check(entry.slow))
                evaluator.add([result])

    def through(self, step, state=None):
        """Take the step until it leads to another stage. Gives that state, and every move."""
        state, moves = state or self.state, []
        while not moves or state.stage == self.state.stage:
            moves.append(step(state, self.known(state), stream(len(moves))))
            state, points = moves[-1].state, [own.point for own in moves[-1].wanted]
            if points:
                new = self.known(state).are_new(np.array(points))
                self.answer([own for own, due in zip(moves[-1].wanted, new, strict=True) if due])
        return state, moves
