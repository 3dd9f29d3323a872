"""What becomes of an ini file's settings outside the model."""

from pathlib import Path
from typing import Any

from cosmosis import Inifile

import layg

# Each with its option for the number of live points.
_NESTED = {
    "multinest": "live_points",
    "polychord": "live_points",
    "nautilus": "n_live",
    "dynesty": "nlive",
}
_CHAINS = ("emcee", "metropolis", "zeus", "pocomc", "pmc", "kombine", "pymc")
_MAXIMIZERS = ("maxlike", "minuit")
# Given the ini file, `cosmosis-postprocess` looks for the weights that its sampler would write.
_WEIGHTS = {name: {"weight": 1.0} for name in ("multinest", "polychord")}
_WEIGHTS |= {name: {"log_weight": 0.0} for name in ("nautilus", "dynesty", "pmc")}
_MODEL = {"modules", "values", "priors", "likelihoods", "extra_output", "root", "global"}


class Settings:
    """Of several samplers the last counts, as the others only prepare for it."""

    def __init__(self, params: Inifile, *, own_folder: bool, own_start: bool) -> None:
        """Flags may have given the run its own folder, and said whether it resumes."""
        self._params, self._followed = params, {("runtime", "sampler")}
        self.used: list[str] = []
        self._names = params.get("runtime", "sampler", fallback="").split()
        self._idle = self._names[:-1]
        self.best_fit: dict[str, bool] | None = None
        last = self._names[-1] if self._names else ""
        self.sampler, self.weights = self._choose(last), _WEIGHTS.get(last, {})
        self.folder: Path | None = None
        if not own_folder and (name := params.get("output", "filename", fallback="")):
            self.folder = Path(name.removesuffix(".txt").removesuffix(".fits"))
            self._follow(
                "output", "filename", f"output {self.folder}" + ".txt" * (not self.best_fit)
            )
        if params.get("output", "format", fallback="") in ("text", "txt"):
            self._followed.add(("output", "format"))
        self.resume = params.getboolean("runtime", "resume", fallback=False)
        if not self.resume:
            self._followed.add(("runtime", "resume"))
        elif not (own_start or self.best_fit):
            self._follow("runtime", "resume", "resume")

    @property
    def unused(self) -> list[str]:
        sections = dict.fromkeys(["runtime", "pipeline", "output", *self._names])
        return [f"sampler {name}" for name in self._idle] + [
            f"{section}.{option}"
            for section in filter(self._params.has_section, sections)
            for option, _ in self._params.items(section, raw=True, defaults=False)
            if (section, option) not in self._followed
            and not (section in ("runtime", "pipeline") and option in _MODEL)
        ]

    def _choose(self, name: str) -> Any:
        if name in _NESTED:
            self.used.append(_replaced(name, "dynesty"))
            if not self._params.has_option(name, option := _NESTED[name]):
                return "dynesty"
            count = self._params.getint(name, option)
            self._follow(name, option, f"{option} {count}")
            return layg.create("sampler", "dynesty", live_points=count)
        if name in _MAXIMIZERS:
            posterior = name == "minuit" or self._params.getboolean(
                name, "max_posterior", fallback=False
            )
            self.best_fit, goal = {"ignore_prior": not posterior}, ("likelihood", "posterior")
            self._follow(
                name, "max_posterior", f"sampler {name} (best fit of the {goal[posterior]})"
            )
        elif name in _CHAINS:
            self.used.append(_replaced(name, "metropolis"))
        elif name:
            self._idle.append(name)
        return "metropolis"

    def _follow(self, section: str, option: str, text: str) -> None:
        self._followed.add((section, option))
        self.used.append(text)


def _replaced(theirs: str, ours: str) -> str:
    return f"sampler {theirs}" + f" (as {ours})" * (theirs != ours)
