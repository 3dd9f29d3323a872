"""Both plugins, by name: layg run examples/plugin/config.py"""

import layg

sampler = layg.create("sampler", "metropolis", ess=1000)
run = layg.Run("supernovae", sampler, layg.Learning(emulator="spline"))
