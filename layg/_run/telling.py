"""Tells a study the results in a table."""

import warnings
from collections.abc import Sequence
from pathlib import Path

from layg._core.errors import InputError
from layg._core.records import Evaluation
from layg._exact.out_of_step import are_certain
from layg._run.desk import Desk, Told, describe_strays
from layg._store.answers import Answer, agrees, read_answers


def tell_table(
    desk: Desk, path: Path, outputs: Sequence[str] | None, decimal: str | None, *, force: bool
) -> tuple[list[Told], int]:
    """Store all of its rows or none. It gives those that were new, and the number of the rest."""
    answers = read_answers(path, desk.model.slow_names, outputs, decimal)
    desk.refresh()
    new, lines = dict[int, Told](), dict[int, int]()
    for answer in answers:
        try:
            told, earlier = _read(desk, answer), new.get(answer.id)
            if desk.is_new(told, earlier and earlier.result):
                new[answer.id], lines[answer.id] = told, answer.line
        except InputError as error:
            raise InputError(f"{path}, line {answer.line}: {error} Nothing was stored.") from None
    batch = list(new.values())
    try:
        desk.check_size(batch)
    except InputError as error:
        line = next(lines[own.entry.id] for own in batch if own.result.output is not None)
        raise InputError(f"{path}, line {line}: {error} Nothing was stored.") from None
    if found := desk.out_of_step(batch):
        text = f"{path}: {describe_strays(found, lines)}"
        if are_certain(found) and not force:
            raise InputError(f"{text} Nothing was stored. If they are right, add --force.")
        warnings.warn(text, stacklevel=2)
    desk.store(batch)
    return batch, len(answers) - len(batch)


def _read(desk: Desk, answer: Answer) -> Told:
    entry = desk.entry(answer.id)
    for name, value in zip(desk.model.slow_names, entry.slow.tolist(), strict=True):
        if not agrees(cell := answer.slow.get(name, ""), value):
            raise InputError(
                f"It has {name} = {cell}, but trial {entry.id} has {value!r}. Are the rows out of "
                "step with their ids?"
            )
    return Told(entry, Evaluation(entry.slow, answer.output, answer.failure))
