"""Keeps a run's place in its folder, and tells whether today's model can go on from there."""

import hashlib
import inspect
import io
import json
import zipfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from layg._core.records import Array, Evaluation, Rows
from layg._core.registry import options_of
from layg._core.saving import pack, saved, unpack
from layg._core.settings import Learning
from layg._core.writing import write_bytes
from layg._exact.calls import Counts
from layg._model.model import Model
from layg._model.structure import PLAIN, Structure
from layg._results.resuming.fingerprint import assess_safely
from layg._results.resuming.start import described_priors
from layg._run.parts import Parts
from layg._run.planner import Place
from layg._steps.state import State
from layg._store.index import Index
from layg._surrogate.scores import heights

FILE, FORMAT = "state.npz", 4
"""Raise the format whenever a saved class changes."""
READABLE = (2, 3, FORMAT)
"""Those since which classes have only gained fields. With another, a run plans afresh."""

_RESCORED, _PRIOR_DRAWS, _SAMPLES = 128, 100, 1000  # at which the model is compared
_ROUNDING = 1e-5  # of a value, and in ln L: single precision differs so between machines
_NO_BEARING = ("max_exact_calls", "store", "sharing")


@saved
class Checkpoint(NamedTuple):
    plan: str
    place: Place
    failures: dict[bytes, str]
    """Those that the state has taken in."""
    probes: Array
    """For each row of the table: ln(prior), ln L and the derived values, at other fast values."""
    priors: Array
    sampler: str
    config: str
    """Digests of the sampler's options, and of the text that defines the theory, if it has any."""
    counts: Counts
    unlogged: int
    likelihood_calls: int
    fast_failures: Counter[str]
    seconds: float


class Keeper:
    """Writes a checkpoint for each place. The `marks` are its two digests."""

    def __init__(
        self,
        folder: Path,
        plan: str,
        parts: Parts,
        marks: tuple[str, str],
        earlier: Checkpoint | None,
    ) -> None:
        self._path, self._plan, self._parts = folder / FILE, plan, parts
        self._marks = marks
        self._probes = earlier.probes if earlier else np.empty((0, 2 + len(parts.model.derived)))

    def __call__(self, place: Place) -> None:
        parts, model, table = self._parts, self._parts.model, self._parts.evaluator.table
        failures = model.failures.copy()
        rows = np.arange(len(self._probes), len(place.state.scores))
        if len(rows):
            new = _probe(model, table.inputs[rows], table.outputs[rows], rows)
            self._probes, model.failures = np.vstack([self._probes, new]), failures
        checkpoint = Checkpoint(
            self._plan,
            place,
            table.failures,
            self._probes,
            _priors(model, place.state),
            *self._marks,
            parts.journal.counts,
            parts.journal.unlogged,
            model.calls,
            failures,
            parts.journal.log.seconds,
        )
        nodes, numbers = pack(checkpoint)
        header, buffer = json.dumps({"format": FORMAT, "nodes": nodes}).encode(), io.BytesIO()
        np.savez(buffer, header=np.frombuffer(header, "u1"), numbers=np.frombuffer(numbers, "u1"))
        write_bytes(self._path, [buffer.getvalue()])


def read(folder: Path, plan: str) -> Checkpoint | None:
    """None if this plan has none that can be read, which costs its place but no result."""
    try:
        with np.load(folder / FILE, allow_pickle=False) as file:
            header = json.loads(file["header"].tobytes())
            found = header["format"] in READABLE and unpack(
                header["nodes"], file["numbers"].tobytes()
            )
    except (OSError, LookupError, TypeError, ValueError, EOFError, zipfile.BadZipFile):
        return None
    return found if isinstance(found, Checkpoint) and found.plan == plan else None


def holds(checkpoint: Checkpoint, model: Model, index: Index, form: dict[str, Any] | None) -> bool:
    """Whether its results are all in the store, and this model makes the same of them."""
    state, scores = checkpoint.place.state, checkpoint.place.state.scores
    inputs = scores.points.take(model.slow, 1)
    if not (
        all(map(index.has_success, inputs)) and _same(_priors(model, state), checkpoint.priors)
    ):
        return False
    rows = np.unique(np.linspace(0, len(scores) - 1, min(len(scores), _RESCORED)).astype(int))
    try:
        raw = [np.asarray(own.output) for own in results(inputs[rows], index)]
        if not raw:
            return True
        structure = Structure(form or PLAIN.root)
        structure.first = raw[0]
        model.adopt(structure)
        outputs = np.array([model.compress(output) for output in raw])
        now, again = (heights(model, outputs, scores.points[rows]) for _ in range(2))
    except Exception:  # as from a likelihood that the theory's first call sets up
        return False
    probes = _probe(model, inputs[rows], outputs, rows)
    noisy = not _same(now, again)
    return noisy or (_same(now, scores.values[rows]) and _same(probes, checkpoint.probes[rows]))


def results(inputs: Array, index: Index) -> Iterator[Evaluation]:
    return filter(None, map(index.success, inputs))


def question(description: dict[str, Any], learning: Learning) -> str:
    """A digest of all that a state rests on, but for the likelihood, which `holds` compares."""
    options = description["settings"]["learning"]
    asked = {name: value for name, value in options.items() if name not in _NO_BEARING}
    for name in (name for name, value in asked.items() if isinstance(value, dict)):
        plugin = getattr(learning, name)  # its other attributes change as it learns
        named = {"class", *inspect.signature(type(plugin).__init__).parameters, *options_of(plugin)}
        asked[name] = {option: value for option, value in asked[name].items() if option in named}
    given = [name for name in description["given"] if name not in _NO_BEARING]
    kinds = {name: own.get("fast") for name, own in description["parameters"].items()}
    periodic = [name for name, own in description["parameters"].items() if own.get("periodic")]
    facts = description["seed"], kinds, periodic, described_priors(description), learning.explore
    coarse = ["coarse"] * ("coarse" in description["settings"]["likelihood"])
    return digest([*facts, asked, given, *coarse])


def digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, default=str).encode()).hexdigest()[:16]


def _probe(model: Model, inputs: Array, outputs: Array, rows: Rows) -> Array:
    """The fast values are spread over their priors, so that a cut in any of them shows."""
    roots = np.sqrt(np.arange(2, 2 + len(model.names)) + 0.123)
    anywhere = model.prior.transform((0.5 + np.outer(rows, roots)) % 1 * 0.998 + 0.001)
    with np.errstate(all="ignore"):
        return assess_safely(model, outputs, model.join(inputs, anywhere[:, model.fast]))


def _priors(model: Model, state: State) -> Array:
    """ln(prior) across its whole range, and at some of the samples that the state holds."""
    if not getattr(model.likelihood, "log_prior", None):
        return np.empty(0)
    points = [
        model.prior.transform(np.random.default_rng(0).random((_PRIOR_DRAWS, len(model.names))))
    ]
    for held in (state.drawn.draws, state.sampled and state.sampled.samples):
        if held:
            points.append(held.points[:: 1 + len(held.points) // _SAMPLES])
    return model.true_log_prior(np.vstack(points))


def _same(now: Array, then: Array) -> bool:
    return now.shape == then.shape and np.allclose(now, then, _ROUNDING, _ROUNDING, equal_nan=True)
