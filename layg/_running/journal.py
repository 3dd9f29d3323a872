"""Keeps the folder of a run up to date, so that one that is killed can still be reported on."""

import time
from typing import Any

import numpy as np

from layg._files.folder import RunFolder
from layg._records import Samples
from layg._running.posterior import Status
from layg._running.progress import Progress
from layg._running.summary import plain
from layg._running.surface import Surface

_LEAST_SECONDS = 3.0
_SHARE_OF_TIME = 0.02
_MOST_RATIOS = 200
_MOST_ROWS = 5000


class Journal:
    """Follows a run. It writes nothing without a `folder`, which only rank 0 has."""

    def __init__(
        self, surface: Surface, folder: RunFolder | None, parameters: dict[str, Any]
    ) -> None:
        self._surface, self._folder, self._parameters = surface, folder, parameters
        self._status = Status()
        self._calibrations: list[dict[str, Any]] = []
        self._due = time.monotonic() + _LEAST_SECONDS
        if folder:
            surface.ledger.on_call.append(self._save_if_due)
            if surface.learner:
                surface.learner.on_calibration.append(self._note_calibration)

    def report(self, status: Status) -> None:
        self._status = Status(status.r_hat, status.ess, status.samples or self._status.samples)
        self._surface.ledger.keep_in_touch()
        self._save_if_due()

    def look(self) -> Progress:
        return Progress(self._surface.ledger.log.now(), self._status.r_hat, self._status.ess)

    def save_history(self) -> None:
        """The call log and the calibrations."""
        if self._folder:
            log = self._surface.ledger.log
            self._folder.write_log([*log.entries, log.now()])
            self._folder.write_json("calibrations.json", {"calibrations": self._calibrations})

    def save_unfinished(self) -> None:
        if not self._folder:
            return
        self.save_history()
        calls, r_hat, ess = self.look()
        progress = plain({**calls._asdict(), "r_hat": r_hat, "ess": ess})
        self._folder.write_json("progress.json", progress)
        if (samples := self._status.samples) and len(samples.points):
            self._folder.write_partial(self._parameters, _thinned(samples))
            self._status.samples = None

    def _save_if_due(self) -> None:
        if (began := time.monotonic()) > self._due:
            self.save_unfinished()
            cost = time.monotonic() - began
            self._due = time.monotonic() + max(_LEAST_SECONDS, cost / _SHARE_OF_TIME)

    def _note_calibration(self) -> None:
        ledger, learner = self._surface.ledger, self._surface.learner
        distribution = getattr(learner and learner.error_model, "distribution", None)
        ratios = np.sort(getattr(distribution, "ratios", ()))
        kept = np.linspace(0, len(ratios) - 1, min(len(ratios), _MOST_RATIOS)).round().astype(int)
        entry = {
            "seconds": ledger.log.seconds,
            "stage": ledger.log.stage,
            "points": len(ledger.table),
            "ratios": ratios[kept],
        }
        self._calibrations.append(plain(entry))


def _thinned(samples: Samples) -> Samples:
    rows = slice(None, None, -(-len(samples.points) // _MOST_ROWS))
    chains = None if samples.chains is None else samples.chains[rows]
    return Samples(samples.points[rows], samples.weights[rows], samples.log_posterior[rows], chains)
