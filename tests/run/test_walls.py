"""Maxima against joint constraints, in closed form."""

import numpy as np
import pytest

import layg

DATA, ERRORS = np.array([1.4, 1.6, 1.9]), np.array([0.04, 0.03, 0.05])


def masses(count=2, fast=0, theory=np.copy, allowed=None, **options):
    """Each parameter is measured directly. `allowed` cuts the likelihood."""
    parameters = [
        layg.Parameter(f"m{i}", (1, 2), start=1.5 - 0.2 * i, width=0.05, fast=i >= count - fast)
        for i in range(count)
    ]

    def log_likelihood(output, own):
        point = np.append(output, own)
        if allowed and not allowed(point):
            return -np.inf
        return -0.5 * np.sum(((point - DATA[:count]) / ERRORS[:count]) ** 2)

    return layg.SplitLikelihood(parameters, theory, log_likelihood, **options)


def ordered(point):
    return (np.diff(point) <= 0).all()


def cut(allowed, zero=-np.inf):
    return lambda point: 0.0 if allowed(point) else zero


def all_equal(count):
    """The maximum when the order makes them all equal, at their weighted mean."""
    data, errors = DATA[:count], ERRORS[:count]
    return -0.5 * np.sum(((np.average(data, weights=errors**-2) - data) / errors) ** 2)


def within(point):
    """An ellipse round the start, whose edge is 2σ from that and 8.3σ from the data."""
    return np.hypot(*((point - [1.5, 1.3]) / ERRORS[:2])) < 2


@pytest.mark.parametrize(
    ("likelihood", "highest"),
    [
        (masses(log_prior=cut(ordered)), all_equal(2)),
        (masses(log_prior=cut(ordered, -1e30)), all_equal(2)),
        (masses(3, log_prior=cut(ordered)), all_equal(3)),
        (masses(3, fast=2, log_prior=cut(ordered)), all_equal(3)),
        (masses(allowed=ordered), all_equal(2)),
        (masses(log_prior=cut(within)), -0.5 * (np.hypot(2.5, 10) - 2) ** 2),
    ],
    ids=["plane", "penalty", "corner", "fast corner", "in the likelihood", "curved"],
)
def test_a_best_fit_follows_the_wall(likelihood, highest):
    fit = layg.Run(likelihood).best_fit(seed=1)
    assert fit.trusted
    assert fit.log_likelihood == pytest.approx(highest, abs=0.01)
    assert fit.exact_calls <= 40


@pytest.mark.parametrize("fast", [0, 1])
def test_a_profile_follows_the_wall(fast):
    values = np.array([1.4, 1.5, 1.7])
    profile = layg.Run(masses(fast=fast, log_prior=cut(ordered))).profile("m0", values, seed=1)
    expected = -0.5 * (((values - 1.4) / 0.04) ** 2 + (np.minimum(values - 1.6, 0) / 0.03) ** 2)
    assert profile.trusted
    assert profile.log_likelihood == pytest.approx(expected, abs=0.05)


def failing_beyond(edge):
    def theory(slow):
        if slow[1] - slow[0] > edge:
            raise ValueError("out of order")
        return slow.copy()

    return masses(theory=theory)


def test_a_maximum_where_the_theory_begins_to_fail_is_approached_and_not_trusted():
    with pytest.warns(layg.TrustWarning, match="edge of a region where the theory fails"):
        fit = layg.Run(failing_beyond(0)).best_fit(seed=1)
    assert not fit.trusted
    assert all_equal(2) - 0.5 < fit.log_likelihood <= all_equal(2)


def test_failures_that_leave_the_maximum_alone_raise_no_doubt():
    fit = layg.Run(failing_beyond(0.22), learning=layg.Learning(explore=True)).best_fit(seed=1)
    assert fit.trusted
    assert fit.log_likelihood == pytest.approx(0, abs=0.01)
