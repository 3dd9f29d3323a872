"""Each family of `Data` against `scipy.stats`."""

import numpy as np
import pytest
from scipy import stats

import layg
from layg._model.model import Model

RNG = np.random.default_rng(5)
VALUES, SDS = RNG.uniform(1, 4, 6), RNG.uniform(0.2, 1, 6)
COUNTS = np.array([0, 3, 1, 0, 7, 2])
MEANS = RNG.uniform(1, 4, (3, 6))
COVARIANCE = np.outer(SDS, SDS) * 0.6 ** abs(np.subtract.outer(range(6), range(6)))
PARAMETERS = [
    layg.Parameter("a", (0, 1)),
    layg.Parameter("idle", (0, 1), fast=True),
    layg.Parameter("noise", (0, 5), fast=True),
]
NOISES = np.array([0.3, 1.0, 2.2])


def normal(y, mu, matrix):
    return stats.multivariate_normal(mu, matrix).logpdf(y)


def part(kept):
    return COVARIANCE[np.ix_(kept, kept)]


# The options, and ln L of the values `y` at the places `k`, for means `mu` and a fast noise `s`.
CASES = {
    "one sigma": ({"sigma": 0.4}, lambda y, mu, k, s: stats.norm(mu, 0.4).logpdf(y).sum()),
    "sigmas": ({"sigma": SDS}, lambda y, mu, k, s: stats.norm(mu, SDS[k]).logpdf(y).sum()),
    "fast sigma": ({"sigma": "noise"}, lambda y, mu, k, s: stats.norm(mu, s).logpdf(y).sum()),
    "covariance": ({"covariance": COVARIANCE}, lambda y, mu, k, s: normal(y, mu, part(k))),
    "lognormal": (
        {"sigma": "noise", "family": "lognormal"},
        lambda y, mu, k, s: stats.lognorm(s, scale=mu).logpdf(y).sum(),
    ),
    "joint lognormal": (
        {"covariance": COVARIANCE, "family": "lognormal"},
        lambda y, mu, k, s: normal(np.log(y), np.log(mu), part(k)) - np.log(y).sum(),
    ),
    "student": (
        {"sigma": SDS, "family": "student", "dof": 3.5},
        lambda y, mu, k, s: stats.t(3.5, mu, SDS[k]).logpdf(y).sum(),
    ),
    "fast student": (
        {"sigma": "noise", "family": "student", "dof": 1},
        lambda y, mu, k, s: stats.cauchy(mu, s).logpdf(y).sum(),
    ),
    "joint student": (
        {"covariance": COVARIANCE, "family": "student", "dof": 5},
        lambda y, mu, k, s: stats.multivariate_t(mu, part(k), df=5).logpdf(y),
    ),
    "poisson": ({"family": "poisson"}, lambda y, mu, k, s: stats.poisson(mu).logpmf(y).sum()),
}


def posed(case, missing=()):
    options, reference = CASES[case]
    values = np.array(COUNTS if case == "poisson" else VALUES, dtype=float)
    kept = np.delete(range(6), missing)

    def expected(places=kept):
        pairs = zip(MEANS, NOISES, strict=True)
        return np.array([reference(values[places], mu[places], places, s) for mu, s in pairs])

    values[list(missing)] = np.nan
    return layg.Data(values, **options), expected


def observed(data):
    return Model(layg.SplitLikelihood(PARAMETERS, np.sin, data)).observed(6)[0]


@pytest.mark.parametrize("missing", [[], [1, 4]])
@pytest.mark.parametrize("case", CASES)
def test_ln_l_is_that_of_scipy_by_every_route(case, missing):
    data, expected = posed(case, missing)
    likelihood = layg.SplitLikelihood(PARAMETERS, np.sin, data)
    points = np.column_stack([np.full((3, 2), 0.5), NOISES])
    assert Model(likelihood).score(MEANS, points) == pytest.approx(expected(), rel=1e-12)
    assert likelihood.log_likelihood(MEANS[0], points[0, 1:]) == pytest.approx(expected()[0])
    assert data(MEANS, {"noise": NOISES}) == pytest.approx(expected())
    assert data(MEANS[2], [NOISES[2]]) == pytest.approx(expected()[2])


@pytest.mark.parametrize("case", CASES)
def test_a_point_s_own_term_is_its_density_given_the_others(case):
    data, expected = posed(case)
    terms = observed(data).scatter.pointwise(MEANS, NOISES if "noise" in repr(data) else np.ones(3))
    for place in range(6):
        assert terms[:, place] == pytest.approx(expected() - expected(np.delete(range(6), place)))


@pytest.mark.parametrize("case", CASES)
def test_replicas_fit_as_data_drawn_from_the_model_do(case):
    """So the two discrepancies have one distribution, which is what a p-value rests on."""
    rng, count, own = np.random.default_rng(1), 1500, observed(posed(case)[0])
    means, scales = np.tile(MEANS[0], (count, 1)), np.full(count, 1.0 if own.fast is None else 0.7)
    real = [
        observed(layg.Data(drawn, **CASES[case][0])).scatter.discrepancies(
            means[:1], scales[:1], rng
        )[0, 0]
        for drawn in own.scatter.draw(means[:300], scales[:300], rng)
    ]
    replicas = own.scatter.discrepancies(means, scales, rng)[1]
    assert stats.ks_2samp(real, replicas).pvalue > 1e-3


@pytest.mark.parametrize(
    ("case", "marginal"),
    [
        ("covariance", stats.norm(MEANS[0, 2], SDS[2])),
        ("joint lognormal", stats.lognorm(SDS[2], scale=MEANS[0, 2])),
        ("student", stats.t(3.5, MEANS[0, 2], SDS[2])),
        ("joint student", stats.t(5, MEANS[0, 2], SDS[2])),
    ],
)
def test_noise_has_the_family_s_distribution_at_a_missing_value_too(case, marginal):
    outputs = np.tile(MEANS[0], (4000, 1))
    observed(posed(case, [2])[0]).add_noise(outputs, np.ones((4000, 2)), np.random.default_rng(2))
    assert stats.kstest(outputs[:, 2], marginal.cdf).pvalue > 1e-3


def test_a_prediction_that_the_family_cannot_have_is_impossible():
    counts = layg.Data([0, 2], family="poisson")
    assert counts([0, 2]) == pytest.approx(stats.poisson(2).logpmf(2))
    assert counts([1, -0.1]) == counts([1, 0]) == -np.inf
    assert layg.Data([1, 2], 0.1, family="lognormal")([-1, 2]) == -np.inf
