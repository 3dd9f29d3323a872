"""A decay fitted to data. Put your own slow theory in its place."""

import numpy as np

import layg

times = np.linspace(0, 5, 40)
data = 2 * np.exp(-0.7 * times) + np.random.default_rng(0).normal(0, 0.05, 40)


def theory(slow: layg.Array) -> layg.Array:
    return slow[0] * np.exp(-slow[1] * times)


def log_likelihood(output: layg.Array, fast: layg.Array) -> float:
    return -0.5 * float(np.sum(((output - data) / 0.05) ** 2))


parameters = [
    layg.Parameter("height", (0, 10), start=1.8, width=0.1),
    layg.Parameter("rate", (0, 5), start=0.6, width=0.1),
]
run = layg.Run(layg.SplitLikelihood(parameters, theory, log_likelihood))
