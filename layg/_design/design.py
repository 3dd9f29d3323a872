"""The warm-up as a run sees it: ask for points, and tell when they are known."""

from dataclasses import replace

import numpy as np

from layg._core.records import Array, Samples
from layg._design.context import Context, Plan
from layg._design.findings import Findings, Trouble
from layg._design.refine import Refiner
from layg._design.search import Search

_GROWTH = 0.25  # of the training set after a failed audit: less would hardly change the fit


class Design:
    """Finds the peaks, over the whole prior if told to `explore`, and learns round them."""

    _refiner: Refiner | None = None
    findings: Findings
    """Known once `ask` gives nothing while no point is pending."""

    def __init__(self, context: Context, *, explore: bool) -> None:
        self._context, self._plan = context, self._begin(explore)

    @property
    def pending(self) -> bool:
        return bool(self._context.pending)

    def ask(self) -> Array:
        """Slow points (q, n) to compute next, given those that are still pending.

        It gives none if it has finished, or if its next step depends on the pending results.
        """
        context, points = self._context, np.empty((0, len(self._context.slow)))
        if context.can_go_on:
            points = next(self._plan, points)
        return points

    def tell(self, points: Array) -> None:
        """The results at these points are now in the table."""
        for point in points:
            self._context.arrived(point)

    def missed(self, samples: Samples, lenience: float) -> bool:
        """Whether the sampler found posterior mass where the warm-up had not looked."""
        return bool(self._refiner and self._refiner.missed(samples, lenience))

    def cut_short(self) -> bool:
        """Whether those samples stop short of the end of a ridge."""
        return bool(self._refiner and self._refiner.cut_short())

    def reopen(self, errors: Array, predicted: Array) -> None:
        """Learn more, after a surprise in sampling or an audit that found these errors in ln L."""
        self._plan = self._resume(errors, predicted)

    def _begin(self, explore: bool) -> Plan[None]:
        self._search = Search(self._context, explore=explore)
        self._refiner = Refiner(self._context, (yield from self._search.run()))
        self._keep((yield from self._refiner.begin(explore=explore)))

    def _keep(self, findings: Findings) -> None:
        if not findings.trouble and (text := self._search.unsettled):
            findings = replace(findings, trouble=Trouble("search", text))
        self.findings = findings

    def _resume(self, errors: Array, predicted: Array) -> Plan[None]:
        if self._refiner:
            self._refiner.doubt(errors, predicted)
            more = (
                int(_GROWTH * len(self._context.surrogate.rows)) - len(errors) // 2
                if len(errors)
                else 0
            )
            self._keep((yield from self._refiner.refine(at_least=more)))
