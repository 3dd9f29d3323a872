"""What `Run.best_fit` and `Run.profile` return."""

from dataclasses import dataclass, field

from layg._core.records import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class BestFit:
    """A maximum. Its values are the theory's own, and none is emulated."""

    point: dict[str, float]
    derived: dict[str, float]
    log_likelihood: float
    log_posterior: float
    """With a normalised prior, even if the search ignored it."""
    ignore_prior: bool
    trusted: bool
    """Whether the true maximum was shown to be no more than about 0.01 higher."""
    exact_calls: int
    problems: list[str] = field(default_factory=list)
    """Why it cannot be trusted, and what to try. Empty if it can."""
    warnings: list[str] = field(default_factory=list)
    """What may be a mistake: a parameter far outside an ignored prior, or a setting not heeded."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Profile:
    """The maximum over all the other parameters, at k values of one. Each is exact."""

    name: str
    label: str | None
    values: Array
    """Shape (k,), as they were given."""
    log_likelihood: Array
    """Shape (k,). It is -inf where no point was found at which the model works."""
    log_posterior: Array
    points: dict[str, Array]
    """Every parameter's values (k,) at those maxima."""
    best: BestFit
    """The maximum with no parameter held, to about 0.05."""
    trusted: bool
    """Whether every true maximum was shown to be no more than about 0.05 higher."""
    exact_calls: int
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """Both are as for a `BestFit`."""
