"""Builds a Cobaya model, and works out which of its components and parameters are slow."""

import logging
import os
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from cobaya import mpi
from cobaya.input import update_info
from cobaya.likelihood import AbsorbUnusedParamsLikelihood
from cobaya.log import LoggedError
from cobaya.model import Model, as_requirement_list
from cobaya.theories.cosmo import BoltzmannBase
from cobaya.theory import Theory, TheoryCollection
from cobaya.tools import deepcopy_where_possible, resolve_packages_path

from layg import InputError, check_choice
from layg_likelihoods.cobaya._products import is_opaque

MODEL_KEYS = ("params", "likelihood", "prior", "theory", "packages_path", "stop_at_error")
_SLOW_SPEED = 100  # evaluations a second


class Assembly:
    """A model, split in two. `slow` names the components to emulate, or None to choose them."""

    def __init__(self, info: Mapping[str, Any], slow: Collection[str] | None) -> None:
        self._needs: dict[str, set[str]] = defaultdict(set)
        with input_errors():
            self.model = self._build(info)
        components = {component.get_name(): component for component in self.model.components}
        for name, component in components.items():
            self._needs[name] |= _names(component.get_requirements()) | component.input_params_extra
        self._suppliers = {
            request.name: name
            for name, asked in self.model.requested().items()
            for request in asked
        }

        chosen = self._choose() if slow is None else slow
        names = self._upstream({check_choice("component", name, components) for name in chosen})
        self.slow: dict[str, Theory] = {name: components[name] for name in sorted(names)}
        """The components whose results are emulated."""
        self.serving = self._serving(components.keys() - names) | (names & {*self.model.likelihood})
        """Those among them from which the fast part takes more than derived parameters."""

        inputs = {p for name in names for p in (*components[name].input_params, *self._needs[name])}
        feeds = self.model.parameterization.sampled_input_dependence()
        self.slow_parameters = {name for name, fed in feeds.items() if inputs & {name, *fed}}
        if not self.slow_parameters:
            raise InputError(
                f"No sampled parameter reaches {' or '.join(self.slow) or 'a slow component'}, "
                "so there is nothing to learn."
            )

    def _build(self, info: Mapping[str, Any]) -> Model:
        # `get_model` would also take over the root logger and the hook for exceptions.
        if not info.get("likelihood"):
            raise InputError("The input has no `likelihood` block.")
        full = update_info({key: info[key] for key in MODEL_KEYS if info.get(key) is not None})
        path = info.get("packages_path") or resolve_packages_path() or os.environ.get("LAYG_DATA")
        blocks = full.get("theory") or {}
        theories = TheoryCollection(blocks, packages_path=path)
        for name, block in blocks.items():
            # The model will share out these lists between a theory and its helpers again.
            for option in {"input_params", "output_params"} & block.keys():
                setattr(theories[name], option, block[option])
            watch_requests(theories[name], self._needs[theories[name].get_name()].update)
        return Model(
            full["params"],
            full["likelihood"],
            full.get("prior"),
            {name: {"external": theories[name]} for name in blocks},
            packages_path=path,
            stop_at_error=bool(info.get("stop_at_error")),
        )

    def _choose(self) -> list[str]:
        """Boltzmann codes and whatever says that it is slow; else all that do not say otherwise."""
        candidates = [
            t for t in self.model.theory.values() if t.get_name() in self.model.requested()
        ]
        candidates = candidates or [
            likelihood
            for likelihood in self.model.likelihood.values()
            if not isinstance(likelihood, AbsorbUnusedParamsLikelihood)
        ]
        slow = [c for c in candidates if isinstance(c, BoltzmannBase) or 0 < c.speed <= _SLOW_SPEED]
        slow = slow or [c for c in candidates if c.speed <= 0] or candidates
        return [component.get_name() for component in slow]

    def _upstream(self, names: set[str]) -> set[str]:
        """These components, and all that they take anything from."""
        sources = {self._suppliers.get(need, name) for name in names for need in self._needs[name]}
        return names if sources <= names else self._upstream(names | sources)

    def _serving(self, fast: set[str]) -> set[str]:
        serving = set()
        for name in sorted(fast):
            for need in sorted(self._needs[name]):
                if (supplier := self._suppliers.get(need)) not in self.slow:
                    continue
                if is_opaque(need):
                    raise InputError(
                        f"{name} asks {supplier} for {need}, which cannot be emulated: it is not a "
                        "set of numbers on a fixed grid. Ask for the quantities themselves, such "
                        "as Cl, Hubble or Pk_grid, or leave this component out."
                    )
                serving.add(supplier)
        return serving


def watch_requests(theory: Theory, note: Callable[[set[str]], None] | None = None) -> None:
    """Tell `note` what a theory needs in turn, and keep it from altering what is asked of it."""
    must_provide = theory.must_provide

    def watched(**requests: Any) -> Any:
        # Cobaya's Boltzmann codes remove entries from a request, which may be a part of the input.
        needs = must_provide(**deepcopy_where_possible(requests))
        if note:
            note(_names(needs))
        return needs

    theory.must_provide = watched


@contextmanager
def input_errors() -> Iterator[None]:
    """Raise Cobaya's complaints as one `InputError`, which it would otherwise also print."""
    try:
        mpi.get_mpi()
    except RuntimeError:  # mpi4py is installed, but no MPI library is
        mpi.set_mpi_disabled()
    handler = _Complaints(echo=not logging.root.handlers)
    logging.root.addHandler(handler)
    try:
        yield
    except LoggedError as error:
        raise InputError(f"Cobaya: {str(error) or ' '.join(handler.errors)}") from error
    finally:
        logging.root.removeHandler(handler)


class _Complaints(logging.StreamHandler):  # type: ignore[type-arg]
    def __init__(self, echo: bool) -> None:
        super().__init__()
        self.errors: list[str] = []
        self._echo = echo

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.ERROR:
            self.errors.append(record.getMessage())
        elif self._echo:
            super().emit(record)


def _names(requirements: Any) -> set[str]:
    return {requirement.name for requirement in as_requirement_list(requirements or [])}
