"""How every Numba kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Enough to vectorise sums. "nnan" and "ninf" would make NaN and infinity test as finite, and so
# would "nsz" beside "reassoc", as together they cancel the x - x inside `isfinite`.
_FAST_MATH = {"reassoc", "contract", "arcp"}


def reads(dimensions: int, dtype: Any = numba.float64) -> Any:
    """In a signature: a C-contiguous array that the kernel only reads, so it may be read-only."""
    return numba.types.Array(dtype, dimensions, "C", readonly=True)


def writes(dimensions: int, dtype: Any = numba.float64) -> Any:
    """In a signature: a C-contiguous array that the kernel changes."""
    return numba.types.Array(dtype, dimensions, "C")


def kernel(signature: Any = None, **options: Any) -> Callable[[Function], Function]:
    """Compile a function of arrays, cached on disk wherever a cache folder can be written.

    A kernel that Python calls gives its signature, so that it is compiled once, at import. The
    cache sees edits only to a kernel's own file, so keep what it calls there if you can. After an
    edit to anything that a kernel imports, delete the `__pycache__` folders.
    """

    def compile_function(function: Function) -> Function:
        settings = {"fastmath": _FAST_MATH, "error_model": "numpy", **options}
        # Wrappers take much of the time to compile. C calls no kernel, nor Python an inlined one.
        settings |= {"no_cfunc_wrapper": True, "no_cpython_wrapper": "forceinline" in options}
        try:
            compiled = numba.njit(signature, cache=True, **settings)(function)
        except RuntimeError:  # no cache folder is writable
            compiled = numba.njit(signature, **settings)(function)
        return cast(Function, compiled)

    return compile_function


def unchecked(compiled: Function) -> Function:
    """A kernel of one signature, without Numba's look at the type of each argument.

    That look takes a tenth of a lone call. The caller answers for every type and layout.
    """
    overloads = list(getattr(compiled, "overloads", {}).values())
    return cast(Function, overloads[0].entry_point) if len(overloads) == 1 else compiled
