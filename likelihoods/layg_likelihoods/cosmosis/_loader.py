"""A CosmoSIS parameter file as a `Run`, for `layg run params.ini`."""

import sys
from pathlib import Path
from typing import Any

import layg
from layg_likelihoods.cosmosis._likelihood import CosmoSIS
from layg_likelihoods.cosmosis._output import Output
from layg_likelihoods.cosmosis._reading import parse
from layg_likelihoods.cosmosis._settings import Settings


class _PipelineRun(layg.Run):
    """It also writes CosmoSIS's chain. `layg run` falls back on the defaults of the ini file."""

    likelihood: CosmoSIS

    def __init__(self, likelihood: CosmoSIS, settings: Settings, first: bool) -> None:
        super().__init__(likelihood, settings.sampler)
        self._settings, self._first = settings, first
        self.default_out, self.default_resume = settings.folder, settings.resume
        self.default_best_fit = settings.best_fit

    def sample(self, out: Any = None, seed: int | None = None, **options: Any) -> layg.Result:
        force = bool(options.get("force"))
        if out:
            self._output(out).check(force)
        result = super().sample(out, seed, **options)
        if out and self._first:
            self._output(out).write(result, force=force)
        return result

    def study(self, out: Any, seed: int | None = None, *, force: bool = False) -> layg.Study:
        if out and force:
            self._output(out).clear()
        elif out and not Path(out, "run.json").expanduser().exists():
            self._output(out).check(force)
        return super().study(out, seed, force=force)

    def default_check(self, folder: Path, force: bool) -> None:
        """Raise if CosmoSIS's own chain is in the way."""
        if self.default_best_fit is None:
            self._output(folder).check(force)

    def default_begin(self) -> None:
        """Say what is emulated, and what became of each setting outside the model."""
        lines = {
            "Emulated": self.likelihood._emulated(),
            "Slow": [parameter.name for parameter in self.likelihood.parameters],
            "Used": self._settings.used,
            "Not used": self._settings.unused,
        }
        for title, items in lines.items() if self._first else ():
            print(f"{title:<10}{', '.join(items) or 'none'}", file=sys.stderr, flush=True)

    def _publish(self, folder: Path, result: layg.Result) -> None:
        self._output(folder).write(result)

    def _output(self, out: Any) -> Output:
        return Output(Path(out).expanduser().absolute(), self.likelihood)


def load(
    path: Path,
    out: Path | None = None,
    force: bool = False,
    team: layg.Team | None = None,
    put_off: bool = False,
) -> layg.Run:
    """Set the pipeline up. With `put_off`, nothing is said before the run's `default_begin`."""
    likelihood = CosmoSIS(path)
    settings = Settings(parse(likelihood._files.params), own_folder=bool(out), own_start=force)
    run = _PipelineRun(likelihood, settings, first=not team or team.rank == 0)
    if not put_off:
        run.default_begin()
    return run
