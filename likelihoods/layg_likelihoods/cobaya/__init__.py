"""Cobaya's inputs under layg, and layg under `cobaya-run`."""

import importlib.util

if importlib.util.find_spec("cobaya") is None:
    raise ImportError(
        'This needs Cobaya. In your clone of layg, run: pip install ".[cobaya]"', name="cobaya"
    )

from layg_likelihoods.cobaya._likelihood import Cobaya
from layg_likelihoods.cobaya._wrapper import Learned

__all__ = ["Cobaya", "Learned"]
