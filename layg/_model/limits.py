"""The largest problems that layg takes on. Past them it would run out of time or memory."""

from layg._core.errors import InputError

SLOW_PARAMETERS = 200
OUTPUTS = 1_000_000
POINTS = 10_000_000
NUMBERS = 2_000_000_000
"""Training points times outputs: 16 GB."""


def check_slow(count: int) -> None:
    if count > SLOW_PARAMETERS:
        raise InputError(
            f"There are {count:,} slow parameters, and the limit is {SLOW_PARAMETERS}. "
            "Give fast=True to those that the theory does not need."
        )


def check_training(points: int, outputs: int) -> None:
    """Refuse a training set of this shape, if it is too large."""
    advice = "Return fewer from the theory, or bin them in the likelihood's compress(output)."
    if outputs > OUTPUTS:
        raise InputError(f"There are {outputs:,} outputs, and the limit is {OUTPUTS:,}. {advice}")
    if points > POINTS:
        raise InputError(
            f"The training set would have {points:,} points, and the limit is {POINTS:,}. "
            "Use fewer, or a larger tolerance."
        )
    if points * outputs > NUMBERS:
        raise InputError(
            f"The training set would have {points:,} points of {outputs:,} outputs, and the limit "
            f"is {NUMBERS:,} numbers in all. {advice}"
        )
