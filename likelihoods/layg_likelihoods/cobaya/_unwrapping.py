"""Finds the wrappers in an input, and gives back the input as it was without them."""

from collections.abc import Mapping
from typing import Any

from cobaya.input import get_default_info

from layg import InputError
from layg_likelihoods.cobaya._assembly import input_errors

WRAPPER = "layg_likelihoods.cobaya.Learned"
OPTIONS = ("wraps", "learning")


def unwrap(info: Mapping[str, Any]) -> tuple[dict[str, Any], list[str], dict[str, Any]]:
    """The plain input, the names of the wrapped theories, and the options for `Learning`."""
    theories, wrapped = dict(info.get("theory") or {}), []
    learning: dict[str, Any] = {}
    for name, block in theories.items():
        if not (isinstance(block, Mapping) and _is_wrapper(name, block)):
            continue
        wrapped.append(name)
        theories[name] = plain_block(block)
        # The likelihoods tie the theories' errors together, so one emulator serves them all.
        for option, value in learning_options(block).items():
            if learning.setdefault(option, value) != value:
                raise InputError(
                    f"The wrapped theories of one model ({', '.join(wrapped)}) learn together, but "
                    f"have different values of `{option}`. Give it for only one of them."
                )
    return {**info, "theory": theories}, wrapped, learning


def plain_block(block: Mapping[str, Any]) -> dict[str, Any]:
    """A wrapper's block as the block of the theory that it wraps."""
    if not isinstance(wraps := block.get("wraps"), str | type):
        raise InputError(f"{WRAPPER} needs the theory's name or class, as in `wraps: camb`.")
    ours = (*OPTIONS, "coarse") if _has_our_coarse(block) else OPTIONS
    plain = {k: v for k, v in block.items() if k not in (*ours, "class", "external")}
    return plain | {"class" if isinstance(wraps, str) else "external": wraps}


def learning_options(block: Mapping[str, Any]) -> dict[str, Any]:
    options = block.get("learning") or {}
    if not isinstance(options, Mapping):
        raise InputError(f"`learning` must hold options such as `store: PATH`, not {options!r}.")
    return dict(options)


def coarse_options(info: Mapping[str, Any]) -> dict[str, Any] | None:
    """What the wrappers give as `coarse`, by theory. None if none does."""
    found = {
        name: block["coarse"]
        for name, block in (info.get("theory") or {}).items()
        if isinstance(block, Mapping) and _is_wrapper(name, block)
        if _has_our_coarse(block) and block["coarse"] is not None
    }
    return found or None


def _has_our_coarse(block: Mapping[str, Any]) -> bool:
    """A wrapped theory that has an option of this name keeps it."""
    if "coarse" not in block:
        return False
    with input_errors():
        defaults, annotated = get_default_info(
            block["wraps"],
            "theory",
            component_path=block.get("python_path"),
            input_options=block,
            return_undefined_annotations=True,
        )
    return "coarse" not in {*defaults, *annotated}


def _is_wrapper(name: str, block: Mapping[str, Any]) -> bool:
    named = block.get("external") or block.get("class") or name
    path = f"{named.__module__}.{named.__name__}" if isinstance(named, type) else str(named)
    return path.replace("._wrapper", "") == WRAPPER
