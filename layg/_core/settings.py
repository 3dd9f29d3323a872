"""The choices that make up a way of learning."""

import os
from dataclasses import dataclass, fields
from typing import Any, Self

from layg._core.errors import InputError, check_choice, check_count, check_positive
from layg._core.protocols import Acquisition, Emulator, ErrorModel, Sharing
from layg._core.registry import create


class _UsualFloat(float):
    """A default, as opposed to the same value given by the user."""


class _UsualInt(int):
    """Likewise."""


# For each past the third, and again for each whose prior is searched: 15 climbs of 10 n calls.
_CALLS_PER_PARAMETER = 150


@dataclass(frozen=True, kw_only=True)
class Learning:
    """How to learn. `Learning()` is the best method, and `Learning.paper()` the published one."""

    accuracy: float = _UsualFloat(0.1)
    """In a trusted run, emulation moved no mean or limit by more than this many σ, and no width
    by more than this share."""
    tolerance: float = _UsualFloat(0.2)
    """The limit on the 95.5% bound on the error of ln L, or of `eta`. A run with a warm-up heeds
    it only if it is given, and then in place of `accuracy`, unless that is given too."""
    min_points: int = 0
    """Nothing is emulated with fewer points. At 0, the warm-up decides, or else it is 10(n + 1)."""
    emulator: str | Emulator = "adaptive"
    error_model: str | ErrorModel = "local_scale"
    acquisition: str | Acquisition = "variance_reduction"
    """Where the warm-up calls the theory next."""
    sharing: str | Sharing | None = None
    """How processes pass on exact results. None chooses by whether there are MPI ranks."""
    store: str | os.PathLike[str] | None = None
    """The folder that keeps exact results. A run keeps them in its own folder by default."""
    growth: float = 0.1
    """Fit and calibrate afresh whenever the training set has grown by this share."""
    warm_up: bool = True
    """Whether a run finds and learns the posterior first. The gate then loosens below its peak."""
    explore: bool = False
    """Whether the warm-up searches the whole prior for modes, even where there are starts."""
    audit: bool | int = True
    """Whether a run checks its finished posterior against the theory, or on how many points."""
    max_exact_calls: int | None = _UsualInt(1000)
    """A run's budget, warm-up and audit included. None sets no limit. If it is not given, it grows
    with the slow parameters, and with the points asked of the audit. At 0 the theory is never
    called, and the fit is made from the store alone."""

    def __new__(cls, **options: Any) -> Self:
        for option in options:
            check_choice("option of Learning", option, [field.name for field in fields(cls)])
        return super().__new__(cls)

    def __post_init__(self) -> None:
        check_positive("tolerance", self.tolerance)
        check_positive("accuracy", self.accuracy)
        check_positive("growth", self.growth)
        check_count("min_points", self.min_points, least=0)
        for switch in ("warm_up", "explore"):
            if getattr(self, switch) not in (True, False):
                raise InputError(f"{switch} must be True or False, not {getattr(self, switch)!r}.")
        if self.audit not in (True, False):
            check_count("audit must be True or False, or else it", self.audit)
        if self.explore and not self.warm_up:
            raise InputError("explore=True needs the warm-up, which makes the search.")
        if not isinstance(self.store, str | os.PathLike | None):
            raise InputError(f"store must be the path of a folder, but is {self.store!r}.")
        if self.max_exact_calls is not None:
            check_count("max_exact_calls", self.max_exact_calls, least=0)
        if store_alone(self) and not self.warm_up:
            raise InputError("max_exact_calls=0 needs the warm-up, which learns from the store.")
        if self.sharing is not None:
            create("sharing", self.sharing)
        create("acquisition", self.acquisition)
        build_pair(self)

    @classmethod
    def paper(cls, **changes: Any) -> Self:
        """The method of Aslanyan, Easther and Price (2015), with an audit at the end."""
        published: dict[str, Any] = {
            "tolerance": 0.2,
            "min_points": 10_000,
            "emulator": "local_polynomial",
            "error_model": "ratio",
            "growth": 0.25,
            "warm_up": False,
            "max_exact_calls": None,
        }
        return cls(**(published | changes))


def build_pair(learning: Learning) -> tuple[Emulator, ErrorModel]:
    """The emulator and its error model, if they can work together."""
    emulator = create("emulator", learning.emulator)
    error_model = create("error_model", learning.error_model)
    if lacking := set(getattr(error_model, "needs", ())) - set(getattr(emulator, "offers", ())):
        raise InputError(
            f"The error model {type(error_model).__name__} needs an emulator that offers "
            f"{' and '.join(sorted(lacking))}, and {type(emulator).__name__} does not. "
            "Choose another emulator, or error_model='local_scale', which works with any."
        )
    return emulator, error_model


def given(learning: Learning) -> list[str]:
    """Of the options that mean more when they are given, those that were."""
    options = ("accuracy", "tolerance", "max_exact_calls")
    usual = _UsualFloat | _UsualInt
    return [name for name in options if not isinstance(getattr(learning, name), usual)]


def store_alone(learning: Learning | None) -> bool:
    """Whether the theory must not be called at all, not even to check the store."""
    return learning is not None and learning.max_exact_calls == 0


def heeds_tolerance(learning: Learning) -> bool:
    """Whether a run limits the error of ln L at single points."""
    return not (learning.warm_up and isinstance(learning.tolerance, _UsualFloat))


def heeds_accuracy(learning: Learning) -> bool:
    """Whether a run limits the shifts of means, widths and limits."""
    return not (heeds_tolerance(learning) and isinstance(learning.accuracy, _UsualFloat))


def call_limit(learning: Learning, slow: int, unstarted: int = 0) -> int | None:
    """The budget of a run with this many slow parameters, of which some may have no start."""
    limit = learning.max_exact_calls
    if not isinstance(limit, _UsualInt):
        return limit and int(limit)
    searched, audit = slow if learning.explore else unstarted, int(learning.audit)
    return limit + _CALLS_PER_PARAMETER * (max(0, slow - 3) + searched) + 2 * audit * (audit > 1)
