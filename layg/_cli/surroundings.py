"""Keeps apart what several configurations change in one process."""

import os
import sys
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from layg._parallel.remote import CONFIG_MODULE


class _Settings(NamedTuple):
    folder: Path
    path: list[str]
    variables: dict[str, str]

    @classmethod
    def now(cls) -> "_Settings":
        return cls(Path.cwd(), list(sys.path), dict(os.environ))

    def restore(self) -> None:
        os.chdir(self.folder)
        sys.path[:] = self.path
        for name in os.environ.keys() - self.variables.keys():
            del os.environ[name]
        os.environ.update(self.variables)


class Surroundings:
    """One configuration's directory, variables and modules, which hold only inside a `with` block.

    Two that each import a `model.py` of their own, or that each set an option of the same one,
    would otherwise both run one model.
    """

    def __init__(self, config: Path) -> None:
        self._beside, self._own = config.resolve().parent, _Settings.now()
        self._modules: dict[str, ModuleType] = {}

    def __enter__(self) -> None:
        self._outer, self._shared = _Settings.now(), set(sys.modules) - {CONFIG_MODULE}
        self._own.restore()
        sys.modules.update(self._modules)

    def __exit__(self, *_: object) -> None:
        self._own = _Settings.now()
        added = (Path(own).resolve() for own in self._own.path if own not in self._outer.path)
        folders, packages = [self._beside, *added], dict[str, list[str]]()
        for name in sys.modules.keys() - self._shared:
            packages.setdefault(name.partition(".")[0], []).append(name)
        self._modules = {
            name: sys.modules.pop(name)
            for package, names in packages.items()
            if package in names and _is_the_users(package, names, folders)
            for name in names
        }
        self._outer.restore()


def _is_the_users(package: str, names: list[str], folders: list[Path]) -> bool:
    """Whether it is Python in one of these folders. Compiled code cannot be imported twice."""
    found = (getattr(sys.modules[name], "__dict__", {}).get("__file__") for name in names)
    files = [Path(file).resolve() for file in found if isinstance(file, str)]
    ours = package.partition("_")[0] == "layg"
    return package == CONFIG_MODULE or (
        bool(files and not ours)
        and all(
            file.suffix == ".py"
            and "site-packages" not in file.parts
            and any(map(file.is_relative_to, folders))
            for file in files
        )
    )
