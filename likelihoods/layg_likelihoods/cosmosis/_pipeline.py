"""CosmoSIS's pipeline, set up from its files and run at one point."""

import contextlib
import signal
import sys
from pathlib import Path
from typing import Any

from cosmosis import DataBlock, GaussianLikelihood, Inifile, LikelihoodPipeline
from cosmosis.runtime.pipeline import MissingLikelihoodError

from layg import Array, InputError
from layg_likelihoods.cosmosis._reading import Files, advice, input_errors, parse
from layg_likelihoods.cosmosis._setup import setting_up

# With a shortcut, every result would depend on which point happened to come first.
_SWITCHED_OFF = {"shortcut": "", "fast_slow": "F", "timing": "F"}
_TERMINATED = 128 + signal.SIGTERM  # a run that is told to stop exits so, even inside a module
_imported: set[str] = set()
"""The Python modules of earlier pipelines."""


class ModuleFailure(RuntimeError):
    """The pipeline has no likelihood at this point."""


class Pipeline(LikelihoodPipeline):  # type: ignore[misc]
    """It says which module has failed, and how, where CosmoSIS's would print that."""

    def print_priors(self) -> None:
        """The chain's header has them."""

    def run(self, block: DataBlock) -> bool:
        for module in self.modules:
            block.log_access("MODULE-START", module.name, "")
            try:
                status = module.execute(block)
            except MemoryError:
                raise
            except (Exception, SystemExit) as error:  # of any kind, as for CosmoSIS's samplers
                if isinstance(error, SystemExit) and error.code == _TERMINATED:
                    raise
                # layg is more patient with an OSError, as the fault of a disk or a network passes.
                kind = OSError if isinstance(error, OSError) else ModuleFailure
                reason = f"{type(error).__name__}: {error}"
                raise kind(f"the module {module.name} raised {reason}") from error
            if status is None:
                raise InputError(f"The module {module.name} must return a status: 0 for success.")
            if status:
                raise ModuleFailure(f"the module {module.name} returned the status {status}")
        return True

    def evaluate(self, point: Array) -> tuple[float, DataBlock]:
        """CosmoSIS's own ln L, and all that the modules have left."""
        try:
            log_likelihood, _, block = self.likelihood(point, return_data=True)
        except MissingLikelihoodError as error:
            found = [key.removesuffix("_like") for _, key in _likelihoods(error.pipeline_data)]
            raise InputError(
                f"`likelihoods` in [pipeline] names {' '.join(self.likelihood_names)}, but the "
                f"modules give {' '.join(found) or 'none'}. Correct it, or add the missing module."
            ) from None
        return float(log_likelihood), block


def build(files: Files) -> Pipeline:
    """Each module's setup runs, but no point is computed."""
    folder = files.folder if files.folder.is_dir() else Path.cwd()  # on another machine
    with input_errors(), setting_up(), contextlib.chdir(folder):
        params = parse(files.params)
        for option, value in _SWITCHED_OFF.items():
            params.set("pipeline", option, value)
        paths = [_module_file(params, name) for name in params["pipeline", "modules"].split()]
        # CosmoSIS imports by the file's name alone, and would get another pipeline's file.
        for name in _imported:
            sys.modules.pop(name, None)
        _imported.clear()
        _imported.update({own.stem for own in paths if own.suffix == ".py"} - sys.modules.keys())
        priors = list(map(parse, files.priors))
        try:
            return Pipeline(params, values=parse(files.values), priors=priors)
        except OSError as error:
            hint = advice(str(error.filename or error))
            raise InputError(f"The pipeline cannot read a file: {error}. {hint}") from error


def declared(module: Any) -> str:
    """The name of its likelihood, if the module is a `GaussianLikelihood`."""
    return str(module.data.like_name).lower() if isinstance(module.data, GaussianLikelihood) else ""


def _module_file(params: Inifile, name: str) -> Path:
    if not (given := params.get(name, "file", fallback="")):
        raise InputError(f"The module {name} needs a section [{name}] that gives its `file`.")
    root = params.get("runtime", "root", fallback="")
    path = Path(root, root, given)  # CosmoSIS applies a relative root twice
    if not path.exists():
        compiled = "Build it with `make`, if it is not built yet. " * (path.suffix != ".py")
        raise InputError(
            f"The file {path} of the module {name} is missing. {compiled}{advice(str(path))}"
        )
    return path


def _likelihoods(block: DataBlock) -> list[Any]:
    return list(block.keys("likelihoods")) if block.has_section("likelihoods") else []
