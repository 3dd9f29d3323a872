"""What all the checks share: how examples are drawn, and how failures are told."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from layg._core.records import Array

Check: TypeAlias = Callable[..., None]

SEEDS = st.integers(0, 2**16)
SCALES = st.sampled_from([1.0, 1e-7, 1e7])
# A right component strays this far in about one comparison of 150,000.
SIGMAS = 4.5


def examples(count: int, shrink: bool = False, **strategies: Any) -> Callable[[Check], Check]:
    """Run a check on `count` examples. Only a cheap check should `shrink` one that fails."""
    configure = settings(
        max_examples=count,
        phases=[Phase.generate, Phase.shrink] if shrink else [Phase.generate],
        derandomize=True,
        database=None,
        deadline=None,
        report_multiple_bugs=False,
        print_blob=False,
        suppress_health_check=list(HealthCheck),
    )
    return lambda check: configure(given(**strategies)(check))


def run(checks: Sequence[Check], component: object, *more: object) -> None:
    """Run every check, and raise one error for all that fail, caused by the first."""
    failures: dict[str, Exception] = {}
    for check in checks:
        try:
            check(component, *more)
        except Exception as error:
            failures[check.__name__] = error
    if failures:
        lines = [f"{type(component).__name__} fails {len(failures)} of {len(checks)} checks."]
        for name, failure in failures.items():
            kind = "" if type(failure) is AssertionError else f"{type(failure).__name__}: "
            lines.append(f"- {name}: {kind}{failure}")
        raise AssertionError("\n".join(lines)) from next(iter(failures.values()))


def expect(condition: object, otherwise: str) -> None:
    """`assert`, but kept under `python -O`."""
    if not condition:
        raise AssertionError(otherwise)


def expect_array(name: str, value: Any, shape: tuple[int, ...], dtype: type = np.float64) -> None:
    is_array = isinstance(value, np.ndarray)
    found = f"{value.dtype} of shape {value.shape}" if is_array else f"a {type(value).__name__}"
    expect(
        is_array and value.shape == shape and value.dtype == dtype,
        f"{name} must be an array of {np.dtype(dtype)} with shape {shape}, but is {found}",
    )


@contextmanager
def unchanged(*arrays: Array) -> Iterator[None]:
    """The block must leave these as they are."""
    copies = [array.copy() for array in arrays]
    yield
    expect(all(map(np.array_equal, arrays, copies)), "it changed an array that it was given")


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
