"""ΛCDM from the Planck 2018 data, with CAMB learned as the chains run.

pip install ".[cmb]"
layg data
layg run examples/planck.py
"""

import layg

likelihood = layg.create("likelihood", "planck")
run = layg.Run(likelihood, sampler="metropolis", learning=layg.Learning())
