"""Finds the `Run` that a configuration file defines."""

import codecs
import sys
import traceback
import types
from pathlib import Path

from layg._core.errors import InputError
from layg._core.registry import entry_points, load
from layg._parallel.remote import CONFIG_MODULE
from layg._run.run import Run

_LOADERS = "layg.loaders"


def load_run(path: Path) -> Run:
    """Whatever goes wrong here is bad input, as nothing has been sampled yet."""
    if not path.is_file():
        raise InputError(f"{path} is {'a folder, not a file' if path.is_dir() else 'missing'}.")
    kind, kinds = path.suffix[1:].lower(), ["py", *entry_points(_LOADERS)]
    if kind not in kinds:
        suffixes = " or ".join(f".{kind}" for kind in kinds)
        raise InputError(f"Cannot run {path}: a configuration's name must end in {suffixes}.")
    try:
        run = _execute(path) if kind == "py" else load(_LOADERS, kind, "loader")(path)
    except (Exception, SystemExit) as error:
        raise InputError(_locate(error, path)) from error
    if not isinstance(run, Run):
        found = "defines no `run`" if run is None else f"sets `run` to a {type(run).__name__}"
        raise InputError(f"{path} {found}. It needs a line such as: run = layg.Run(likelihood)")
    return run


def _execute(path: Path) -> object:
    source: bytes | str = (raw := path.read_bytes())
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):  # Python itself knows UTF-8's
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
