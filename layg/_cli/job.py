"""A configuration that has been loaded, with where its results go."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from layg._core.errors import InputError
from layg._parallel.job import together
from layg._parallel.team import broadcast
from layg._results.folder import RunFolder
from layg._run.run import Run


class Job(NamedTuple):
    """Only the `first` rank speaks."""

    loaded: Run | Callable[..., None]
    out: Path
    folder: Path
    first: bool
    config: Path

    @property
    def run(self) -> Run:
        if not isinstance(self.loaded, Run):
            raise InputError("This input asks for single points or a test: use `layg run`.")
        return self.loaded

    def default(self, name: str) -> Any:
        """A file of another kind than Python can name its own folder, seed and the like."""
        return getattr(self.loaded, f"default_{name}", None)

    def learn_with(self, **changes: Any) -> None:
        """Put flags in the place of the configuration's own options of `Learning`."""
        if not (changes and isinstance(run := self.loaded, Run)):
            return
        if not run.learning:
            flag = next(iter(changes)).replace("_", "-")
            raise InputError(f"--{flag} is for a run that learns, and this has learning=None.")
        run.learning = replace(run.learning, **changes)

    def take_flags(self, explore: bool, max_exact_calls: int | None, *, resume: bool) -> None:
        """A run that goes on keeps its `--explore`, as without that it would begin again."""
        if resume:
            with together() as team:
                explore |= broadcast(team, lambda: bool(self._earlier("explore", unedited=True)))
        flags = {"explore": explore or None, "max_exact_calls": max_exact_calls}
        self.learn_with(**{name: value for name, value in flags.items() if value is not None})

    def earlier_store(self, *, unedited: bool = False) -> Path | None:
        store = self._earlier("store", unedited=unedited)
        return Path(store) if isinstance(store, str) else None

    def _earlier(self, option: str, *, unedited: bool) -> object:
        """That option of the folder's `Learning`, if its configuration is `unedited` or not."""
        with contextlib.suppress(InputError, LookupError, TypeError):
            record: Any = RunFolder(self.folder).read_json("run.json")
            if not unedited or record["provenance"]["config"] == self.run._config:
                return record["settings"]["learning"][option]
        return None
