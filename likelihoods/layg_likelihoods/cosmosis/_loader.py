"""A CosmoSIS parameter file as a `Run`, for `layg run params.ini`."""

import sys
from pathlib import Path
from typing import Any

import layg
from layg_likelihoods.cosmosis._likelihood import CosmoSIS
from layg_likelihoods.cosmosis._output import Output
from layg_likelihoods.cosmosis._reading import parse
from layg_likelihoods.cosmosis._settings import Settings
from layg_likelihoods.cosmosis._setup import quietly

_UNKNOWN = "as the first call shows"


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
        if not self._first:
            return
        emulated = self.likelihood._emulated()
        _say("Emulated", [f"{name} ({kind or _UNKNOWN})" for name, kind in emulated.items()])
        _say("Slow", [parameter.name for parameter in self.likelihood.parameters])
        _say("Used", self._settings.used)
        _say("Not used", self._settings.unused)

        def found(sizes: dict[str, int]) -> None:
            kinds = {name: "theory vector" if size else "ln L" for name, size in sizes.items()}
            if news := [f"{name} ({kinds[name]})" for name in kinds if not emulated.get(name)]:
                _say("Found", news)

        self.likelihood._codec.on_sizes = found

    def _publish(self, folder: Path, result: layg.Result) -> None:
        self._output(folder).write(result)

    def _output(self, out: Any) -> Output:
        return Output(Path(out).expanduser().absolute(), self.likelihood, self._settings.weights)


def load(
    path: Path,
    out: Path | None = None,
    force: bool = False,
    team: layg.Team | None = None,
    put_off: bool = False,
) -> layg.Run:
    """Set the pipeline up. With `put_off`, nothing is said before the run's `default_begin`."""
    first = not team or team.rank == 0
    with quietly(not first):
        likelihood = CosmoSIS(path)
    settings = Settings(parse(likelihood._files.params), own_folder=bool(out), own_start=force)
    run = _PipelineRun(likelihood, settings, first)
    if not put_off:
        run.default_begin()
    return run


def _say(title: str, items: list[str]) -> None:
    print(f"{title:<10}{', '.join(items) or 'none'}", file=sys.stderr, flush=True)
