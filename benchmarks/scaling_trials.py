"""Cases of `benchmarks.scaling` on one mildly nonlinear fit: many trials, and many parameters.

Each is run in a process of its own, and prints its figures as JSON.
"""

import json
import shutil
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.optimize

import layg
from benchmarks.scaling_cases import peak_bytes
from layg import Array

INPUTS, OUTPUTS, SLOTS = 6, 250, 100  # of the fit that is forced to make many trials
_CHAINS, _WARM_UP, _MOVES = 400, 20, 100  # the reference's own error is then about 0.006σ
_LEAPS, _STEP = 5, 0.33  # about a quarter of an orbit, after which a point has been forgotten


class Waves:
    """Noisy data about sines, each of all the parameters, whose phases are known to about 0.2."""

    def __init__(self, inputs: int, outputs: int, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self._waves = rng.normal(scale=0.4 / np.sqrt(inputs), size=(inputs, outputs))
        self._phases = rng.uniform(-1, 1, outputs)
        self._noise = np.sqrt(outputs / (50 * inputs))
        self._data = self.theory(np.zeros(inputs)) + rng.normal(0, self._noise, outputs)
        # Each σ is about 0.5: a start is up to 2σ from the truth, and a width is up to e times out.
        starts, widths = rng.uniform(-0.9, 0.9, inputs), 0.45 * np.exp(rng.uniform(-1, 1, inputs))
        parameters = [
            layg.Parameter(f"x{i}", (-8, 8), start=start, width=width)
            for i, (start, width) in enumerate(zip(starts, widths, strict=True))
        ]
        self.likelihood = layg.SplitLikelihood(parameters, self.theory, self.score)

    def theory(self, points: Array) -> Array:
        return np.sin(points @ self._waves + self._phases)

    def score(self, outputs: Array, _: object = None) -> Array:
        residuals = (outputs - self._data) / self._noise
        return -0.5 * np.vecdot(residuals, residuals)

    def reference(self) -> tuple[Array, Array]:
        """The means and the widths, by Hamiltonian Monte Carlo on the theory itself.

        It starts from the Laplace approximation, which is also its metric. That presumes one mode,
        which a handful of outputs would not ensure.
        """
        rng, size = np.random.default_rng(0), len(self._waves)
        fit = scipy.optimize.least_squares(lambda x: self.theory(x) - self._data, np.zeros(size))
        factor = self._noise * np.linalg.cholesky(np.linalg.inv(fit.jac.T @ fit.jac))
        points, kept = fit.x + rng.standard_normal((_CHAINS, size)) @ factor.T, []
        for _ in range(_WARM_UP + _MOVES):
            moved, momenta = points.copy(), rng.standard_normal(points.shape)
            before = self.score(self.theory(points)) - 0.5 * np.vecdot(momenta, momenta)
            for _ in range(_LEAPS):
                moved += _STEP / 2 * momenta @ factor.T
                momenta += _STEP * self._gradient(moved) @ factor
                moved += _STEP / 2 * momenta @ factor.T
            after = self.score(self.theory(moved)) - 0.5 * np.vecdot(momenta, momenta)
            taken = after - before > -rng.exponential(size=_CHAINS)
            kept.append(points := np.where(taken[:, None], moved, points))
        samples = np.vstack(kept[_WARM_UP:])
        return samples.mean(axis=0), samples.std(axis=0)

    def _gradient(self, points: Array) -> Array:
        phases = points @ self._waves + self._phases
        return ((self._data - np.sin(phases)) * np.cos(phases)) @ self._waves.T / self._noise**2


def parameters(folder: Path, inputs: int, seed: int) -> dict[str, float]:
    """A default run, with four outputs for each slow parameter."""
    fit = Waves(inputs, 4 * inputs, seed)
    composed, began = layg.Run(fit.likelihood), time.process_time()
    return _figures(fit, composed.sample(folder / "out", seed=seed, progress=False), folder, began)


def study(folder: Path, trials: int, seed: int) -> dict[str, float]:
    """It leaves in `late` a copy of itself from before the last `ask` that listed any trials."""
    (fit, composed), told = _forced(trials, seed), 0
    began = time.process_time()
    queue = composed.study(folder / "out", seed)
    while batch := queue.ask(SLOTS):
        for trial in batch:
            queue.tell(trial.id, fit.theory(trial.slow))
        told += len(batch)
        if told + SLOTS >= trials:  # the next batch may be the last
            copying = time.process_time()
            _keep_two(folder)
            began += time.process_time() - copying
    return _figures(fit, queue.result(), folder, began)


def ask(folder: Path, trials: int, seed: int) -> dict[str, float]:
    """Open the copy that `study` left, and ask once. Loading the libraries is not timed."""
    _, composed = _forced(trials, seed)
    began = time.process_time()
    if not ((folder / "late").exists() and composed.study(folder / "late", seed).ask(SLOTS)):
        raise RuntimeError("The study left no copy that has trials to list.")
    return {"seconds": time.process_time() - began}


def _forced(trials: int, seed: int) -> tuple[Waves, layg.Run]:
    fit = Waves(INPUTS, OUTPUTS, seed)
    learning = layg.Learning(min_points=trials, max_exact_calls=None)
    return fit, layg.Run(fit.likelihood, learning=learning)


def _keep_two(folder: Path) -> None:
    """Copy the study to `latest`, after moving the copy that was there to `late`."""
    if (folder / "latest").exists():
        shutil.rmtree(folder / "late", ignore_errors=True)
        (folder / "latest").rename(folder / "late")
    shutil.copytree(folder / "out", folder / "latest")


def _figures(fit: Waves, result: layg.Result, folder: Path, began: float) -> dict[str, float]:
    seconds, peak = time.process_time() - began, peak_bytes()  # before the reference adds to them
    found = np.array([(p["mean"], p["sd"]) for p in result.summary["parameters"].values()]).T
    means, sds = fit.reference()
    return {
        "calls": result.summary["calls"]["exact"],
        "seconds": seconds,
        "peak": peak,
        "disk": sum(path.stat().st_size for path in (folder / "out").rglob("*") if path.is_file()),
        "shift": float(np.max(abs(found[0] - means) / sds)),
        "stretch": float(np.max(abs(found[1] / sds - 1))),
        "trusted": result.trusted,
    }


if __name__ == "__main__":
    name, folder, *numbers = sys.argv[1:]
    cases: dict[str, Callable[[Path, int, int], dict[str, float]]] = {
        case.__name__: case for case in (parameters, study, ask)
    }
    print(json.dumps(cases[name](Path(folder), *map(int, numbers))))
