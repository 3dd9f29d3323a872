"""A likelihood made from the user's own functions."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from layg._core.errors import InputError
from layg._core.parameters import Derived, Parameter
from layg._core.records import Array
from layg._model.batches import OneAtATime
from layg._model.data.data import Data
from layg._model.data.sets import data_of
from layg._model.prior import check_parameters
from layg._model.program import bound


class SplitLikelihood:
    """A slow `theory(slow)`, and a fast `log_likelihood(output, fast)` that scores its output.

    Each function gets its parameters as an array, in the order of `parameters`.
    `log_likelihood` may be a `Data`, or a dictionary with one for each key of the output that is
    measured. Without it, the theory returns ln L, followed by any outputs that `derived` uses.
    `log_prior(point)` is a joint factor on top of the parameters' own priors. A theory that
    runs elsewhere is None, which serves only `Run.study`. `coarse(slow)` is a quick and rough
    version of the theory, with the same form of output, which a run corrects.

    If `vectorized`, `log_likelihood` and `log_prior` take q points at once and return an array
    (q,): each array that they get has one more axis, in front. The theory still gets one point.
    """

    def __init__(
        self,
        parameters: Sequence[Parameter],
        theory: Callable[[Array], Any] | None,
        log_likelihood: Callable[[Any, Array], Any] | Mapping[Any, Data] | None = None,
        *,
        derived: Sequence[Derived] = (),
        log_prior: Callable[[Array], Any] | None = None,
        vectorized: bool = False,
        coarse: Callable[[Array], Any] | None = None,
    ) -> None:
        self.parameters, self.derived = check_parameters(parameters, derived)
        slow = [parameter.name for parameter in self.parameters if not parameter.fast]
        self.theory = _absent if theory is None else bound(theory, slow)
        data = data_of(log_likelihood, self.parameters)
        function: Any = self._first_output if log_likelihood is None else data or log_likelihood
        self.log_likelihood: Callable[[Any, Array], Any] = function
        self.log_prior, self._is_scalar = log_prior, log_likelihood is None
        self.coarse = bound(coarse, slow)
        optional = ["log_prior"] * bool(log_prior) + ["coarse"] * (coarse is not None)
        for name in ("theory", "log_likelihood", *optional):
            if not callable(getattr(self, name)):
                raise InputError(f"{name} must be a function, but is {getattr(self, name)!r}.")
        fast = [parameter.name for parameter in self.parameters if parameter.fast]
        if fast and log_likelihood is None:
            raise InputError(
                f"Nothing would use the fast parameters ({', '.join(fast)}): they never reach "
                "the theory. Give a log_likelihood(output, fast), or make them slow."
            )
        if vectorized not in (True, False):
            raise InputError(f"vectorized must be True or False, but is {vectorized!r}.")
        if vectorized and log_likelihood and not data:
            self.score, self.log_likelihood = function, OneAtATime(function)
        if vectorized and log_prior:
            self.score_prior, self.log_prior = log_prior, OneAtATime(log_prior)

    def describe(self) -> dict[str, str]:
        """The names of its functions."""
        names = "theory", "log_likelihood", "log_prior", "coarse"
        given = {name: getattr(self, name, None) for name in names}
        functions = {
            name: own.function if isinstance(own, OneAtATime) else own
            for name, own in given.items()
        }
        return {
            name: getattr(function, "__qualname__", None) or repr(function)
            for name, function in functions.items()
            if function and function not in (self._first_output, _absent)
        }

    def _first_output(self, output: Array, fast: Array, /) -> float:
        if type(output) is not np.ndarray or output.ndim > 1:
            raise InputError(
                "Without log_likelihood the theory must return ln L, but it returned "
                f"{output!r:.60}. Give a log_likelihood(output, fast) that scores that."
            )
        if len(output) > 1 and not self.derived:
            raise InputError(
                f"Without log_likelihood the theory must return ln L, one number, but it "
                f"returned {len(output)}. Give a log_likelihood(output, fast) that scores them."
            )
        return float(output[0])


def has_theory(likelihood: Any) -> bool:
    return likelihood.theory is not _absent


def require_theory(likelihood: Any) -> None:
    if not has_theory(likelihood):
        _absent(None)


def _absent(_: object, /) -> NoReturn:
    raise InputError(
        "The theory is None, so it cannot be called here. Ask for points and tell their results, "
        "with run.study(folder), or with `layg ask` and `layg tell`."
    )
