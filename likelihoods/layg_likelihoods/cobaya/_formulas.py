"""The functions that define a Cobaya model's input and derived parameters."""

import math
from collections.abc import Callable
from typing import Any

from cobaya.log import always_stop_exceptions
from cobaya.model import Model

from layg import Array


class Formulas:
    """Cobaya logs an error and stops at the first that fails, even if nothing needs its value.

    Here a derived parameter is then undefined, and an input's error is raised only on request.
    """

    def __init__(self, model: Model) -> None:
        self._parameterization = model.parameterization
        self._inputs = set(model.parameterization.input_params())
        self._errors: dict[str, Exception] | None = None
        self._strict = model.parameterization._call_param_func
        model.parameterization._call_param_func = self._call

    def inputs(self, point: Array) -> tuple[dict[str, float], dict[str, Exception]]:
        """The inputs at a point (d,), with NaN for those that fail, and the error of each such."""
        self._errors = {}
        try:
            return self._parameterization.to_input(point.tolist()), self._errors
        finally:
            self._errors = None

    def _call(self, name: str, function: Callable[..., Any], arguments: dict[str, Any]) -> Any:
        try:
            value = function(**arguments)
        except NameError:
            return self._strict(name, function, arguments)  # for Cobaya's explanation
        except Exception as error:
            error.add_note(f"Raised by the function for the parameter {name}")
            if self._errors is not None:
                self._errors[name] = error
            elif name in self._inputs or isinstance(error, always_stop_exceptions):
                raise
            return math.nan
        if self._errors and (failed := self._errors.keys() & arguments.keys()):
            self._errors[name] = self._errors[min(failed)]
        return value
