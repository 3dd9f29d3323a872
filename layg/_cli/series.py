"""The inputs of one `layg run`. All are read and checked before the first costly call."""

import contextlib
import shlex
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import typer

from layg._cli.exits import UNTRUSTED
from layg._cli.fit import find_best_fit
from layg._cli.options import load_job, open_shelf
from layg._cli.shelving import Shelving
from layg._cli.surroundings import Surroundings
from layg._core.errors import InputError
from layg._core.settings import store_alone
from layg._model.split import require_theory
from layg._parallel.job import together
from layg._results.folder import RunFolder
from layg._results.resuming.start import choose_start
from layg._run.opening import check_arguments
from layg._run.run import Run
from layg._store.needs import Unserved
from layg._store.shelf import Shelf


class Flags(NamedTuple):
    out: Path | None
    seed: int | None
    resume: bool
    force: bool
    workers: int | None
    timeout: float | None
    store: Path | None
    explore: bool
    max_exact_calls: int | None


class Input:
    """To be used inside its `surroundings`. Without an `output` of its own, it goes by `name`."""

    def __init__(self, config: Path, name: str, flags: Flags, shelf: Shelf | None) -> None:
        resume, force = flags.resume, flags.force
        self.job = job = load_job(
            config, flags.out, flags.workers, flags.timeout, name, force=force, resume=resume
        )
        if not (resume or force):
            resume, force = bool(job.default("resume")), bool(job.default("force"))
        job.take_flags(flags.explore, flags.max_exact_calls, resume=resume)
        self.shelving = open_shelf(job, shelf)
        self._resume, self._force, self._seed = resume, force, flags.seed
        if flags.seed is None and not (resume and (job.folder / "run.json").exists()):
            self._seed = job.default("seed")
        self.put_off = job.default("begin")
        self.samples = isinstance(job.loaded, Run) and job.default("best_fit") is None

    def check(self) -> None:
        """Raise now what the run would raise only when its turn came."""
        job = self.job
        check_arguments(job.folder, self._seed)
        if isinstance(job.loaded, Run) and not store_alone(job.run.learning):
            require_theory(job.run.likelihood)
        with together():
            if self.samples and job.first:
                choose_start(RunFolder(job.folder), self._seed, self._resume, self._force)
            if check := job.default("check"):
                check(job.folder, self._force)

    def begin(self) -> bool:
        """Let a loader do what it has put off, at a cost in calls. True if its theory changes."""
        if not (begin := self.put_off):
            return False
        self.put_off = None
        if self.shelving and len(self.shelving.company) > 1:
            with contextlib.suppress(Unserved):
                self.shelving.prepare()  # an earlier input's results may spare those calls
        begin()
        return bool(self.shelving and self.shelving.update())

    def run(self) -> bool:
        """Whether the result can be trusted."""
        return self.shelving.serve(self._run) if self.shelving else self._run()

    def _run(self) -> bool:
        from layg._cli.closing import show_result

        job, seed = self.job, self._seed
        if not isinstance(job.loaded, Run):
            if job.first:
                job.loaded(job.folder, seed, self._force)
            return True
        if (wanted := job.default("best_fit")) is not None:
            try:
                find_best_fit(job, seed, wanted["ignore_prior"])
            except typer.Exit as end:
                return bool(end.exit_code != UNTRUSTED)
            return True
        options = {"resume": self._resume, "force": self._force}
        result = job.run.sample(job.folder, seed, progress=True, **options)
        if job.first:
            show_result(result.summary, job.out)
        return result.trusted


class Series:
    def __init__(self, configs: Sequence[Path], flags: Flags) -> None:
        self._configs, self._several = configs, len(configs) > 1
        self._surroundings = [Surroundings(config) for config in configs]
        shelf, self._inputs = Shelf(flags.store) if flags.store else None, list[Input]()
        for place, name in enumerate(_names(configs)):
            out = flags.out / name if flags.out and self._several else flags.out
            with self._at(place):
                self._inputs.append(Input(configs[place], name, flags._replace(out=out), shelf))
        self._check_folders()
        company: list[Shelving] = [own.shelving for own in self._inputs if own.shelving]
        for shelving in company:
            shelving.company = company
        for place, own in enumerate(self._inputs):
            with self._at(place):
                if self._several:
                    own.check()
                if own.shelving:
                    own.shelving.prepare()

    def run(self) -> bool:
        """Whether every result can be trusted. One that cannot does not stop the rest."""
        trusted = []
        for place, own in enumerate(self._inputs):
            self._say(f"\nRun {place + 1} of {len(self._inputs)}: {self._configs[place]}")
            with self._at(place):
                changed = own.begin()
            if changed:
                self._begin_the_rest()
            with self._at(place):
                trusted.append(own.run())
        self._sum_up(trusted)
        return all(trusted)

    def _begin_the_rest(self) -> None:
        """Their theories may change likewise, and a store must be begun with all their needs."""
        for place, own in enumerate(self._inputs):
            if own.put_off:
                self._say(f"Input     {self._configs[place]}")
                with self._at(place):
                    own.begin()

    @contextlib.contextmanager
    def _at(self, place: int) -> Iterator[None]:
        """In one input's surroundings. A mistake is said to be that input's."""
        if not self._several:
            yield
            return
        try:
            with self._surroundings[place]:
                yield
        except InputError as error:
            if not str(error).startswith(config := str(self._configs[place])):
                error.args = (f"{config}: {error}",)
            raise

    def _check_folders(self) -> None:
        owners: dict[Path, Path] = {}
        for config, own in zip(self._configs, self._inputs, strict=True):
            if (other := owners.setdefault(own.job.folder.resolve(), config)) is not config:
                raise InputError(
                    f"{other} and {config} would both write to {own.job.out}. Give each its own "
                    "`output`, or add --out DIR for a folder with one for each."
                )

    def _sum_up(self, trusted: list[bool]) -> None:
        width = max(len(str(own.job.out)) for own in self._inputs) + 2
        self._say("")
        for own, sound in zip(self._inputs, trusted, strict=True):
            if isinstance(own.job.loaded, Run):
                self._say(f"{own.job.out!s:<{width}}{'trusted' if sound else 'NOT TRUSTED'}")
        if len(folders := [str(own.job.out) for own in self._inputs if own.samples]) > 1:
            self._say(f"For a table: layg compare {shlex.join(folders)}")

    def _say(self, text: str) -> None:
        if self._several and self._inputs[0].job.first:
            sys.stdout.flush()
            print(text, file=sys.stderr, flush=True)


def _names(configs: Sequence[Path]) -> list[str]:
    """Their stems, with as much of their paths as tells them apart."""
    if repeated := [own for own, count in Counter(map(Path.resolve, configs)).items() if count > 1]:
        raise InputError(f"{repeated[0]} is given twice.")
    parts = [(*config.resolve().parent.parts[1:], config.stem) for config in configs]
    names = []
    for config, own in zip(configs, parts, strict=True):
        others = [other for other in parts if other != own]
        depth = 1
        while any(other[-depth:] == own[-depth:] for other in others):
            depth += 1
        kind = [config.suffix[1:]] * (parts.count(own) > 1)
        names.append("_".join([*own[-depth:], *kind]))
    return names
