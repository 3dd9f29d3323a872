"""What a summary says of the coarse model."""

from typing import Any

import numpy as np

from layg._checks.reweight import Reweighted
from layg._core.records import Array
from layg._design.guide import Guide
from layg._results.summary.moments import moments


def means_and_widths(final: Reweighted) -> Array:
    """Shape (2, c): those of the parameters, and then of the derived values."""
    columns = np.hstack([final.samples.points, final.derived]).T
    found = [moments(values, final.samples.weights) for values in columns]
    return np.array([[own[name] for own in found] for name in ("mean", "sd")])


def describe_coarse(guide: Guide, summary: dict[str, Any]) -> dict[str, Any]:
    """The entries that it adds to this summary, or changes in it."""
    use, notes = guide.use, []
    pairs = zip(summary["parameters"].items(), guide.alone.T, strict=False)
    shifts = {name: _shift(facts, *alone) for (name, facts), alone in pairs if facts["sd"] > 0}
    if guide.dropped and guide.chained:
        notes.append(
            "Every call ran all the slow components. The later ones were tried on an emulator of "
            f"the first, and that was dropped, as {guide.dropped}."
        )
    elif guide.dropped:
        notes.append(f"The coarse model was dropped, as {guide.dropped}.")
    elif use.failed:
        notes.append(
            f"The coarse model failed in {use.failed} of {use.calls} calls. No other peak was "
            "sought where it fails."
        )
    facts = {"dropped": guide.dropped or None, "failed": use.failed, "seconds": use.seconds}
    return {"coarse": facts | {"shifts": shifts}, "warnings": summary["warnings"] + notes}


def _shift(facts: dict[str, Any], mean: float, sd: float) -> dict[str, float]:
    """In the true posterior's σ."""
    return {"mean": (mean - facts["mean"]) / facts["sd"], "width": sd / facts["sd"] - 1}
