"""Wires together the parts that a run learns with."""

import numpy as np

from layg._learning.archive import Archive
from layg._learning.ledger import Ledger
from layg._learning.settings import Learning
from layg._learning.team import Solo, choose_sharing
from layg._learning.theory import Theory
from layg._model.model import Model
from layg._protocols import Likelihood, Team
from layg._running.surface import Surface


def open_surface(
    likelihood: Likelihood,
    learning: Learning | None,
    rng: np.random.Generator,
    team: Team | None = None,
    archive: Archive | None = None,
) -> Surface:
    """The parts of a run, wired together, with the store loaded. Close its ledger afterwards."""
    model, team = Model(likelihood), team or Solo()
    theory = Theory(likelihood.theory, model.slow_names)
    sharing = choose_sharing(learning, team)
    ledger = Ledger(theory, team, sharing, model.compress, learning is not None, archive)
    ledger.try_out = model.try_out
    return Surface(model, ledger, learning, rng)
