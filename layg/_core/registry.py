"""Finds components, built in or not, through their entry points."""

import contextlib
import functools
import importlib
import inspect
import re
import weakref
from collections.abc import Callable
from importlib import metadata
from typing import Any

from layg._core import protocols
from layg._core.errors import InputError, check_choice

KINDS: dict[str, tuple[str, type]] = {
    "sampler": ("layg.samplers", protocols.Sampler),
    "likelihood": ("layg.likelihoods", protocols.Likelihood),
    "emulator": ("layg.emulators", protocols.Emulator),
    "error_model": ("layg.error_models", protocols.ErrorModel),
    "acquisition": ("layg.acquisitions", protocols.Acquisition),
    "index": ("layg.indexes", protocols.NeighborIndex),
    "sharing": ("layg.sharing", protocols.Sharing),
}
_OPTIONS: weakref.WeakKeyDictionary[Any, dict[str, Any]] = weakref.WeakKeyDictionary()


def create(kind: str, name: Any, /, **options: Any) -> Any:
    """Build a registered component: `create("sampler", "metropolis", chains=16)`.

    The kinds are sampler, likelihood, emulator, error_model, acquisition, index and sharing. Given
    an instance in place of a name, it checks the instance against the Protocol and returns it.
    """
    group, protocol = KINDS[check_choice("kind of component", kind, KINDS)]
    if isinstance(name, str):
        factory = load(group, name, kind)
        _check_options(f"the {kind} {name!r}", factory, options)
        try:
            component = factory(**options)
            with contextlib.suppress(TypeError):  # not every object can be referred to weakly
                _OPTIONS[component] = options
        except ImportError as error:
            raise _unusable(_find(group, name, kind), kind, error) from error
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


def options_of(component: Any) -> dict[str, Any]:
    """Those that `create` built it with."""
    try:
        return dict(_OPTIONS.get(component, {}))
    except TypeError:
        return {}


def load(group: str, name: str, kind: str) -> Callable[..., Any]:
    """Import what is registered under `name`, and nothing else."""
    entry = _find(group, name, kind)
    try:
        factory: Callable[..., Any] = entry.load()
    except (Exception, SystemExit) as error:
        raise _unusable(entry, kind, error) from error
    if not callable(factory):
        raise InputError(f"The {kind} {name!r} is {entry.value}, which is no class or function.")
    return factory


@functools.cache
def entry_points(group: str) -> dict[str, list[metadata.EntryPoint]]:
    """A group's entry points by name. More than one under a name is a clash."""
    found: dict[str, list[metadata.EntryPoint]] = {}
    for entry in metadata.entry_points(group=group):
        found.setdefault(entry.name, []).append(entry)
    return found


def provider(entry: metadata.EntryPoint) -> str:
    """The name of the distribution that registered it."""
    return entry.dist.name if entry.dist else entry.module


def _check_options(what: str, factory: Callable[..., Any], options: dict[str, Any]) -> None:
    try:
        signature = inspect.signature(factory)
    except ValueError:  # a compiled class may not tell
        return
    if not any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values()):
        for option in options:
            check_choice(f"option of {what}", option, signature.parameters)
    try:
        signature.bind(**options)
    except TypeError as error:
        raise InputError(f"Cannot build {what}: {error}.") from None


def _find(group: str, name: str, kind: str) -> metadata.EntryPoint:
    if name not in entry_points(group):
        entry_points.cache_clear()  # a notebook may have installed it since the last look
        importlib.invalidate_caches()
    if not (registered := entry_points(group)):
        raise InputError(
            f"No {kind} is registered, as layg is imported but not installed. "
            "In a clone of layg, run: pip install ."
        )
    first, *others = entries = registered[check_choice(kind, name, registered)]
    if any((other.module, other.attr) != (first.module, first.attr) for other in others):
        rivals = " and by ".join(sorted(f"{provider(e)} ({e.value})" for e in entries))
        raise InputError(
            f"The {kind} name {name!r} is registered by {rivals}. "
            "Uninstall all but one, or import the one that you mean and give an instance."
        )
    return first


def _unusable(entry: metadata.EntryPoint, kind: str, error: BaseException) -> InputError:
    reason = str(error) if isinstance(error, ImportError) else f"{type(error).__name__}: {error}"
    if isinstance(error, ModuleNotFoundError) and (extra := _extra_with(entry, error.name or "")):
        reason += f'. Run: pip install "{provider(entry)}[{extra}]"'
    return InputError(f"The {kind} {entry.name!r} of {provider(entry)} cannot be loaded: {reason}")


def _extra_with(entry: metadata.EntryPoint, module: str) -> str | None:
    """The extra that the entry point names, or else one with a requirement named like `module`."""
    wanted = re.escape(module.partition(".")[0]).replace("_", "[-_]")
    pattern = rf"""{wanted}(?![\w.-]).*extra *== *["']([\w.-]+)"""
    requirements = (entry.dist and entry.dist.requires) or []
    matches = (re.match(pattern, line, re.IGNORECASE) for line in requirements)
    return ",".join(entry.extras) or next((match[1] for match in matches if match), None)
