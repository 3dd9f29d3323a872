"""Checks on the samples that cost no exact call."""

from collections import Counter

import numpy as np

from layg._core.records import Array, Samples
from layg._proposal.population import Population
from layg._surrogate.emulated import EmulatedPosterior
from layg._surrogate.penalties import penalised
from layg._surrogate.scores import Scores

# Of the particles' weight: several times their own error, and that of 100 samples.
_UNVISITED = 0.15
_CUT = 0.02  # of the posterior, or of the calls of log_likelihood


def beyond(samples: Samples, other: Samples | Population) -> Array:
    """Shape (d,): the other's share that lies outside the samples' range of each parameter."""
    low, high = np.quantile(
        samples.points, [0.002, 0.998], axis=0, weights=samples.weights, method="inverted_cdf"
    )
    outside = (other.points < low) | (other.points > high)
    return np.asarray(other.weights @ outside / other.weights.sum())


def unvisited(samples: Samples, particles: Population, names: list[str]) -> str:
    """A complaint if the particles found much of the posterior where the samples never go."""
    shares = beyond(samples, particles)
    if shares.max() < _UNVISITED:
        return ""
    return (
        f"The samples cover only a part of the posterior: the warm-up found {shares.max():.0%} of "
        f"it at values of {names[shares.argmax()]} that they do not reach. Sample for longer."
    )


def cutting_failures(posterior: EmulatedPosterior, samples: Samples) -> list[str]:
    """A warning if the theory fails at places that would otherwise be in the posterior."""
    model, table, surrogate = posterior.model, posterior.table, posterior.surrogate
    if not (table.failures and surrogate.ready):
        return []
    slow, best = table.failed_inputs, samples.points[samples.log_posterior.argmax()]
    query = surrogate.query(slow)
    values = model.log_posterior(query.predict(), model.join(slow, best[model.fast]))
    level = np.quantile(samples.log_posterior, _CUT, weights=samples.weights, method="inverted_cdf")
    inside = (values > level) & (surrogate.errors(query) < 5)
    if not inside.any():
        return []
    reason = Counter(np.array(list(table.failures.values()))[inside].tolist()).most_common(1)[0][0]
    return [
        f"The theory failed at {inside.sum()} points inside the posterior, which is cut off there. "
        f"If that is not meant, mend it: {reason}"
    ]


def cutting_penalty(posterior: EmulatedPosterior, scores: Scores) -> list[str]:
    """A warning if a fixed value has been taken for a failure."""
    outputs = posterior.table.outputs[: len(scores)][penalised(posterior.table, scores)]
    if not len(outputs):
        return []
    value = f"value, {outputs[0, 0]:g}," if outputs.shape[1] == 1 else "output"
    return [
        f"The theory returned the same {value} at {len(outputs)} points beside the posterior. That "
        "is taken for a penalty, and the posterior is cut off there. To say so, raise an error."
    ]


def cutting_fast_failures(failures: Counter[str], calls: int) -> list[str]:
    if failures.total() <= _CUT * calls:
        return []
    return [
        f"log_likelihood failed in {failures.total():,} of {calls:,} calls, and the "
        "posterior is cut "
        f"off there. If that is not meant, mend it: {failures.most_common(1)[0][0]}"
    ]
