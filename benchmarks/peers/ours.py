"""layg with its defaults: one call at a time, and as a study with many slots."""

import tempfile

import layg
from benchmarks.peers.contest import Answer, Metered

SLOTS = 100  # the usual size of an ensemble


def sample(model: Metered, seed: int) -> Answer:
    result = layg.Run(model).sample(seed=seed, progress=False)
    return Answer(result.samples, result.weights, trusted=result.trusted)


def study(model: Metered, seed: int) -> Answer:
    """Every batch counts as a round: the first, the audit's, and any that is not full."""
    with tempfile.TemporaryDirectory() as out:
        queue, rounds = layg.Run(model).study(out, seed), 0
        while trials := queue.ask(SLOTS):
            rounds += 1
            for trial in trials:
                try:
                    output = model.theory(trial.slow)
                except (ArithmeticError, ValueError, RuntimeError) as error:
                    queue.tell(trial.id, failure=repr(error))
                else:
                    queue.tell(trial.id, output)
        result = queue.result()
    return Answer(result.samples, result.weights, rounds, result.trusted)
