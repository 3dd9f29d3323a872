"""Builds a Cobaya model, and works out what is emulated along with any of its components."""

import importlib
import logging
import os
import sys
import threading
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from cobaya.component import ComponentNotInstalledError
from cobaya.input import update_info
from cobaya.log import LoggedError
from cobaya.model import Model, as_requirement_list
from cobaya.theory import Theory, TheoryCollection
from cobaya.tools import deepcopy_where_possible, resolve_packages_path

from layg import InputError
from layg_likelihoods.cmb import _files
from layg_likelihoods.cobaya._products import is_opaque
from layg_likelihoods.cobaya._ranks import follow_layg
from layg_likelihoods.cobaya._requests import Requests

MODEL_KEYS = ("theory", "likelihood", "params", "prior", "packages_path", "stop_at_error")
# While it loads components, Cobaya changes the search path for modules, and we the root logger.
_LOADING = threading.RLock()

Needs = dict[str, Any]
"""As `own_needs` gives them."""


class Split(NamedTuple):
    """A model in two parts."""

    slow: list[str]
    """The components whose results are emulated."""
    serving: set[str]
    """Those among them from which the fast part takes more than derived parameters."""
    parameters: set[str]
    """The sampled parameters that reach them."""


class Assembly:
    """A model, and what each of its components takes from the others.

    Its theories compute all that is `imposed`, in place of just what its likelihoods ask for.
    """

    def __init__(self, info: Mapping[str, Any], imposed: Needs | None = None) -> None:
        self.imposed = imposed
        self.requests: dict[str, Requests] = {}
        self._needs: dict[str, set[str]] = defaultdict(set)
        with input_errors():
            self.model = self._find_data_and_build(info)
        self.components: dict[str, Theory] = {c.get_name(): c for c in self.model.components}
        for name, component in self.components.items():
            self._needs[name] |= _names(component.get_requirements()) | component.input_params_extra
        self._suppliers = {
            request.name: name
            for name, asked in self.model.requested().items()
            for request in asked
        }

    def split(self, chosen: Collection[str]) -> Split:
        """With these components slow, and all that they take anything from."""
        names = self._upstream(set(chosen))
        serving = {supplier for _, supplier, _ in self.crossings(names)}
        serving |= names & {*(self.imposed["serving"] if self.imposed else ())}
        inputs = set().union(*map(self.takes, names))
        feeds = self.model.parameterization.sampled_input_dependence()
        return Split(
            sorted(names),
            serving | (names & {*self.model.likelihood}),
            {name for name, fed in feeds.items() if inputs & {name, *fed}},
        )

    def takes(self, name: str) -> set[str]:
        """A component's parameters, and whatever else it asks for."""
        return {*self.components[name].input_params, *self._needs[name]}

    def crossings(self, slow: Collection[str]) -> list[tuple[str, str, str]]:
        """Each fast component that takes from a slow one, with that one and the product."""
        return [
            (name, self._suppliers[need], need)
            for name in sorted(self.components.keys() - set(slow))
            for need in sorted(self._needs[name])
            if self._suppliers.get(need) in slow
        ]

    def opaque_crossings(self, slow: Collection[str]) -> list[tuple[str, str, str]]:
        return [crossing for crossing in self.crossings(slow) if is_opaque(crossing[2])]

    def in_order(self, names: Collection[str]) -> list[str]:
        """Each after those that it takes anything from."""
        return sorted(names, key=lambda name: len(self._upstream({name})))

    def _find_data_and_build(self, info: Mapping[str, Any]) -> Model:
        complaints = []
        for path in _data_paths(info):
            try:
                return self._build(info, path)
            except ComponentNotInstalledError as error:
                complaints.append(error)
        if "planck_2018" in str(complaints[0]):
            raise InputError(
                f"Cobaya: {complaints[0]}. For Planck's native plik-lite and lensing likelihoods, "
                "`layg data` is enough."
            )
        raise complaints[0]

    def _build(self, info: Mapping[str, Any], data_path: str | None) -> Model:
        # `get_model` would also take over the root logger and the hook for exceptions.
        if not info.get("likelihood"):
            raise InputError("The input has no `likelihood` block.")
        _import_lazily()
        self.info = full = update_info(model_blocks(info))
        blocks = full.get("theory") or {}
        theories = TheoryCollection(blocks, packages_path=packages_path(info))
        for name, block in blocks.items():
            # The model will share out these lists between a theory and its helpers again.
            for option in {"input_params", "output_params"} & block.keys():
                setattr(theories[name], option, block[option])
            own, imposed = theories[name].get_name(), self.imposed or {}
            requests, derived = (imposed.get(kind, {}) for kind in ("requests", "derived"))
            self.requests[own] = Requests(theories[name], requests.get(own), derived.get(own, ()))
            watch_requests(theories[name], self._needs[own].update)
        return Model(
            full["params"],
            full["likelihood"],
            full.get("prior"),
            {name: {"external": theories[name]} for name in blocks},
            packages_path=data_path,
            stop_at_error=bool(info.get("stop_at_error")),
        )

    def _upstream(self, names: set[str]) -> set[str]:
        sources = {self._suppliers.get(need, name) for name in names for need in self._needs[name]}
        return names if sources <= names else self._upstream(names | sources)


def _import_lazily() -> None:
    """Cobaya's likelihoods import a module that takes seconds to compile a part of its sampler.

    Without its signature, that function is compiled if it is ever called.
    """
    if "cobaya.functions" in sys.modules:
        return
    import numba

    eager, importer = numba.njit, threading.get_ident()

    def lazy(*given: Any, **options: Any) -> Any:
        ours = threading.get_ident() == importer
        return eager(*(filter(callable, given) if ours else given), **options)

    numba.njit = lazy
    try:
        importlib.import_module("cobaya.functions")
    finally:
        numba.njit = eager


def model_blocks(info: Mapping[str, Any]) -> dict[str, Any]:
    return {key: info[key] for key in MODEL_KEYS if info.get(key) is not None}


def packages_path(info: Mapping[str, Any]) -> str | None:
    return info.get("packages_path") or resolve_packages_path() or os.environ.get("LAYG_DATA")


def _data_paths(info: Mapping[str, Any]) -> Iterator[str | None]:
    """Where the likelihoods' data may be: as Cobaya has it, or where `layg data` put them."""
    yield (first := packages_path(info))
    if not info.get("packages_path"):
        for folder in (_files.named_by("LAYG_DATA"), _files.cache_folder()):
            if folder and folder.is_dir() and str(folder) != first:
                yield str(folder)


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
    with _LOADING:
        follow_layg()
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
        self._echo, self._thread = echo, threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.ERROR and threading.get_ident() == self._thread:
            self.errors.append(record.getMessage())
        elif self._echo:
            super().emit(record)


def _names(requirements: Any) -> set[str]:
    return {requirement.name for requirement in as_requirement_list(requirements or [])}
