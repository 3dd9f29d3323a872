"""Small problems for studies, and ways to be their user."""

import subprocess
from dataclasses import replace

import numpy as np

import layg
from tests.runs import LAYG, MEANS, SDS, Theory, finish, metropolis, normal, start

CONFIG = """
from tests.study.studies import composed, exact
run = composed({kind!r}, {theory})
"""


def exact(slow):
    return Theory()(slow)


def partial(slow):
    if slow[0] > MEANS[0] + SDS[0]:
        raise ValueError("too far")
    return exact(slow)


THEORIES = {"start": exact, "priors": exact, "failing": partial}


def composed(kind="start", theory=None, shift=0.0, **learning):
    """With no `theory`, it has none."""
    plain = normal(shift=shift)
    parameters = plain.parameters
    if kind == "priors":
        parameters = [replace(own, start=None, width=None) for own in parameters]
    likelihood = layg.SplitLikelihood(
        parameters, theory, plain.log_likelihood, derived=plain.derived
    )
    return layg.Run(likelihood, metropolis(), layg.Learning(**learning))


def answer(study, trials, theory=exact):
    """Gives the points."""
    for trial in trials:
        try:
            output = theory(trial.slow)
        except ValueError as error:
            study.tell(trial.id, failure=f"ValueError: {error}")
        else:
            study.tell(trial.id, output)
    return [tuple(trial.slow) for trial in trials]


def carry_on(study, count=1, theory=exact, rounds=1000):
    """For so many rounds, or to the end. Gives the points."""
    points = []
    for _ in range(rounds):
        if not (trials := study.ask(count) or study.pending):
            break
        points += answer(study, trials, theory)
    return points


def begun(folder, rounds, count=4, **options):
    study = composed(**options).study(folder, seed=1)
    carry_on(study, count, rounds=rounds)
    return study


def command(folder, *arguments):
    return subprocess.CompletedProcess(arguments, *finish(start([*LAYG, *arguments], folder)))


def stored(folder):
    return np.atleast_2d(layg.Store(folder / "store").read()[0])
