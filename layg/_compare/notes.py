"""What a reader must know before quoting the table."""

import re
from collections.abc import Callable, Iterator

from layg._compare.columns import Column
from layg._compare.entries import Entry
from layg._compare.groups import data_names
from layg._compare.shifts import Shifts

_NEGLIGIBLE = 0.02  # in ln Z, which is seldom known better
_UNNAMED = re.compile(r"data|[\d.]+")  # what a lone `Data` is called, and those in a tuple
_METHODS = {
    "independent": "Shifts between independent data are in units of √(σa² + σb²). Runs that have "
    "no data set in common are taken to be independent.",
    "nested": "Shifts between nested data, where one run has all the data sets of the other, are "
    "in units of √(σa² − σb²).",
    "overlapping": "Shifts between overlapping data are in units of √(σa² + σb²), which "
    "understates them.",
    "unknown": "Shifts between unknown data are in units of √(σa² + σb²). They are a tension only "
    "if the data are independent.",
}


def all_notes(columns: list[Column]) -> list[str]:
    """Each once, with the verdicts first."""
    kinds = verdict_notes, _data, _scores, _shifts
    found = (note for kind in kinds for column in columns for note in kind(column, columns))
    return list(dict.fromkeys(found))


def notes_on(column: Column, columns: list[Column]) -> list[str]:
    """Those that bear on one run's numbers, and so on the runs that it is set against."""
    others = [column.entry, column.score.reference, *(s.origin for s in column.shifts.values())]
    found = [n for own in columns if own.entry in others for n in verdict_notes(own, columns)]
    found += [note for kind in (_data, _scores, _shifts) for note in kind(column, columns)]
    return list(dict.fromkeys(found))


def verdict_notes(column: Column, columns: list[Column]) -> Iterator[str]:
    entry = column.entry
    if not entry.result.trusted:
        problems = " ".join(entry.summary["problems"])
        yield f"{entry.title}: quote no number that comes from this run. {problems}"
    for warning in entry.summary.get("warnings", ()):
        yield f"{entry.title}: {warning}"


def is_unnormalised(entry: Entry) -> bool:
    """Whether its prior is known not to integrate to 1."""
    mass = entry.prior_mass
    return mass is not None and abs(mass.value) > max(_NEGLIGIBLE, 3 * (mass.error or 0))


def _data(column: Column, columns: list[Column]) -> Iterator[str]:
    if not any(own.group for own in columns):
        return
    groups: dict[str, list[Entry]] = {}
    for own in columns:
        groups.setdefault(own.letter, []).append(own.entry)
    entries = [own.entry for own in columns]
    listed = "; ".join(f"{letter} is {_described(own, entries)}" for letter, own in groups.items())
    yield (
        f"The runs are on different data: {listed}. There is no Δχ² and no Bayes factor between "
        "different data, since ln L is then the probability of different things."
    )


def _described(members: list[Entry], entries: list[Entry]) -> str:
    """The data sets of a group by their names, or if the user gave them none, by its runs."""
    entry = next(filter(data_names, members), None)
    if not entry:
        return f"the unknown data of {_listed(members)}"
    if all(_UNNAMED.fullmatch(name) for name in data_names(entry)):
        return f"the data of {_listed(members)}"
    return " + ".join(_told_apart(name, entry, entries) for name in data_names(entry))


def _told_apart(name: str, entry: Entry, entries: list[Entry]) -> str:
    """A name that stands for other data in another run is given the first run that has these."""
    digests = {own: found for own in entries if (found := (own.fit.get("data") or {}).get(name))}
    if entry not in digests or len(set(digests.values())) == 1:
        return name
    first = next(own for own, digest in digests.items() if digest == digests[entry])
    return f"{name} (as in {first.title})"


def _scores(column: Column, columns: list[Column]) -> Iterator[str]:
    if not column.is_scored:
        return
    scored = [own for own in columns if own.is_scored]
    references = list(dict.fromkeys(own.score.reference for own in scored if own.score.reference))
    against = references[0].title if len(references) == 1 else "the first run on the same data"
    yield (
        f"Δχ² is −2 Δ ln L, and ln B is Δ ln Z, against {against}. A negative Δχ² or a positive "
        "ln B favours the column's own run. ln B depends on the priors' widths."
    )
    if column.is_assumed:
        assumed = _listed([own.entry for own in scored if own.is_assumed])
        yield (
            f"layg cannot tell whether the data are the same. The Δχ² and ln B of {assumed} assume "
            "the same data, and the same normalisation of ln L."
        )
    involved = [own.entry for own in columns if own.score.reference]
    for applies, text in _CAVEATS:
        runs = [entry for entry in involved if applies(entry)]
        if column.entry in runs or column.score.reference in runs:
            yield text.format(_listed(runs))
    for entry in (column.score.reference, column.entry):
        if entry and entry.evidence and (mass := entry.prior_mass) and is_unnormalised(entry):
            yield (
                f"The joint prior of {entry.title} is not normalised, and ln Z takes it as given. "
                f"Normalising it adds {-mass.value:+.2f} to that ln Z, as in 'ln B, normalised'."
            )


_CAVEATS: list[tuple[Callable[[Entry], object], str]] = [
    (lambda own: not own.best, "No best ln L is recorded for {}, so a Δχ² is missing."),
    (
        lambda own: own.best and not own.maximum,
        "Δχ² uses the best sample of {}, which falls short of the peak, and more so with many "
        "parameters. `layg best-fit` finds the peak.",
    ),
    (
        lambda own: not own.evidence,
        "There is no ln Z for {}, so an ln B is missing. A run gives ln Z if it learns, or if its "
        "sampler is nested.",
    ),
    (
        lambda own: own.is_local,
        "ln Z counts only the modes near the start for {}. Learning(explore=True) searches the "
        "whole prior.",
    ),
    (
        lambda own: own.evidence and not own.prior_mass,
        "ln Z takes the joint prior of {} as given. ln B is right only if that is normalised.",
    ),
    (
        lambda own: own.evidence and own.prior_mass and "joint_prior" not in own.provenance,
        "An earlier layg made {}, and may not have recorded a joint prior. ln B is right only if "
        "any such prior is normalised.",
    ),
]


def _shifts(column: Column, columns: list[Column]) -> Iterator[str]:
    for found in column.shifts.values():
        pair = f"{found.origin.title} and {column.entry.title}"
        if not found.parameters:
            yield f"There is no shift between {pair}: no parameter varies in both."
            continue
        yield _METHODS[found.relation]
        if set(found.origin.result.names) != set(column.entry.result.names):
            yield f"{pair} sample different parameters, so a shift may come from the model."
        yield from _marks(found)


def _marks(found: Shifts) -> Iterator[str]:
    shifts = [*found.parameters.values(), *filter(None, [found.together])]
    if found.relation == "nested" and any(shift.at_least for shift in shifts):
        yield (
            "'or more': σa² − σb² is lost in the noise of sampling, so the most that it could be "
            "is used."
        )
    if any(shift.rough for shift in shifts):
        yield "'about': a posterior is far from normal, so its shift is only a rough guide."
    if found.together:
        yield (
            "'together' combines the shifts of the parameters that both runs sample and constrain. "
            "It is the shift of one normal variable that would be as improbable."
        )


def _listed(entries: list[Entry]) -> str:
    *others, last = (entry.title for entry in entries)
    return f"{', '.join(others)} and {last}" if others else last
