"""A Cobaya model holds the point that it is evaluating, so no two threads may share one."""

import threading
from collections.abc import Mapping
from typing import Any

from cobaya.theory import Theory

from layg_likelihoods.cobaya._assembly import Assembly
from layg_likelihoods.cobaya._recorder import Recorder


class Recorders:
    """Gives each thread a model of its own. Hold the recorder's `lock` while using it.

    A component that is given as an instance cannot be built again, so then the threads take turns.
    """

    def __init__(self, info: Mapping[str, Any], first: Recorder) -> None:
        self._info, self._local = info, threading.local()
        self._local.recorder = first
        self._only, self._coarse = first if instances(info) else None, first.coarse
        self._imposed = first.imposed

    def own(self) -> Recorder:
        if not hasattr(self._local, "recorder"):
            self._local.recorder = self._only or Recorder(
                Assembly(self._info, self._imposed), coarse=self._coarse
            )
        recorder: Recorder = self._local.recorder
        return recorder


def instances(info: Mapping[str, Any]) -> list[str]:
    """The components that are given as objects, and not as classes or functions."""
    blocks = {**(info.get("theory") or {}), **(info.get("likelihood") or {})}
    return [
        name
        for name, block in blocks.items()
        if isinstance(block.get("external") if isinstance(block, Mapping) else block, Theory)
    ]
