"""The coarse model: a second copy of a Cobaya model, in which some options are changed."""

from collections.abc import Mapping
from typing import Any

from cobaya.input import update_info

from layg import InputError, check_choice
from layg_likelihoods.cobaya._assembly import Assembly, Split, input_errors, model_blocks
from layg_likelihoods.cobaya._recorder import Recorder
from layg_likelihoods.cobaya._recorders import Recorders, instances

Changes = Mapping[str, Mapping[str, Any]]
"""The options that differ in the coarse model, by component."""

_KINDS = ("theory", "likelihood")


class CoarseModel:
    """It shares no component with the model in `fine`, and so no cache."""

    def __init__(self, info: Mapping[str, Any], changes: Changes, fine: Assembly) -> None:
        self.changes = changes
        changed = _changed_input(info, changes)
        try:
            self._assembly = Assembly(changed, fine.imposed)
        except InputError as error:
            raise InputError(f"With the options in `coarse`: {error}") from error
        if _sampled(self._assembly) != _sampled(fine):
            raise InputError("`coarse` must not change which parameters are sampled.")
        self.recorders = Recorders(changed, Recorder(self._assembly, coarse=True))

    def check(self, split: Split) -> None:
        """Refuse changes that do not give the same results in another way."""
        for name in self.changes:
            if name not in split.slow:
                raise InputError(
                    f"`coarse` names {name}, which is not emulated, and so runs as it is at every "
                    f"step. The emulated components are {', '.join(split.slow)}."
                )
        missing = set(split.slow) - self._assembly.components.keys()
        if missing or self._assembly.split(split.slow) != split:
            raise InputError(
                f"`coarse` must not change what {', '.join(split.slow)} take from the parameters "
                "and the other components, or give to them."
            )


def _changed_input(info: Mapping[str, Any], changes: object) -> dict[str, Any]:
    if not isinstance(changes, Mapping) or not changes:
        raise InputError(
            "`coarse` must give options by component, as in "
            f"{{'camb': {{'extra_args': {{'AccuracyBoost': 1}}}}}}, but is {changes!r}."
        )
    for name in instances(info):
        raise InputError(
            f"{name} is given as an instance, and a coarse model needs a second copy of the "
            "model. Give its class instead."
        )
    with input_errors():
        full = update_info(model_blocks(info))
    blocks = {kind: dict(info.get(kind) or {}) for kind in _KINDS}
    kinds = {name: kind for kind in _KINDS for name in blocks[kind]}
    for name, options in changes.items():
        kind = kinds[check_choice("component in `coarse`", name, kinds)]
        if not isinstance(options, Mapping):
            raise InputError(
                f"`coarse` must hold options of {name} as `name: value`, not {options!r}."
            )
        given, filled = blocks[kind][name] or {}, full[kind][name]
        given = given if isinstance(given, Mapping) else {"external": given}
        # Cobaya replaces a default dictionary as a whole, and here only some entries change.
        before = {**given, **{option: filled[option] for option in options if option in filled}}
        blocks[kind][name] = _merged(before, options)
        if _same(blocks[kind][name], before):
            raise InputError(
                f"`coarse` changes no option of {name}, so it would be no cheaper. Give the "
                "values that differ, or null for an option to take its default."
            )
    return {**info, **blocks}


def _merged(options: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Dictionaries are merged at every depth, and None removes an entry."""
    merged = dict(options)
    for name, value in changes.items():
        if value is None:
            merged.pop(name, None)
        elif isinstance(value, Mapping):
            old = merged.get(name)
            merged[name] = _merged(old if isinstance(old, Mapping) else {}, value)
        else:
            merged[name] = value
    return merged


def _same(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    try:
        return first == second
    except ValueError:  # an option is an array
        return False


def _sampled(assembly: Assembly) -> list[str]:
    return list(assembly.model.parameterization.sampled_params())
