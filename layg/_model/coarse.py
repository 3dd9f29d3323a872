"""A likelihood with its coarse model in the theory's place."""

from collections.abc import Callable
from typing import Any

from layg._core.records import Array
from layg._model.model import Model
from layg._model.program import bound
from layg._model.structure import Structure


def coarse_of(likelihood: Any) -> Callable[[Array], Any] | None:
    """A plugin may have an attribute of that name for its own ends."""
    coarse = getattr(likelihood, "coarse", None)
    return coarse if callable(coarse) else None


def coarse_model(model: Model, function: Callable[[Array], Any] | None) -> Model:
    """With this function for its theory, or else the likelihood's own coarse one."""
    coarse = Model(model.likelihood)
    coarse.theory = function or bound(coarse_of(model.likelihood), model.slow_names)
    return coarse


def difference(coarse: Structure, size: int, fine: Structure, right: int) -> str:
    """How a coarse output of this form and size differs from the theory's, or nothing."""
    if size != right:
        return f"its length is {size}, and the theory's is {right}"
    pairs = (
        zip(coarse.places(size), fine.places(size), strict=True) if coarse.root != fine.root else ()
    )
    return next((f"it has {a} where the theory's has {b}" for a, b in pairs if a != b), "")


class Steered(Model):
    """The `plain` model, whose outputs are scored with a `correction` of the slow points added.

    So the coarse model is learned where the theory's posterior lies, and not where its own does.
    """

    def __init__(self, plain: Model, correction: Callable[[Array], Array]) -> None:
        vars(self).update(vars(plain))
        self._plain, self._correction = plain, correction

    def score(self, outputs: Array, points: Array) -> Array:
        return self._plain.score(self._corrected(outputs, points), points)

    def score_at(self, outputs: Array, points: Array) -> float:
        return self._plain.score_at(self._corrected(outputs, points), points)

    def assess(self, outputs: Array, points: Array) -> tuple[Array, Array]:
        return self._plain.assess(self._corrected(outputs, points), points)

    def derive(self, outputs: Array, points: Array) -> Array:
        return self._plain.derive(self._corrected(outputs, points), points)

    def _corrected(self, outputs: Array, points: Array) -> Array:
        return outputs + self._correction(points.take(self.slow, 1)) if outputs.size else outputs
