"""A likelihood made from the user's own functions."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from layg._core.errors import InputError
from layg._core.parameters import Derived, Parameter
from layg._core.records import Array
from layg._model.prior import check_parameters
from layg._model.program import bound


class SplitLikelihood:
    """A slow `theory(slow)`, and a fast `log_likelihood(output, fast)` that scores its output.

    Each function gets its parameters as an array, in the order of `parameters`. Without
    `log_likelihood`, the theory returns ln L itself, followed by any outputs that `derived` uses.
    `log_prior(point)` is a joint factor on top of the parameters' own priors.
    """

    def __init__(
        self,
        parameters: Sequence[Parameter],
        theory: Callable[[Array], Any],
        log_likelihood: Callable[[Any, Array], float] | None = None,
        *,
        derived: Sequence[Derived] = (),
        log_prior: Callable[[Array], float] | None = None,
    ) -> None:
        self.parameters, self.derived = check_parameters(parameters, derived)
        self.theory = bound(theory, [p.name for p in self.parameters if not p.fast])
        self.log_likelihood = self._first_output if log_likelihood is None else log_likelihood
        self.log_prior, self._is_scalar = log_prior, log_likelihood is None
        for name in ("theory", "log_likelihood", *(["log_prior"] if log_prior else [])):
            if not callable(getattr(self, name)):
                raise InputError(f"{name} must be a function, but is {getattr(self, name)!r}.")
        fast = [parameter.name for parameter in self.parameters if parameter.fast]
        if fast and log_likelihood is None:
            raise InputError(
                f"Nothing would use the fast parameters ({', '.join(fast)}): they never reach "
                "the theory. Give a log_likelihood(output, fast), or make them slow."
            )

    def describe(self) -> dict[str, str]:
        """The names of its functions."""
        functions = {
            name: getattr(self, name) for name in ("theory", "log_likelihood", "log_prior")
        }
        return {
            name: getattr(function, "__qualname__", None) or repr(function)
            for name, function in functions.items()
            if function and function != self._first_output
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
