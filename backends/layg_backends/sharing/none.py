"""No sharing: each process learns from its own exact calls."""

from collections.abc import Sequence
from pathlib import Path

from layg import Evaluation, Team


class NoSharing:
    """Sends nothing, and receives nothing."""

    def open(self, team: Team, store: Path | None, /) -> None:
        """There is nothing to set up."""

    def exchange(self, new: Sequence[Evaluation], /) -> list[Evaluation]:
        return []

    def synchronize(self) -> list[Evaluation]:
        return []

    def close(self) -> None:
        """There is nothing to release."""
