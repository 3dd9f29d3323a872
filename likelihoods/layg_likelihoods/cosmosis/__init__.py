"""CosmoSIS's pipelines under layg."""

import importlib.util

if importlib.util.find_spec("cosmosis") is None:
    raise ImportError(
        "This needs CosmoSIS. Install layg in the environment that has it. Or, with gfortran, g++ "
        'and LAPACK at hand, run in your clone of layg: pip install ".[cosmosis]"',
        name="cosmosis",
    )

from layg_likelihoods.cosmosis._likelihood import CosmoSIS

__all__ = ["CosmoSIS"]
