"""ln Z from any samples, by bridge sampling (Meng and Wong 1996), and the audit's part in it."""

import math
from dataclasses import replace

import numpy as np

from layg._checks.audit import Audit
from layg._checks.reweight import Reweighted
from layg._core.records import Array, Evidence, Samples
from layg._core.weights import resample, worth
from layg._proposal.proposal import Proposal
from layg._surrogate.emulated import EmulatedPosterior

_DRAWS = 2000  # they give ln Z to about 0.01 with a good proposal
_FITS = 3  # each goes on from the one before
_FEWEST = 20  # distinct samples in each half
_ITERATIONS = 50


def corrected(final: Reweighted, audit: Audit) -> Reweighted:
    """Z(exact) / Z(emulated) is the posterior mean of exp(Δ), and Δ is zero at exact samples."""
    samples = final.samples
    if not (samples.log_evidence and np.isfinite(audit.sd)):
        return final
    share = float(np.average(final.emulated, weights=samples.weights))
    value, error, _ = samples.log_evidence
    own, offset = share * audit.offset_error, share * audit.clean_offset
    evidence = Evidence(value + offset, math.hypot(error, own), own)
    return replace(final, samples=replace(samples, log_evidence=evidence))


def bridge(
    posterior: EmulatedPosterior, samples: Samples, rng: np.random.Generator
) -> Evidence | None:
    """A proposal is fitted to half of the samples, and compared with the posterior at the rest.

    It makes no exact call. None if the samples are too few, or the two do not overlap.
    """
    model, count = posterior.model, len(samples.points)
    size = (samples.ess or worth(samples.weights)) / 2
    order = rng.permutation(count) if samples.chains is None else np.arange(count)
    first, second = (
        half[resample(samples.weights[half], 2 * _DRAWS, rng)] if len(half) else half
        for half in np.array_split(order, 2)
    )
    if min(len(np.unique(first)), len(np.unique(second))) < _FEWEST:
        return None
    proposal = Proposal.around(model.parameters, [samples.points[first]], model.prior.width)
    for _ in range(_FITS):
        proposal = proposal.refit(samples.points[first], min(size, len(first)), rng)

    drawn, points = proposal.draw(_DRAWS, rng), samples.points[second]
    given = samples.log_posterior[second]
    # Exact samples serve too: the emulated posterior is then only a part of the bridge.
    emulated = posterior(points) if samples.exact else given
    with np.errstate(all="ignore"):
        at_draws = np.nan_to_num(posterior(drawn) - proposal.log_density(drawn), nan=-np.inf)
        density = proposal.log_density(points)
        return _solve(at_draws, emulated - density, given - density, min(size, len(second)))


def _solve(at_draws: Array, emulated: Array, given: Array, size: float) -> Evidence | None:
    """From ln(posterior / proposal) at the draws, and at samples that are worth `size`."""
    value = float(np.median(given))
    for _ in range(_ITERATIONS):
        upper = np.exp(-np.logaddexp(0, value - at_draws))
        lower = np.exp(emulated - given - np.logaddexp(0, emulated - value))
        value += float(np.log(upper.mean() / lower.mean()))
    variance = upper.var() / upper.mean() ** 2 / _DRAWS + lower.var() / lower.mean() ** 2 / size
    return Evidence(value, math.sqrt(variance)) if np.isfinite(value + variance) else None
