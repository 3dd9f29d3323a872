"""All that a comparison finds about each run."""

import copy
from string import ascii_uppercase
from typing import Any, NamedTuple

from layg._compare import scores, shifts
from layg._compare.entries import Entry, Estimate
from layg._compare.groups import data_names, group, relate


class Column(NamedTuple):
    entry: Entry
    group: int
    score: scores.Score
    shifts: dict[int, shifts.Shifts]
    """By the group of the run that they are measured from."""

    @property
    def letter(self) -> str:
        """What stands for its data."""
        lap, place = divmod(self.group, len(ascii_uppercase))
        return f"{ascii_uppercase[place]}{lap or ''}"

    @property
    def is_scored(self) -> bool:
        """Whether it is set against another run."""
        return self.score.reference not in (None, self.entry)

    @property
    def is_assumed(self) -> bool:
        """Whether its score rests on a guess that the data are the same."""
        reference = self.score.reference or self.entry
        return self.is_scored and relate(reference, self.entry) == "unknown"


def tabulate(entries: list[Entry]) -> list[Column]:
    groups = group(entries)
    places = {entry: place for place, members in enumerate(groups) for entry in members}
    return [
        Column(
            entry,
            places[entry],
            scores.score(entry, groups[places[entry]]),
            {places[own]: shifts.measure(own, entry) for own in shifts.origins(entry, groups)},
        )
        for entry in entries
    ]


def as_row(column: Column) -> dict[str, Any]:
    """Plain data, which docs/comparing.md describes."""
    entry, score = column.entry, column.score
    return {
        "label": entry.label,
        "folder": entry.folder and str(entry.folder),
        "trusted": entry.result.trusted,
        "data": data_names(entry) or None,
        "parameters": copy.deepcopy(entry.summary["parameters"]),
        **_pair("log_likelihood", entry.best),
        **_pair("log_evidence", entry.evidence),
        "reference": score.reference and score.reference.label,
        **_pair("delta_chi2", score.delta_chi2),
        **_pair("log_bayes_factor", score.log_bayes_factor),
        **_pair("normalised_log_bayes_factor", score.normalised),
        "shifts": {own.origin.label: _shifts(own) for own in column.shifts.values()},
    }


def _pair(name: str, estimate: Estimate | None) -> dict[str, float | None]:
    value, error = estimate or (None, None)
    return {name: value, f"{name}_error": error}


def _shifts(found: shifts.Shifts) -> dict[str, Any]:
    return {
        "data": found.relation,
        "parameters": {name: shift.sigma for name, shift in found.parameters.items()},
        "at_least": [name for name, shift in found.parameters.items() if shift.at_least],
        "rough": [name for name, shift in found.parameters.items() if shift.rough],
        "together": found.together
        and {
            "sigma": found.together.sigma,
            "at_least": found.together.at_least,
            "over": list(found.together_over),
        },
    }
