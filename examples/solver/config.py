"""A compiled program as the theory. In this folder:

gfortran cooling.f90 -o cooling
layg run config.py --workers 2 --timeout 60
"""

import numpy as np

import layg

measured = np.array([71.8, 58.4, 48.5, 41.1, 35.6, 31.5, 28.5, 26.3, 24.7, 23.5])

parameters = [
    layg.Parameter("start", (20, 200), start=85, width=2),
    layg.Parameter("rate", (0, 2), start=0.25, width=0.02),
]
theory = layg.Program(["./cooling", "{start}", "{rate}"])
likelihood = layg.SplitLikelihood(
    parameters, theory, lambda output, _: -0.5 * np.sum(((output - measured) / 0.5) ** 2)
)
run = layg.Run(likelihood)
