"""CosmoSIS's pipelines under layg."""

import contextlib
import importlib.util
import sys

if importlib.util.find_spec("cosmosis") is None:
    raise ImportError(
        "This needs CosmoSIS. Install layg in the environment that has it. Or, with gfortran, g++ "
        'and LAPACK at hand, run in your clone of layg: pip install ".[cosmosis]"',
        name="cosmosis",
    )

# On import it takes hold of these streams for good, and fails if they are not real files.
with contextlib.redirect_stdout(sys.__stdout__), contextlib.redirect_stderr(sys.__stderr__):
    from layg_likelihoods.cosmosis._likelihood import CosmoSIS

__all__ = ["CosmoSIS"]
