"""What layg raises and warns of, and the checks on options that every part shares."""

import difflib
import math
import numbers
from collections.abc import Collection


class InputError(ValueError):
    """A mistake in what was given to layg. The command line exits with status 2."""


class ModelError(RuntimeError):
    """The user's model cannot be evaluated. The command line exits with status 1."""


class TrustWarning(UserWarning):
    """A run ended unconverged or failed its audit. The command line exits with status 3."""


def check_positive(name: str, value: object) -> float:
    """Return `value` if it is a finite number above zero, else raise an `InputError`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a positive number, but is {value!r}.")
    if not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be positive and finite, but is {value}.")
    return float(value)


def check_count(name: str, value: object, least: int = 1) -> int:
    """Return `value` if it is a whole number, such as 3 or 1e4, else raise an `InputError`."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        if isinstance(value, numbers.Integral) and int(value) >= least:
            return int(value)
        if float(value).is_integer() and float(value) >= least:
            return int(float(value))
    raise InputError(f"{name} must be a whole number of at least {least}, but is {value!r}.")


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return `value` if it is among `choices`, else raise an `InputError` with the nearest."""
    if isinstance(value, str) and value in choices:
        return value
    nearest = difflib.get_close_matches(str(value).lower(), choices)
    hint = f" Did you mean {' or '.join(map(repr, nearest))}?" if nearest else ""
    known = f"The choices are: {', '.join(sorted(choices))}." if choices else "There are none."
    raise InputError(f"Unknown {name}: {value!r}.{hint} {known}")
