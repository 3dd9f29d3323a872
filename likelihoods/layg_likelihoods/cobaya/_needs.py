"""A model's `needs`: its slow components' settings and requests, as a store records them."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from cobaya.theories.camb import CAMB

from layg import Array, InputError
from layg_likelihoods.cobaya._assembly import Assembly, Needs, Split
from layg_likelihoods.cobaya._digests import theory_settings
from layg_likelihoods.cobaya._layout import Layout
from layg_likelihoods.cobaya._layout import split as split_vector
from layg_likelihoods.cobaya._recorder import States
from layg_likelihoods.cobaya._requests import UNWRITTEN

_AT_OWN_REDSHIFTS = ("Hubble", "angular_diameter_distance", "comoving_radial_distance")


def own_needs(assembly: Assembly, split: Split) -> Needs:
    """Of a model on which nothing is imposed."""
    theories = [name for name in split.slow if name in assembly.requests]
    return {
        "theory": theory_settings(assembly, split),
        "slow": split.slow,
        "serving": sorted(split.serving),
        "requests": {name: assembly.requests[name].own for name in theories},
        "derived": {name: list(assembly.components[name].output_params) for name in theories},
    }


def merged(others: Sequence[Needs], own: Needs) -> Needs:
    """All that they ask for, in order. Just `own`, if the theory cannot be asked for that."""
    if not others or any(other.get("slow") != own["slow"] for other in others):
        return own
    found = dict(own)
    found["serving"] = sorted({name for other in others for name in other["serving"]})
    for kind in ("requests", "derived"):
        found[kind] = {name: [] for name in own[kind]}
        for name, entries in found[kind].items():
            for entry in (entry for other in others for entry in other[kind].get(name, ())):
                entries += [] if entry in entries else [entry]
    texts = (text for requests in found["requests"].values() for _, text in requests)
    return own if UNWRITTEN in texts else found


def widened(info: Mapping[str, Any], needs: Needs, own: Split) -> Assembly | None:
    """None if those needs take more components or parameters, which makes another theory."""
    with contextlib.suppress(InputError):
        split = (assembly := Assembly(info, needs)).split(own.slow)
        if (split.slow, split.parameters) == (own.slow, own.parameters):
            return assembly
    return None


def unmet(assembly: Assembly, own: Needs, output: Array | None) -> list[str]:
    """What the model needs beyond all that is imposed on it, and that is in a stored `output`."""
    assert assembly.imposed
    states, found = _states(output), []
    for theory in own["requests"]:
        # A theory may give a derived parameter unasked.
        given = {*assembly.imposed["derived"][theory], *states.get(theory, {}).get("derived", ())}
        missing = {name: name for name in own["derived"][theory]} | assembly.requests[theory].unmet
        if theory in own["serving"] and theory not in assembly.imposed["serving"]:
            missing = {name: name for name, _ in own["requests"][theory]} | missing
        found += [words for name, words in missing.items() if name not in given]
    return found


def absent(assembly: Assembly, own: Needs, output: Array | None) -> Iterator[str]:
    """What the model needs and a stored output plainly lacks, where no requests were recorded."""
    states = _states(output)
    for theory in own["derived"].keys() & states.keys():
        state, component = states[theory], assembly.components[theory]
        yield from (name for name in own["derived"][theory] if name not in state["derived"])
        if not (isinstance(component, CAMB) and theory in own["serving"]):
            continue
        for name, request in component.requested().items():
            if request and name not in state:
                yield str(name)
            elif name in _AT_OWN_REDSHIFTS and np.size(state[name]) != len(request["z"]):
                yield f"{name} at just these redshifts (it does not record its own)"


def _states(output: Array | None) -> States:
    """Empty if the output is no Cobaya model's."""
    with contextlib.suppress(ValueError, SyntaxError, LookupError, TypeError):
        if output is not None:
            text, values = split_vector(output)
            states: Mapping[str, Any] = Layout(text).unpack(values)
            return {name: own for name, own in dict(states).items() if isinstance(own, dict)}
    return {}
