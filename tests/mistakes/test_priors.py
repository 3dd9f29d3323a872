"""A prior must be one normalised density, and any that is will do."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from scipy.stats._distr_params import distcont

import layg


def own(density, **ends):
    return type("Own", (stats.rv_continuous,), {"_pdf": lambda _, x: density(x), "__module__": ""})(
        **ends
    )()


def doubled(prior):
    methods = {name: getattr(prior, name) for name in ("ppf", "support")}
    return SimpleNamespace(logpdf=lambda x: prior.logpdf(x) + np.log(2), **methods)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("kappa", [1e-3, 2, 1e6])
def test_von_mises_is_refused_with_the_remedy(kappa, periodic):
    with pytest.raises(layg.InputError, match=r"'phase' is improper.*vonmises_line.*periodic=True"):
        layg.Parameter("phase", stats.vonmises(kappa, loc=3), periodic=periodic)
    layg.Parameter("phase", stats.vonmises_line(kappa, loc=3), periodic=periodic)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (stats.norm(0, np.inf), "improper"),
        (own(lambda x: 1 / x, a=1), "improper"),
        (own(np.sin, a=0, b=np.pi), "improper"),
        (own(lambda x: 0.9 + 0 * x, a=0, b=1), "less than 1"),
        (doubled(stats.expon()), "2 times"),
        (stats.norm([0], [1]), "'x'"),
        (stats.gamma([1, 2]), "'x'"),
        (stats.Normal(mu=[0.0, 1.0]), "'x'"),
        (stats.multivariate_normal([0, 0]), "continuous"),
        (stats.binom(3, 0.5), "continuous"),
    ],
)
def test_what_is_no_density_of_one_number_is_refused(prior, message):
    with pytest.raises(layg.InputError, match=message):
        layg.Parameter("x", prior)


def test_all_of_scipys_other_distributions_are_accepted():
    for name, shapes in distcont:
        if name != "vonmises":
            layg.Parameter(name, getattr(stats, name)(*shapes, loc=1e3, scale=1e-2))


def test_poles_spikes_gaps_and_decades_are_accepted():
    normal, renew = stats.Normal, stats.make_distribution
    for prior in (
        normal(mu=1e9, sigma=1e-4),
        stats.exp(normal(sigma=30)),
        stats.truncate(normal(), 1, 2),
        stats.Mixture([normal(mu=-100, sigma=0.01), normal(mu=100)], weights=[0.505, 0.495]),
        stats.Mixture([normal(mu=0.005, sigma=1e-6), normal()], weights=[0.007, 0.993]),
        renew(stats.beta)(a=0.01, b=0.01),
        renew(stats.gamma)(a=0.001),
        stats.rv_histogram(([1, 0, 3], [0, 1, 2, 3]))(),
        own(lambda x: np.sin(x) / 2, a=0, b=np.pi),
    ):
        layg.Parameter("x", prior)
