"""Runs MultiNest with no files, and brings errors back out of Fortran."""

import ctypes
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from layg import Array, InputError, check_positive
from layg_samplers._nested.cube import Cube
from layg_samplers._nested.integral import Climb
from layg_samplers._nested.sampler import Nested
from layg_samplers._optional import require
from layg_samplers.multinest import _library

_STOP = sys.float_info.max  # MultiNest returns at once when it is given this ln L
_SEEDS = 31328  # it has no more streams than this, and large seeds overflow


@dataclass(frozen=True, kw_only=True)
class MultiNest(Nested):
    """Nested sampling in a union of ellipsoids (Feroz, Hobson and Bridges 2009)."""

    _REMEDY: ClassVar[str] = "Raise live_points, lower efficiency, or use the sampler 'dynesty'."

    efficiency: float = 0.1
    """The ellipsoids hold at least the expected volume over this. Lower is safer, and slower."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if check_positive("efficiency", self.efficiency) > 1:
            raise InputError(f"efficiency must be at most 1, but is {self.efficiency}.")
        require("pymultinest", "multinest")
        _library.serial()

    def _climb(self, cube: Cube, rng: np.random.Generator) -> Climb | None:
        team = cube.posterior.team
        parallel = _library.parallel(team)
        seed = team.allgather(int(rng.integers(_SEEDS)))[0]  # MultiNest adds the rank
        if team.rank and not parallel:
            return None
        budget = max(self.max_calls // (team.size if parallel else 1), self.live_points)
        callbacks = _Callbacks(cube, self.live_points, budget, self._report)
        pymultinest = _library.wrapper(parallel or _library.serial())
        # Its own handler would answer Ctrl-C by killing the process.
        pymultinest.interrupt_handler = signal.getsignal(signal.SIGINT)
        with callbacks.raising():
            pymultinest.run(
                callbacks.height,
                None,
                cube.dimension,
                n_live_points=self.live_points,
                evidence_tolerance=self.remainder,
                sampling_efficiency=self.efficiency,
                seed=seed,
                importance_nested_sampling=False,
                # The ellipsoids still part the modes. Evolving each alone adds noise to its weight.
                multimodal=False,
                write_output=False,
                resume=False,
                dump_callback=callbacks.dump,
                n_iter_before_update=self.live_points // 5,
                use_MPI=False,  # the library is already the right one
            )
        spent = any(team.allgather(callbacks.spent)) if parallel else callbacks.spent
        return None if team.rank else callbacks.latest()._replace(finished=not spent)


class _Callbacks:
    """What MultiNest calls during one run."""

    def __init__(
        self, cube: Cube, live_points: int, budget: int, report: Callable[[Cube, Climb], None]
    ) -> None:
        self._cube, self._live_points, self._budget = cube, live_points, budget
        self._report = report
        self._first: list[Array] = []
        self._table: Array | None = None
        self._errors: list[BaseException] = []
        self.spent = False

    def height(self, units: "ctypes._Pointer[ctypes.c_double]", dimension: int, _: int) -> float:
        self.spent = self._cube.calls >= self._budget
        if self._errors or self.spent:
            return _STOP
        point = np.array([units[:dimension]])
        height = float(self._cube.heights(point)[0])
        if len(self._first) < self._live_points:
            self._first.append(np.append(point, height))
        return height

    def dump(self, _count: int, _live: int, _size: int, _now: Array, table: Array, *_: Any) -> None:
        """`table` has a row for each dead or live point: its place, its height and its weight."""
        self._table = table[:, :-1].copy()
        self._report(self._cube, self.latest())

    def latest(self) -> Climb:
        table = np.array(self._first) if self._table is None else self._table
        return Climb(table[:, :-1], table[:, -1], finished=False)

    @contextmanager
    def raising(self) -> Iterator[None]:
        """Stop MultiNest after an exception in a callback, which ctypes would print and ignore.

        A `try` in the callback would miss Ctrl-C, which arrives in pymultinest's part of it.
        """
        previous = sys.unraisablehook

        def keep(unraisable: "sys.UnraisableHookArgs") -> None:
            if unraisable.exc_value and "ctypes callback" in (unraisable.err_msg or ""):
                self._errors.append(unraisable.exc_value)
            else:
                previous(unraisable)

        sys.unraisablehook = keep
        try:
            yield
        finally:
            sys.unraisablehook = previous
        if self._errors:
            raise self._errors[0]
