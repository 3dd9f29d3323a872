"""Finds the `Run` that a configuration file defines."""

import codecs
import inspect
import sys
import traceback
import types
from collections.abc import Callable
from pathlib import Path
from typing import cast

from layg._core.errors import InputError
from layg._core.registry import entry_points, load
from layg._parallel.remote import CONFIG_MODULE
from layg._run.run import Run

_LOADERS = "layg.loaders"
_WIDE = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


def load_run(path: Path) -> Run:
    if not isinstance(run := load_config(path), Run):
        raise InputError(f"{path} asks only for single points or a test, and defines no run.")
    return run


def load_config(path: Path, **flags: object) -> Run | Callable[..., None]:
    """A run, or a loader's own task. Whatever goes wrong here is bad input.

    A loader is given those of the command's `flags` for which it has a parameter.
    """
    if not path.is_file():
        raise InputError(f"{path} is {'a folder, not a file' if path.is_dir() else 'missing'}.")
    kind, kinds = path.suffix[1:].lower(), ["py", *entry_points(_LOADERS)]
    if kind not in kinds:
        suffixes = " or ".join(f".{kind}" for kind in kinds)
        raise InputError(f"Cannot run {path}: a configuration's name must end in {suffixes}.")
    raw = path.read_bytes()  # before the configuration can change the directory
    try:
        run = _execute(path, raw) if kind == "py" else _load(kind, path, flags)
    except (Exception, SystemExit) as error:
        raise InputError(_locate(error, path)) from error
    if kind != "py" and callable(run):
        return cast(Callable[..., None], run)
    if not isinstance(run, Run):
        found = "defines no `run`" if run is None else f"sets `run` to a {type(run).__name__}"
        raise InputError(f"{path} {found}. It needs a line such as: run = layg.Run(likelihood)")
    text = raw.decode("utf-16" if raw.startswith(_WIDE) else "utf-8-sig", "replace")
    run._config = {"name": path.name, "text": text}
    return run


def _load(kind: str, path: Path, flags: dict[str, object]) -> object:
    loader = load(_LOADERS, kind, "loader")
    accepted = inspect.signature(loader).parameters
    return loader(path, **{name: value for name, value in flags.items() if name in accepted})


def _execute(path: Path, raw: bytes) -> object:
    source: bytes | str = raw
    if raw.startswith(_WIDE):  # Python itself knows UTF-8's mark
        source = raw.decode("utf-16")
    module = sys.modules[CONFIG_MODULE] = types.ModuleType(CONFIG_MODULE)
    module.__file__ = str(path.absolute())
    sys.path.insert(0, str(path.resolve().parent))
    sys.argv = [str(path)]  # as for a script: our own arguments are none of its business
    exec(compile(source, module.__file__, "exec", dont_inherit=True), vars(module))
    return getattr(module, "run", None)


def _locate(error: BaseException, path: Path) -> str:
    """The error, with the last line that it passed through in the file or one beside it."""
    place, text = str(path), str(error)
    for frame in traceback.extract_tb(error.__traceback__):
        if Path(frame.filename).parent in (path.absolute().parent, path.resolve().parent):
            place = f"{path.with_name(Path(frame.filename).name)}, line {frame.lineno}"
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        place, text = f"{error.filename}, line {error.lineno}", error.msg
    if isinstance(error, InputError):
        return text if text.startswith(str(path)) else f"{place}: {text}"
    return f"{place}: {type(error).__name__}: {text}"
