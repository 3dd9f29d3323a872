"""Finds mistakes in a likelihood at the first exact calls, and not many calls later."""

import numpy as np

from layg._core.errors import InputError
from layg._core.records import Array
from layg._model.faults import FATAL, describe
from layg._model.limits import check_training
from layg._model.model import Model
from layg._model.readers import refusal, tells_apart

_CALLS = 20  # beyond one for each slow parameter, by when each of them has varied


class Rehearsal:
    """Call it after each success of the theory, with the point (n,) and its own output."""

    def __init__(self, model: Model) -> None:
        self._model, self._calls_left = model, _CALLS + 2 * len(model.slow)
        self._batches_due = any(hasattr(model.likelihood, own) for own in ("score", "score_prior"))
        self._first: tuple[Array, Array, Array] | None = None

    def __call__(self, slow: Array, output: Array) -> None:
        model = self._model
        try_forms(model)
        self._calls_left -= 1
        if self._calls_left < 0:
            return
        if self._first:
            self._compare(*self._first)
            if self._batches_due:
                self._compare_batches(slow, model.compress(output), *self._first[:2])
            return
        output = model.compress(output)[None]
        point = model.join(slow[None], model.prior.start[None, model.fast])
        check_training(1, output.size)
        if np.isfinite((values := self._read(output, point))[0]):
            self._first = output, point, values
            if not np.allclose(self._read(output, point), values, 1e-9, 1e-9, equal_nan=True):
                self._calls_left = 0  # it is noisy, so a change would prove nothing

    def _read(self, output: Array, point: Array) -> Array:
        """ln(posterior), and then the derived values."""
        model = self._model
        values = np.append(model.true_log_prior(point), np.full(len(model.derived), np.nan))
        values[0] += model.score(output, point)[0] if values[0] > -np.inf else 0
        try:
            with np.errstate(all="ignore"):
                values[1:] = model.derive(output, point)[0] if values[0] > -np.inf else np.nan
        except Exception as error:  # any other may come from this point, far from the posterior
            if isinstance(error, FATAL):
                error.add_note(
                    f"Raised by a derived parameter at {describe(point[0], model.names)}"
                )
                raise
        return values

    def _compare_batches(self, slow: Array, output: Array, first: Array, point: Array) -> None:
        """A function that was written for one point can take a batch, and mix up its rows."""
        model, prior = self._model, self._model.prior
        moved = prior.reflect(prior.start + prior.width / 3)
        points = np.vstack([point, model.join(slow[None], moved[None, model.fast])])
        outputs = np.vstack([first, output])

        def values(rows: list[int]) -> Array:
            return np.array(
                [model.true_log_prior(points[rows]), model.score(outputs[rows], points[rows])]
            )

        found = values([0, 1]), np.hstack([values([0]), values([1])])
        for name, together, alone in zip(("log_prior", "log_likelihood"), *found, strict=True):
            self._batches_due = not np.isfinite(alone).all()
            if not np.allclose(together, alone, 1e-4, 1e-3):  # single precision may differ so
                raise InputError(
                    f"{name} gives {together.tolist()} for a batch of two points, but "
                    f"{alone.tolist()} for each alone. In a batch, the first axis counts the "
                    "points: write fast[:, 0] for a parameter, and sum with axis=1."
                )

    def _compare(self, output: Array, point: Array, before: Array) -> None:
        now = self._read(output, point)
        same = np.isclose(now, before, 1e-6, [1e-4] + [0] * (len(now) - 1), equal_nan=True)
        if not same.all():
            place = int(same.argmin())
            what = ["ln(posterior)", *(f"The derived {d.name!r}" for d in self._model.derived)][
                place
            ]
            raise InputError(
                f"{what} changed from {before[place]:.8g} to {now[place]:.8g} for one and the same "
                "output, after the theory was called elsewhere. It must be reading something that "
                "theory() left behind, such as an attribute, which an emulated call would not set. "
                "Return that value from theory(), as a part of its output."
            )


def try_forms(model: Model) -> None:
    """Refuse an output that comes back as something plainer, if that changes any result."""
    while model.structure.untried:
        original, values = model.structure.untried.popleft()
        for name, reader in model.readers().items():
            # What takes a batch was written for plain arrays, as the theory never makes one.
            if not reader.batch and tells_apart(reader, original, model.form(name), values):
                raise refusal(name, model.structure)
