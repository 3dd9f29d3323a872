"""Sharing at fixed points only, which keeps a run reproducible."""

from collections.abc import Sequence
from pathlib import Path

from layg import Evaluation, Team


class MpiCollective:
    """Holds new results until the ranks synchronize, and then delivers them in rank order.

    Nothing depends on timing, so one seed and one number of ranks give one result.
    """

    def open(self, team: Team, store: Path | None, /) -> None:
        self._team = team
        self._unsent: list[Evaluation] = []

    def exchange(self, new: Sequence[Evaluation], /) -> list[Evaluation]:
        if self._team.size > 1:
            self._unsent += new
        return []

    def synchronize(self) -> list[Evaluation]:
        shares, self._unsent = self._team.allgather(self._unsent), []
        del shares[self._team.rank]
        return [evaluation for share in shares for evaluation in share]

    def close(self) -> None:
        self._unsent = []
