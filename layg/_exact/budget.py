"""How many more exact calls a run may make."""

import math

from layg._core.settings import Learning, call_limit, heeds_tolerance
from layg._exact.evaluator import Evaluator

AUDIT_POINTS = 24  # they measure an r.m.s. error to 15%


class Budget:
    """Without `learning` there is no limit. So many slow parameters are `unstarted`."""

    def __init__(
        self, evaluator: Evaluator, learning: Learning | None = None, unstarted: int = 0
    ) -> None:
        self._evaluator, self.reserve, inputs = evaluator, 0, evaluator.table.inputs
        self.limit = call_limit(learning, inputs.shape[1], unstarted) if learning else None
        self.trials = 0
        """Those in the log. The evaluator counts the calls that a sampler makes."""
        self._learning = learning
        self.reserve_audit(wanted=False)

    def reserve_audit(self, *, wanted: bool) -> None:
        """Set calls aside for an audit's own points, if they are `wanted` or there is a gate."""
        learning = self._learning
        if learning and self.limit and learning.audit and (wanted or heeds_tolerance(learning)):
            self.reserve = min(max(AUDIT_POINTS, int(learning.audit)), self.limit // 4)

    @property
    def spent(self) -> int:
        return self.trials + self._evaluator.spent

    @property
    def left(self) -> float:
        return (math.inf if self.limit is None else self.limit) - self.spent

    @property
    def for_learning(self) -> float:
        """What is left, with the audit's share set aside."""
        return self.left - self.reserve
