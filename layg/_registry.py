"""Finds components, built in or not, through their entry points."""

import functools
import inspect
from collections.abc import Callable
from importlib import metadata
from typing import Any

from layg._errors import InputError, check_choice
from layg._protocols import Emulator, ErrorModel, Likelihood, NeighborIndex, Sampler, Sharing

KINDS: dict[str, tuple[str, type]] = {
    "sampler": ("layg.samplers", Sampler),
    "likelihood": ("layg.likelihoods", Likelihood),
    "emulator": ("layg.emulators", Emulator),
    "error_model": ("layg.error_models", ErrorModel),
    "index": ("layg.indexes", NeighborIndex),
    "sharing": ("layg.sharing", Sharing),
}


def create(kind: str, name: Any, /, **options: Any) -> Any:
    """Build a registered component: `create("sampler", "metropolis", chains=16)`.

    The kinds are sampler, likelihood, emulator, error_model, index and sharing. Given an
    instance in place of a name, it checks the instance against the Protocol and returns it.
    """
    group, protocol = KINDS[check_choice("kind of component", kind, KINDS)]
    if isinstance(name, str):
        factory = load(group, name, kind)
        _check_options(f"the {kind} {name!r}", factory, options)
        component = factory(**options)
    elif options:
        raise InputError(f"Options ({', '.join(options)}) go with a {kind}'s name, not an object.")
    else:
        component = name
    if isinstance(component, type):
        raise InputError(f"The {kind} is a class. Give an instance: {component.__name__}().")
    required = [member for member in vars(protocol) if not member.startswith("_")]
    if missing := [member for member in required if not hasattr(component, member)]:
        raise InputError(f"{component!r} is no {kind}: it lacks {', '.join(missing)}.")
    return component


def load(group: str, name: str, kind: str) -> Callable[..., Any]:
    """Import what is registered under `name`."""
    registered = entry_points(group)
    entry = registered[check_choice(kind, name, registered)][0]
    factory: Callable[..., Any] = entry.load()
    return factory


@functools.cache
def entry_points(group: str) -> dict[str, list[metadata.EntryPoint]]:
    """A group's entry points by name. More than one under a name is a clash."""
    found: dict[str, list[metadata.EntryPoint]] = {}
    for entry in metadata.entry_points(group=group):
        found.setdefault(entry.name, []).append(entry)
    return found


def _check_options(what: str, factory: Callable[..., Any], options: dict[str, Any]) -> None:
    signature = inspect.signature(factory)
    if not any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values()):
        for option in options:
            check_choice(f"option of {what}", option, signature.parameters)
    try:
        signature.bind(**options)
    except TypeError as error:
        raise InputError(f"Cannot build {what}: {error}.") from None
