"""Gives the slow theories of a model under Cobaya's own sampler their results.

The tolerance is on ln L, which a theory alone does not know. So a second copy of the model, without
the wrappers, is made a `Likelihood`. It goes through the warm-up, and its gate decides each point.
"""

import contextlib
import sys
import warnings
from collections import OrderedDict
from collections.abc import Iterator
from typing import Any

import numpy as np
from cobaya import mpi
from cobaya.log import LoggedError, get_logger
from cobaya.model import Model
from cobaya.theories.cosmo import BoltzmannBase
from cobaya.theory import Theory

import layg
from layg import Array
from layg_likelihoods.cobaya._likelihood import Cobaya
from layg_likelihoods.cobaya._ranks import following_cobaya
from layg_likelihoods.cobaya._recorders import instances
from layg_likelihoods.cobaya._requests import read
from layg_likelihoods.cobaya._selection import Selection
from layg_likelihoods.cobaya._unwrapping import unwrap

_MEMORY_BYTES = 2**26
_FEWEST_REMEMBERED = 100
_FEWEST_AUDITED = 12

log = get_logger("layg")


@contextlib.contextmanager
def logged_errors() -> Iterator[None]:
    """Cobaya takes most other exceptions for a point of zero likelihood, and goes on."""
    try:
        yield
    except LoggedError:
        raise
    except Exception as error:
        ours = isinstance(error, layg.InputError | layg.ModelError)
        raise LoggedError(log, "%s", error if ours else repr(error)) from error


class Server:
    """Takes over `calculate` and `close` of the wrapped theories, and of those that feed them."""

    def __init__(self, model: Model) -> None:
        info = model.info()
        info["stop_at_error"] = all(component.stop_at_error for component in model.components)
        _refuse_instances(info)
        self._model, self._likelihood = model, Cobaya(info)
        self._learning = layg.Learning(**unwrap(info)[2])
        self._names = [parameter.name for parameter in self._likelihood.parameters]
        self._slow = np.array([not parameter.fast for parameter in self._likelihood.parameters])
        self._remembered: OrderedDict[bytes, Array | None] = OrderedDict()
        self._stack = contextlib.ExitStack()
        self._selection: Selection | None = None

        for component in model.components:
            if component.get_name() in self._likelihood.slow:
                self._take_over(component)
        # This model has made its requests, and only a Boltzmann code takes more in any order.
        asked = [model.theory[name] for name in self._likelihood.needs()["requests"]]
        self._likelihood._adapts = all(isinstance(own, BoltzmannBase) for own in asked)
        # All ranks warm up together, and only here are they sure to be at the same place.
        if mpi.more_than_one_process():
            self._open()

    def _take_over(self, theory: Theory) -> None:
        name, close = theory.get_name(), theory.close

        def calculate(state: dict[Any, Any], want_derived: bool = True, **values: Any) -> bool:
            with logged_errors():
                output = self._output(np.array(self._model.provider.get_param(self._names)))
                if output is not None:
                    state.update(self._likelihood._codec.states(output)[name])
            return output is not None

        def close_both(*arguments: Any) -> None:
            close(*arguments)
            self._close()

        theory.calculate, theory.close, theory._layg_server = calculate, close_both, self

    def _open(self) -> Selection:
        if mpi.is_main_process():
            log.info("Learning %s near the posterior...", ", ".join(self._likelihood.slow))
            if not self._learning.store:
                log.warning("No exact call will be saved. Add `learning: {store: PATH}`.")
        run = layg.Run(self._likelihood, learning=self._learning)
        # Our random numbers only place the exact calls. Fixing them lets Cobaya's seed fix a run.
        with following_cobaya():
            self._posterior = self._stack.enter_context(run.posterior(seed=0, progress=False))
        # Its theories must look up their results on the grids of the store.
        for name, requests in (
            (self._likelihood._assembly.imposed or {}).get("requests", {}).items()
        ):
            for product, options in requests:
                self._model.theory[name].must_provide(**{product: read(options)})
        self._selection = Selection(self._posterior, self._likelihood)
        return self._selection

    def _output(self, point: Array) -> Array | None:
        """A chain never refreshes its current point, so recent points keep their values."""
        selection, key = self._selection or self._open(), point[self._slow].tobytes()
        if key in self._remembered:
            self._remembered.move_to_end(key)
            return self._remembered[key]
        output: Array | None = self._posterior.output(point)
        self._remembered[key] = output
        if output is not None:
            selection.notice(point, output)
            while len(self._remembered) > max(_FEWEST_REMEMBERED, _MEMORY_BYTES // output.nbytes):
                self._remembered.popitem(last=False)
        return output

    def _close(self) -> None:
        selection, self._selection = self._selection, None
        if selection is None:
            return
        self._remembered.clear()
        if sys.exception():  # Cobaya is closing the model on the way out of an error
            self._stack.__exit__(*sys.exc_info())
            return
        with logged_errors(), warnings.catch_warnings(), self._stack:
            warnings.simplefilter("ignore", layg.TrustWarning)  # ours is worded for Cobaya's users
            problems = self._audit(selection)
        if problems and self._posterior.team.rank == 0:
            message = " ".join(["This result cannot be trusted.", *problems])
            log.error("%s", message)
            warnings.warn(message, layg.TrustWarning, stacklevel=2)

    def _audit(self, selection: Selection) -> list[str]:
        """Log the verdict, and return what is wrong. Every rank calls it."""
        team, (points, values, weights) = self._posterior.team, selection.weighted()
        if len(points) < max(_FEWEST_AUDITED, team.size):
            return ["The sampler asked for too few points in the posterior to audit the emulator."]
        own = slice(team.rank, None, team.size)
        summary = self._posterior.finish(points[own], values[own], weights[own]).summary
        calls, audit = summary["calls"], summary["audit"]
        if team.rank == 0:
            log.info("Calls: %d exact, %d emulated.", calls["exact"], calls["emulated"])
            if audit and audit["passed"]:
                log.info(
                    "Audit passed on %d points: error in ln L %.2g.", audit["points"], audit["sd"]
                )
        return list(summary["problems"])


def _refuse_instances(info: dict[str, Any]) -> None:
    for name in instances(info):
        raise layg.InputError(
            f"{name} is given as an instance, and a learned theory needs a second copy of the "
            "model. Give its class instead."
        )
