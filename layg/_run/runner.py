"""Turns trials into results in this job: in its own process, on workers, or on the MPI ranks."""

import numpy as np

from layg._core.errors import ModelError
from layg._core.records import Array, key
from layg._exact.trial import CHECK, Entry
from layg._parallel.team import broadcast
from layg._run.parts import Parts
from layg._run.planner import Planner
from layg._run.recheck import failure_streak
from layg._steps.state import State


def drive(planner: Planner, parts: Parts) -> State:
    """Ask and tell until the planner comes to a stage that has no step. Every rank calls it."""
    team, evaluator, running = parts.team, parts.evaluator, dict[bytes, Entry]()
    try:
        while (points := broadcast(team, lambda: _ask(planner, parts, running))) is not None:
            results = evaluator.compute(points, patient=False)
            if team.rank:
                evaluator.add(results)
            for result in results if team.rank == 0 else ():
                planner.intake.tell(running.pop(key(result.point)), result)
    except ModelError:  # such as an outage, whose failures say nothing of their points
        planner.trials.void([*failure_streak(planner.trials), *planner.trials.out])
        raise
    return broadcast(team, lambda: planner.state)


def _ask(planner: Planner, parts: Parts, running: dict[bytes, Entry]) -> Array | None:
    """The slow points to begin, beside those that are `running`. None if there are neither."""
    evaluator = parts.evaluator
    while True:
        # What an earlier job or a study has left out is computed first, as it would have been.
        entries = [own for own in planner.trials.out if running.get(key(own.slow)) is not own]
        planner.trials.hand_out_again(entries, here=True)
        entries = entries or planner.ask(None, evaluator.workers, here=True)
        checks = [entry for entry in entries if entry.purpose == CHECK]
        for entry in checks:
            planner.intake.tell(entry, evaluator.check(entry.slow), parts.caller.theory.structure)
        new = {key(entry.slow): entry for entry in entries if entry.purpose != CHECK}
        if new or not checks:
            running.update(new)
            points = np.reshape([entry.slow for entry in new.values()], (-1, len(parts.model.slow)))
            return points if running else None
