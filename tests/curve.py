"""A decay fitted to data, for the tests of what a run gives beside its samples."""

import numpy as np

import layg

TIMES, NOISE = np.linspace(0, 5, 40), 0.05
DATA = 2 * np.exp(-0.7 * TIMES) + np.random.default_rng(0).normal(0, NOISE, 40)
PARAMETERS = [
    layg.Parameter("height", (0, 10), start=1.8, width=0.1),
    layg.Parameter("rate", (0, 5), start=0.6, width=0.1),
]


def curve(slow):
    return slow[0] * np.exp(-slow[1] * TIMES)


def score(output, fast):
    return -0.5 * np.sum(((output + np.sum(fast) - DATA) / NOISE) ** 2)


def decay(theory=curve, log_likelihood=score, parameters=PARAMETERS, **options):
    return layg.SplitLikelihood(parameters, theory, log_likelihood, **options)
