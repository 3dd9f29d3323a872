"""Tells, at no exact call, whether a model is still the one that gave a result."""

import io
import zipfile
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Self

import numpy as np

from layg._core.records import Array, Mask, Rows, Samples, key
from layg._core.writing import write_bytes
from layg._exact.evaluator import Evaluator
from layg._exact.table import floors_of
from layg._model.model import Model
from layg._results.contents import draw_rows
from layg._results.result import Result
from layg._surrogate.whitening import whitening

FILE = "fingerprint.npz"
_ANCHORS = 128  # exact results, of those in the table and of those at samples
# Of each kind of probe. They are few beside the calls of the likelihood that made the samples.
_FEWEST, _MOST, _SAMPLES_PER_PROBE = 100, 500, 16
_BLOCK_NUMBERS = 1 << 20  # 8 MB of outputs at a time
_ROUNDING = 1e-8  # another machine's arithmetic differs by less


@dataclass(frozen=True, eq=False)
class Fingerprint:
    """What a model gave in and around its posterior.

    The likelihood is given outputs that are interpolated between exact results in a fixed way. They
    need not be accurate, only the same each time, so a change shows however small it is.
    """

    priors: Array
    """Shape (S,): ln(prior) at every sample."""
    anchors: Array
    """Shape (a, n): the slow points whose exact results are interpolated."""
    failures: Array
    """Shape (f, n): where the theory failed."""
    probes: Array
    """Shape (q, d): samples, the anchors, and points beyond, where a cut may since have gone."""
    values: Array
    """Shape (q, 2 + k): ln(prior), ln L and the derived values there. NaN if there is none."""
    positive: bool = False
    """Whether an output that is positive at every anchor was held so. Earlier files lack this."""

    @classmethod
    def take(cls, model: Model, evaluator: Evaluator, drawn: Samples, failures: Array) -> Self:
        samples = drawn.points
        count = int(np.clip(len(samples) // _SAMPLES_PER_PROBE, _FEWEST, _MOST))
        draws = samples[draw_rows(drawn.weights, count)]
        anchors = _choose_anchors(evaluator, draws[:, model.slow])
        probes = _choose_probes(model, samples, draws, anchors)
        values = _read(model, evaluator, anchors, probes, samples, positive=True)
        failures = failures.reshape(-1, len(model.slow))[-_ANCHORS:]
        return cls(model.true_log_prior(samples), anchors, failures, probes, values, True)

    def matches(self, model: Model, evaluator: Evaluator, result: Result, *, derived: bool) -> bool:
        """Whether today's model gives the same posterior, and the same `derived` values too."""
        if result.names != model.names or len(result.samples) != len(self.priors):
            return False
        if not len(self.anchors) or any(evaluator.peek(own) is None for own in self.anchors):
            return False
        if mended(evaluator, self.failures, self.anchors):
            return False
        if not _same(model.true_log_prior(result.samples), self.priors).all():
            return False
        now = _read(model, evaluator, self.anchors, self.probes, result.samples, self.positive)
        columns = slice(None if derived else 2)
        now, then = now[:, columns], self.values[:, columns]
        return bool(now.shape == then.shape and np.isfinite(now[:, 1]).any()) and bool(
            _same(now, then).all()
        )

    def save(self, folder: Path) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, **{field.name: getattr(self, field.name) for field in fields(self)})
        write_bytes(folder / FILE, [buffer.getvalue()])

    @classmethod
    def load(cls, folder: Path) -> Self | None:
        """None if the file is missing or damaged, which only costs a new round of sampling."""
        try:
            with np.load(folder / FILE, allow_pickle=False) as file:
                return cls(**{own.name: file[own.name] for own in fields(cls) if own.name in file})
        except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile):
            return None


def mended(evaluator: Evaluator, failures: Array, successes: Array) -> bool:
    """Whether failures (f, n) that cut a posterior are no longer believed.

    The `successes` of the same run show whether its results are in the table at all.
    """
    table = evaluator.table
    loaded = all(key(point) in table.rows for point in successes)
    return loaded and any(key(point) not in table.failures for point in failures)


def _choose_anchors(evaluator: Evaluator, draws: Array) -> Array:
    inputs = evaluator.table.inputs
    spaced = inputs[np.linspace(0, len(inputs) - 1, min(len(inputs), _ANCHORS)).astype(int)]
    exact = [point for point in draws if evaluator.peek(point) is not None][:_ANCHORS]
    return np.unique(np.vstack([spaced, *exact, evaluator.latest(8)]), axis=0)


def _choose_probes(model: Model, samples: Array, draws: Array, anchors: Array) -> Array:
    rng, (count, d) = np.random.default_rng(0), draws.shape
    extremes = samples[np.append(samples.argmin(axis=0), samples.argmax(axis=0))]
    # Steps of half to four times the posterior's size cross whatever edge it has.
    steps = rng.permutation(draws) - rng.permutation(draws)
    around = model.prior.reflect(draws + steps * 2 ** rng.uniform(-1.5, 1.5, (count, 1)))
    # A cut may also have hidden a distant mode, along one parameter or along all.
    anywhere = model.prior.transform(rng.random((count, d)))
    moved = (np.arange(d) == rng.integers(d, size=(count, 1))) | (rng.random((count, 1)) < 0.3)
    known = model.join(anchors, draws[np.arange(len(anchors)) % count][:, model.fast])
    return np.vstack([draws, extremes, known, around, np.where(moved, anywhere, draws)])


def _read(
    model: Model,
    evaluator: Evaluator,
    anchors: Array,
    probes: Array,
    samples: Array,
    positive: bool,
) -> Array:
    values = np.full((len(probes), 2 + len(model.derived)), np.nan)
    if not len(anchors):
        return values
    outputs = np.array([evaluator.peek(point) for point in anchors])
    nearest, shares = _interpolation(anchors, probes[:, model.slow], samples[:, model.slow])
    floors = floors_of(outputs) if positive else -np.inf
    step = max(1, _BLOCK_NUMBERS // outputs.shape[1])
    with np.errstate(all="ignore"):
        for first in range(0, len(probes), step):
            rows = slice(first, first + step)
            guesses = outputs[nearest[rows]] + shares[rows] @ (outputs - outputs[0])
            values[rows] = assess_safely(model, np.maximum(guesses, floors), probes[rows])
    return np.where(np.isfinite(values), values, np.nan)


def _interpolation(anchors: Array, points: Array, samples: Array) -> tuple[Rows, Array]:
    """Each point's nearest anchor (q,), and the shares (q, a) of all that add the slope from it."""
    from scipy.spatial import KDTree

    mean, matrix = whitening(samples, np.full(len(samples), 1 / len(samples)))
    anchors, points, n = (anchors - mean) @ matrix, (points - mean) @ matrix, len(mean)
    nearest = KDTree(anchors).query(points)[1]
    weights = 1 / (1 + np.vecdot(anchors, anchors) / (n + 3)) ** 2
    design = np.column_stack([np.ones(len(anchors)), anchors]) * weights[:, None]
    slopes = np.linalg.pinv(design, rcond=1e-6)[1:] * weights
    # Far from every anchor a slope would give outputs that no theory has.
    offsets = points - anchors[nearest]
    offsets /= np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True) / (3 * np.sqrt(n + 3)), 1)
    return nearest, offsets @ slopes


def assess_safely(model: Model, outputs: Array, points: Array) -> Array:
    """Shape (q, 2 + k): ln(prior), ln L and the derived values, or NaN where there are none."""
    values = np.full((len(points), 2 + len(model.derived)), np.nan)
    try:
        values[:, 0] = model.true_log_prior(points)
        if (inside := values[:, 0] > -np.inf).any():
            values[inside, 1], values[inside, 2:] = model.assess(outputs[inside], points[inside])
    except Exception:  # a model need not work so far out, and a finished run must not be lost
        if len(points) > 1:
            halves = np.array_split(outputs, 2), np.array_split(points, 2)
            return np.vstack([assess_safely(model, *half) for half in zip(*halves, strict=True)])
    return values


def _same(now: Array, then: Array) -> Mask:
    """To within rounding, on the scale of each value and of its column's usual one."""
    sizes = np.sort(np.nan_to_num(np.abs(then), nan=np.inf, posinf=np.inf), axis=0)
    usual = np.nan_to_num(sizes[len(sizes) // 10], posinf=0)
    with np.errstate(invalid="ignore"):
        close = np.abs(now - then) <= _ROUNDING * (np.abs(then) + usual)
    return np.asarray(close | (now == then) | (np.isnan(now) & np.isnan(then)))
