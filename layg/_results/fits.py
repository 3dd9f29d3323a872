"""What `Run.best_fit` and `Run.profile` return."""

from dataclasses import dataclass, field

import numpy as np

from layg._core.records import Array, Mask
from layg._results.text.numbers import rounded
from layg._results.wilks import Interval


@dataclass(frozen=True, eq=False, kw_only=True)
class BestFit:
    """A maximum. Its values are the theory's own, unless no exact call was allowed."""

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
    on_bounds: dict[str, str] = field(default_factory=dict)
    """The parameters on the "lower" or "upper" bound of their priors, or on the "edge" of a region
    where the posterior is zero for another reason."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Profile:
    """The maximum over all the other parameters, at k values of a sampled or derived one."""

    name: str
    label: str | None
    values: Array
    """Shape (k,), as they were given."""
    log_likelihood: Array
    """Shape (k,). It is -inf where no point was found at which the model works."""
    log_posterior: Array
    points: dict[str, Array]
    """Every sampled parameter's values (k,) at those maxima."""
    best: BestFit
    """The maximum with no parameter held, to about 0.05."""
    trusted: bool
    """Whether every true maximum was shown to be no more than about 0.05 higher."""
    exact_calls: int
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """Both are as for a `BestFit`."""
    derived: dict[str, Array] = field(default_factory=dict)
    """Every derived parameter's exact values (k,) at the maxima."""
    confirmed: Mask = field(default_factory=lambda: np.zeros(0, dtype=bool))
    """Shape (k,): which of the maxima can be trusted."""
    interval_68: Interval = field(default_factory=lambda: [None, None])
    interval_95: Interval = field(default_factory=lambda: [None, None])
    """`[low, high]`, where Δχ² is 1 and 3.84. An end that the values do not reach is None."""
    pieces: dict[str, list[Interval]] = field(default_factory=dict)
    """For "68" and "95": the separate ranges that the interval spans. Mostly there is one."""
    on_bound: str | None = None
    """Which end of this parameter's range the best fit lies on, "lower" or "upper", if either."""
    notes: list[str] = field(default_factory=list)
    """What to know before quoting the intervals: a best fit on a bound, or why a side is open."""

    @property
    def best_value(self) -> float:
        """That of this parameter at the best fit."""
        return (self.best.point | self.best.derived)[self.name]

    @property
    def delta_chi2(self) -> Array:
        """Shape (k,): twice the drop from the best fit, in whatever was maximised."""
        if self.best.ignore_prior:
            heights, top = self.log_likelihood, self.best.log_likelihood
        else:
            heights, top = self.log_posterior, self.best.log_posterior
        return np.asarray(2 * (heights.max(initial=top) - heights))

    def __str__(self) -> str:
        rows = [(self.name, "ln L", "Δχ²"), *table_rows(self)]
        widths = [max(len(row[column]) for row in rows) for column in range(3)]
        lines = ["  ".join(map(str.rjust, row, widths)) for row in rows]
        lines += ["", *(f"{label:<10}{text}" for label, text in limit_facts(self))]
        verdict = ["This result cannot be trusted."] * (not self.trusted)
        return "\n".join([*lines, *self.notes, *verdict, *self.problems])


def table_rows(profile: Profile) -> list[tuple[str, str, str]]:
    """Each value, with ln L and Δχ²."""
    rows = zip(profile.values, profile.log_likelihood, profile.delta_chi2, strict=True)
    return [(f"{value:.8g}", f"{score:.3f}", f"{chi2:.2f}") for value, score, chi2 in rows]


def limit_facts(profile: Profile) -> list[tuple[str, str]]:
    """The best fit and the intervals, each with its heading."""
    facts = [("Best fit", f"ln L {profile.best.log_likelihood:.3f} at {profile.best_value:.6g}")]
    ends = [end for pieces in profile.pieces.values() for piece in pieces for end in piece]
    gaps = [abs(end - profile.best_value) for end in ends if end is not None]
    scale = min((gap for gap in gaps if gap > 0), default=None)

    def text(end: float | None) -> str:
        return "open" if end is None else rounded(end, scale)[0] if scale else f"{end:.6g}"

    for level, pieces in profile.pieces.items():
        ranges = [f"[{text(low)}, {text(high)}]" for low, high in pieces]
        facts.append((f"{level}%", " and ".join(ranges) or "empty"))
    return facts


def bounds_text(on_bounds: dict[str, str]) -> str:
    places = [f"the {side} bound of {name}" for name, side in on_bounds.items() if side != "edge"]
    if walled := [name for name, side in on_bounds.items() if side == "edge"]:
        places.append(f"the edge of a region that is excluded in {', '.join(walled)}")
    return " and ".join(places)
