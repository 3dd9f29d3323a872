"""ΛCDM and foregrounds from a simulated sky like Planck's. It needs CAMB, but no data.

layg run examples/forecast.py
"""

import layg

likelihood = layg.create("likelihood", "cmb_forecast")
run = layg.Run(likelihood, sampler="metropolis", learning=layg.Learning())
