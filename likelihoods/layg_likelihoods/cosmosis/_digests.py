"""Digests of what makes a pipeline the same pipeline, and a likelihood's data the same data."""

import contextlib
import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from layg_likelihoods.cosmosis._pipeline import Pipeline, declared


class Digests:
    """The same in any process, on any machine. A file counts by its contents."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._modules, options = pipeline.modules, pipeline.options
        self._root = Path(pipeline.root_directory).absolute()
        self._own = {module.name: self._section(options, module.name) for module in self._modules}
        self._files = {module.name: Path(module.filename).absolute() for module in self._modules}
        shared = options.get("runtime", "global", fallback="").split()
        self.settings = self._own | {name: self._section(options, name) for name in shared}
        """One for each module, each fixed parameter, and each list in [pipeline]."""
        self.settings |= {str(own): _digest(float(own.start)) for own in pipeline.fixed_params}
        # A module may read a default itself. One that options quote counts through those.
        quoted = repr([options.items(name, raw=True) for name in options.sections()]).lower()
        for key in options.defaults():
            if f"%({key})s" not in quoted:
                self.settings[key] = _digest(list(self._words(options.get("DEFAULT", key))))
        for option in ("modules", "likelihoods", "extra_output"):
            self.settings[option] = _digest(options.get("pipeline", option, fallback="").split())

    def data(self, likelihood: str) -> str:
        """That of the modules which may give this likelihood, as far as it shows without a call."""
        makers = [own for own in self._modules if declared(own) == likelihood]
        makers = makers or [own for own in self._modules if self._mentions(own, likelihood)]
        return _digest(
            [
                (self._own[own.name], _numbers(getattr(own.data, "data_y", None)))
                for own in makers or self._modules
            ]
        )

    def _mentions(self, module: Any, likelihood: str) -> bool:
        with contextlib.suppress(OSError):
            return f"{likelihood}_like".encode() in self._files[module.name].read_bytes().lower()
        return False

    def _section(self, options: Any, name: str) -> str:
        items = options.items(name, defaults=False) if options.has_section(name) else ()
        return _digest(sorted((key, list(self._words(value))) for key, value in items))

    def _words(self, value: str) -> Iterable[str]:
        for word in value.split():
            yield _contents(Path(word.strip("'\""))) or _contents(self._root / word) or word


def _numbers(data: object) -> list[float] | None:
    return data.ravel().tolist() if isinstance(data, np.ndarray) else None


def _contents(path: Path) -> str:
    with contextlib.suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return ""


def _digest(item: object) -> str:
    return hashlib.sha256(repr(item).encode()).hexdigest()[:16]
