"""New data, errors and priors on the store of an earlier run, with no call or with few."""

import shutil

import numpy as np
import pytest
from scipy import stats

import layg
from tests.curve import DATA, PARAMETERS, TIMES, curve
from tests.runs import metropolis

HEIGHTS, RATES = np.meshgrid(np.linspace(1.7, 2.3, 300), np.linspace(0.55, 0.85, 300))


def absent(slow):
    raise AssertionError("the theory was called")


def refit(store, likelihood, sampler=None, out=None, **learning):
    learning = layg.Learning(**{"store": store, "max_exact_calls": 0} | learning)
    return layg.Run(likelihood, sampler or metropolis(ess=1500), learning).sample(out, seed=2)


def decay(theory=None, sigma=0.05, values=DATA, parameters=PARAMETERS):
    return layg.SplitLikelihood(parameters, theory, layg.Data(values, sigma))


def assert_right(result, sigma=0.05, values=DATA, log_prior=0):
    """Against a grid, within the Monte Carlo error and the accuracy that it states."""
    residuals = (HEIGHTS[..., None] * np.exp(-RATES[..., None] * TIMES) - values) / sigma
    logs = log_prior - 0.5 * (residuals**2).sum(axis=-1)
    weights, summary = np.exp(logs - logs.max()), result.summary
    tolerance = 4.5 / np.sqrt(summary["ess"]) + summary["accuracy"]
    assert result.trusted
    for name, grid in {"height": HEIGHTS, "rate": RATES}.items():
        mean, found = np.average(grid, weights=weights), summary["parameters"][name]
        sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
        assert (found["mean"], found["sd"]) == pytest.approx((mean, sd), abs=tolerance * sd)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    refit(store := tmp_path_factory.mktemp("store"), decay(curve), max_exact_calls=100)
    return store


@pytest.fixture
def store(first, tmp_path):
    return shutil.copytree(first, tmp_path / "store")


def test_smaller_errors_need_no_theory(store):
    result = refit(store, decay(sigma=0.04))
    assert_right(result, sigma=0.04)
    assert result.summary["calls"]["exact"] == 0 and result.summary["audit"]["points"] >= 10


def test_new_data_and_a_new_prior_need_none(store, tmp_path):
    values, prior = DATA + 0.01 * np.cos(TIMES), stats.norm(0.69, 0.03)
    parameters = [PARAMETERS[0], layg.Parameter("rate", prior, start=0.6)]
    result = refit(store, decay(absent, values=values, parameters=parameters), out=tmp_path / "new")
    assert_right(result, values=values, log_prior=prior.logpdf(RATES))


def test_with_a_budget_it_pays_for_little_but_the_check_of_the_store(store):
    result = refit(store, decay(curve, sigma=0.04), max_exact_calls=100)
    assert_right(result, sigma=0.04)
    assert 1 <= result.summary["calls"]["exact"] <= 3


@pytest.mark.parametrize("changes", [{"values": curve([3, 1])}, {"sigma": 0.5}])
def test_a_posterior_that_the_store_does_not_cover_is_not_trusted(store, changes):
    with pytest.warns(layg.TrustWarning, match="only the stored calls"):
        result = refit(store, decay(absent, **changes))
    assert result.summary["calls"]["exact"] == 0


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("options", [{"tolerance": 1e-7}, {"audit": 30}, {"min_points": 99}])
def test_no_option_leads_to_a_call(store, options):
    assert refit(store, decay(absent), **options).summary["calls"]["exact"] == 0


def test_a_study_has_nothing_to_ask(store, tmp_path):
    run = layg.Run(decay(), metropolis(), layg.Learning(store=store, max_exact_calls=0))
    study = run.study(tmp_path / "study", seed=1)
    assert study.ask(8) == [] and study.finished and study.result().trusted


def test_priors_that_were_not_searched_are_warned_of(store):
    parameters = [layg.Parameter(own.name, own.bounds) for own in PARAMETERS]
    with pytest.warns(UserWarning, match="priors were not searched"):
        assert_right(refit(store, decay(parameters=parameters)))


def test_results_of_unknown_kinship_are_warned_of_until_a_call_compares_them(store):
    layg.Store(store).add([[2.01, 0.71]], [curve([2.01, 0.71])])
    with pytest.warns(UserWarning, match="2 sources that no call has compared"):
        refit(store, decay())
    refit(store, decay(curve, sigma=0.2), max_exact_calls=100)
    assert not refit(store, decay()).summary["warnings"]


def two_modes(start, favour, theory):
    """In four parameters, as a run then looks no further than its start."""
    parameters = [layg.Parameter("a", (-20, 20), start=start, width=0.5)]
    parameters += [layg.Parameter(name, (-5, 5), start=0.1, width=1) for name in "bcd"]

    def score(y, _):
        along = np.logaddexp(-2 * (y[:, 0] + 8) ** 2, favour - 2 * (y[:, 0] - 8) ** 2)
        return along - 0.5 * (y[:, 1:] ** 2).sum(axis=1)

    return layg.SplitLikelihood(parameters, theory, score, vectorized=True)


def test_every_mode_in_the_store_is_found_and_one_at_the_start_is_missed_aloud(tmp_path):
    refit(tmp_path, two_modes(-8, -60, np.copy), max_exact_calls=200)
    with pytest.warns(layg.TrustWarning, match="where the start leads"):
        refit(tmp_path, two_modes(8, 60, None))
    refit(tmp_path, two_modes(8, 60, np.copy), max_exact_calls=200)
    for budget in (0, 200):
        result = refit(tmp_path, two_modes(-8, 0, np.copy), max_exact_calls=budget)
        share = np.average(result.samples[:, 0] > 0, weights=result.weights)
        assert share == pytest.approx(0.5, abs=4.5 * 0.5 / np.sqrt(result.summary["ess"]))


def test_a_store_whose_theory_is_rough_does_not_vouch_for_itself(tmp_path):
    inputs = np.random.default_rng(0).normal([2, 0.7], [0.05, 0.03], (60, 2))
    layg.Store(tmp_path).add(inputs, [curve(x) * (1 + 0.02 * (x[1] > 0.7)) for x in inputs])
    with pytest.warns(layg.TrustWarning):
        refit(tmp_path, decay())


def test_what_cannot_be_done_without_a_call_is_refused(store, tmp_path):
    elsewhere = [PARAMETERS[0], layg.Parameter("rate", (4, 5))]
    impossible = layg.SplitLikelihood(PARAMETERS, None, lambda *_: -np.inf)
    for message, attempt in {
        "needs a store": lambda: refit(None, decay()),
        "has 0 results": lambda: refit(tmp_path / "empty", decay()),
        "0 lie inside the priors": lambda: refit(store, decay(parameters=elsewhere)),
        "zero at all": lambda: refit(store, impossible),
        "exact=True": lambda: refit(store, decay(absent), metropolis(exact=True)),
        "needs the warm-up": lambda: layg.Learning.paper(max_exact_calls=0),
        "is for a Run": lambda: layg.LearnAsYouGo(curve, None, layg.Learning(max_exact_calls=0)),
    }.items():
        with pytest.raises(layg.InputError, match=message):
            attempt()
