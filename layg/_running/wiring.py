"""Wires together the parts that a run learns with."""

import numpy as np

from layg._learning.ledger import Ledger
from layg._learning.settings import Learning
from layg._learning.team import Solo
from layg._learning.theory import Theory
from layg._model.model import Model
from layg._protocols import Likelihood
from layg._registry import create
from layg._running.surface import Surface


def open_surface(
    likelihood: Likelihood, learning: Learning | None, rng: np.random.Generator
) -> Surface:
    """The parts of a run, wired together."""
    model = Model(likelihood)
    sharing = create("sharing", (learning and learning.sharing) or "none")
    theory = Theory(likelihood.theory, model.slow_names)
    ledger = Ledger(theory, Solo(), sharing, model.compress, remember=learning is not None)
    return Surface(model, ledger, learning, rng)
