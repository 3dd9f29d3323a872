"""Keeps the folder of a run up to date, so that one that is killed can still be reported on."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from layg._core.protocols import ErrorModel, Team
from layg._core.records import Event, Samples
from layg._core.writing import plain
from layg._exact.calls import CallLog, Counts
from layg._results.folder import RunFolder
from layg._results.history import read_log
from layg._run.progress import Progress

# Saving takes at most this share of the time, and a short run saves nothing on the way.
_SHARE_OF_TIME, _LEAST_SECONDS = 0.02, 3.0
_MOST_RATIOS, _MOST_ROWS = 200, 5000  # enough for a figure


class Journal:
    """Hears of every event. It writes nothing until it is given a folder, which only rank 0 is."""

    def __init__(self, team: Team) -> None:
        self.log = CallLog(team)
        self.counts = self.log.counts
        self.unlogged = 0
        """The run's exact calls that are not trials, such as those that checked its store."""
        self.coarse: Callable[[], int] = int
        """Gives the calls of the coarse model so far."""
        self._folder: RunFolder | None = None
        self._mixing: tuple[float | None, float | None] = None, None
        self._samples: Samples | None = None
        self._calibrations: list[dict[str, Any]] = []
        self._replayed = 0
        """The most points of a fit that an earlier job has noted."""
        self._due = time.monotonic() + _LEAST_SECONDS

    def write_to(self, folder: RunFolder, parameters: dict[str, Any]) -> None:
        self._folder, self._parameters = folder, parameters

    def go_on(self, counts: Counts, unlogged: int, seconds: float) -> None:
        """From an earlier job's. Its other exact calls are counted from the log of trials."""
        self.unlogged += unlogged
        self.counts.exact += unlogged
        self.counts.emulated, self.counts.repeated = counts.emulated, counts.repeated
        earlier = read_log(self._folder.path / "calls.csv") if self._folder else []
        self.log.go_on(earlier, seconds)
        noted = self._folder and self._folder.read_json("calibrations.json")
        self._calibrations = (noted or {}).get("calibrations", [])
        self._replayed = max((own["points"] for own in self._calibrations), default=0)

    def hear(self, event: Event, detail: Any) -> None:
        self.log.hear(event, detail)
        if event == "status":
            self._mixing, self._samples = detail[:2], detail[2] or self._samples
        if event == "calibration" and self._folder:
            self._note_calibration(*detail)
        elif event != "stage" and (began := time.monotonic()) > self._due:
            self.save_unfinished()
            cost = time.monotonic() - began
            self._due = time.monotonic() + max(_LEAST_SECONDS, cost / _SHARE_OF_TIME)

    def look(self) -> Progress:
        return Progress(self.log.now(), *self._mixing, self.coarse())

    def save_history(self) -> None:
        """The call log and the calibrations."""
        if self._folder:
            self._folder.write_log([*self.log.entries, self.log.now()])
            self._folder.write_json("calibrations.json", {"calibrations": self._calibrations})

    def save_unfinished(self) -> None:
        if not self._folder:
            return
        self.save_history()
        calls, r_hat, ess, _ = self.look()
        progress = plain({**calls._asdict(), "r_hat": r_hat, "ess": ess})
        self._folder.write_json("progress.json", progress)
        if (samples := self._samples) and len(samples.points):
            self._folder.write_partial(self._parameters, _thinned(samples))
            self._samples = None

    def _note_calibration(self, points: int, error_model: ErrorModel) -> None:
        if points <= self._replayed:
            return
        ratios = np.sort(getattr(getattr(error_model, "distribution", None), "ratios", ()))
        kept = np.linspace(0, len(ratios) - 1, min(len(ratios), _MOST_RATIOS)).round().astype(int)
        entry = {"seconds": self.log.seconds, "stage": self.log.stage, "points": points}
        self._calibrations.append(plain(entry | {"ratios": ratios[kept]}))


def _thinned(samples: Samples) -> Samples:
    rows = slice(None, None, -(-len(samples.points) // _MOST_ROWS))
    chains = None if samples.chains is None else samples.chains[rows]
    return Samples(samples.points[rows], samples.weights[rows], samples.log_posterior[rows], chains)
