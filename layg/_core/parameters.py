"""Sampled and derived parameters."""

import math
import numbers
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from layg._core.distributions import as_frozen
from layg._core.errors import InputError, check_positive
from layg._core.propriety import flaw
from layg._core.records import Array


@dataclass(frozen=True)
class Parameter:
    """A sampled parameter.

    `prior` is a pair of bounds, for a uniform prior, or a continuous distribution from
    `scipy.stats`, frozen or of the newer kind. `start` and `width` are a rough guess at the
    posterior, and fall back on the prior. A `fast` parameter never reaches the theory. `label` is
    LaTeX, without dollar signs. A `periodic` one is an angle or a phase: the two ends of its prior
    are the same place.
    """

    name: str
    prior: Any
    _: KW_ONLY
    start: float | None = None
    width: float | None = None
    fast: bool = False
    label: str | None = None
    periodic: bool = False

    def __post_init__(self) -> None:
        _check_names(self.name, self.label)
        object.__setattr__(self, "prior", as_frozen(self.prior))
        low, high = self.bounds
        if not self.uniform and (fault := flaw(self.prior)):
            raise InputError(f"The prior of {self.name!r} {fault}.")
        for switch in ("fast", "periodic"):
            if (value := getattr(self, switch)) not in (True, False):
                raise InputError(
                    f"{switch} must be True or False for {self.name!r}, not {value!r}."
                )
        if self.periodic and not math.isfinite(high - low):
            raise InputError(f"{self.name!r} is periodic, so its prior must span just one period.")
        if self.width is not None:
            check_positive(f"The width of {self.name!r}", self.width)
        if self.start is not None and not (
            isinstance(self.start, numbers.Real)
            and low <= float(self.start) <= high
            and math.isfinite(self.start)
        ):
            raise InputError(
                f"The start of {self.name!r} is {self.start!r}, "
                f"which is not inside its prior, from {low:g} to {high:g}."
            )

    @property
    def uniform(self) -> bool:
        """Whether the prior was given as a pair of bounds."""
        return not all(hasattr(self.prior, method) for method in ("logpdf", "ppf", "support"))

    @property
    def bounds(self) -> tuple[float, float]:
        """The ends of the prior, which may be infinite."""
        try:
            low, high = map(float, self.prior if self.uniform else self.prior.support())
        except (TypeError, ValueError):
            raise InputError(
                f"The prior of {self.name!r} must be a pair (low, high) or a frozen continuous "
                f"distribution such as scipy.stats.norm(0, 1), but is {self.prior!r}."
            ) from None
        if not low < high or (self.uniform and not math.isfinite(high - low)):
            rule = "finite, the lower first" if self.uniform else "numbers: check its arguments"
            raise InputError(
                f"The prior of {self.name!r} has the bounds ({low:g}, {high:g}). "
                f"They must be {rule}."
            )
        return low, high


@dataclass(frozen=True)
class Derived:
    """A quantity that is emulated with the theory, and reported beside the parameters.

    `value` is its position in the theory's output, or a function `value(output, point)` of that
    output and of all the parameters.
    """

    name: str
    value: int | Callable[[Any, Array], float]
    _: KW_ONLY
    label: str | None = None

    def __post_init__(self) -> None:
        _check_names(self.name, self.label)
        if not (isinstance(self.value, numbers.Integral) or callable(self.value)):
            raise InputError(
                f"The value of {self.name!r} must be a position in the theory's output or a "
                f"function of (output, point), but is {self.value!r}."
            )


def _check_names(name: object, label: object) -> None:
    # GetDist's files split on white space, and give a meaning to these marks.
    if not isinstance(name, str) or not name or any(c.isspace() or c in "*?" for c in name):
        raise InputError(f"A parameter's name must be text with no spaces, * or ?, not {name!r}.")
    # In a plain string, the start of \nu, \rho, \tau or \beta is a control character.
    if label is not None and (not isinstance(label, str) or any(c < " " for c in label.rstrip())):
        raise InputError(
            f"The label of {name!r} must be one line of text, but is {label!r}. "
            'Write LaTeX as a raw string: r"\\tau".'
        )
