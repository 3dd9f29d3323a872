"""Best fits and profiles where there is more than one peak, or an earlier run had another."""

import numpy as np
import pytest
import scipy.stats

import layg
from layg._cli.fit_closing import show_best_fit
from tests.runs import metropolis

X = np.linspace(0, 10, 60)
EXPLORE = layg.Learning(explore=True)


def line(slow):
    return slow[0] * np.exp(-0.5 * ((X - slow[1]) / 0.6) ** 2)


TWO_LINES = line([0.7, 3]) + line([1, 7])


def misfit(output, data=TWO_LINES):
    return -0.5 * np.sum(((output - data) / 0.2) ** 2)


def spectrum(data=TWO_LINES, prior=(0, 10), start=None, **options):
    parameters = [
        layg.Parameter("height", (0, 5), start=start and 0.8, width=0.1),
        layg.Parameter("place", prior, start=start, width=0.1),
    ]
    return layg.SplitLikelihood(parameters, line, lambda output, _: misfit(output, data), **options)


def assert_on_the_higher_line(fit):
    assert fit.trusted
    assert fit.log_likelihood == pytest.approx(misfit(line([1, 7])), abs=0.01)


@pytest.mark.parametrize("folder", [True, False])
def test_a_run_on_other_data_is_no_start(tmp_path, folder):
    data, out = line([0.7, 3]), tmp_path if folder else None
    run = layg.Run(spectrum(data), metropolis())
    run.sample(out, seed=1)
    data += line([1, 7])
    assert_on_the_higher_line(run.best_fit(out, seed=1))


def test_a_run_within_a_cut_that_has_gone_is_no_start(tmp_path):
    cuts = [5]
    likelihood = spectrum(log_prior=lambda point: 0.0 if point[1] < cuts[0] else -np.inf)
    layg.Run(likelihood, metropolis()).sample(tmp_path, seed=1)
    cuts[0] = 10
    assert_on_the_higher_line(layg.Run(likelihood).best_fit(tmp_path, seed=1))


@pytest.mark.parametrize(("start", "learning"), [(3, EXPLORE), (7, layg.Learning())])
def test_a_run_that_looked_elsewhere_is_no_start(tmp_path, start, learning):
    first = layg.Run(spectrum(start=3), metropolis()).sample(tmp_path, seed=1)
    assert first.trusted
    assert first.samples[:, 1].max() < 5
    fit = layg.Run(spectrum(start=start), learning=learning).best_fit(tmp_path, seed=1)
    assert_on_the_higher_line(fit)


def test_the_posteriors_peak_is_no_start_for_the_likelihoods(tmp_path):
    run = layg.Run(spectrum(log_prior=lambda point: -4 * (point[1] - 3) ** 2), metropolis())
    assert run.sample(tmp_path, seed=1).samples[:, 1].max() < 5
    with pytest.warns(UserWarning, match="log_prior was ignored, and place ran"):
        assert_on_the_higher_line(run.best_fit(tmp_path, seed=1, ignore_prior=True))


def test_a_search_that_did_not_settle_is_not_trusted(capsys):
    learning = layg.Learning(max_exact_calls=36)
    with pytest.warns(layg.TrustWarning, match="climbs reached the highest peak"):
        fit = layg.Run(spectrum(), learning=learning).best_fit(seed=1)
    assert not fit.trusted
    show_best_fit(fit, "folder")
    assert "climbs reached the highest peak" in capsys.readouterr().out


def test_a_spent_budget_is_named():
    with pytest.warns(layg.TrustWarning, match="budget was spent"):
        fit = layg.Run(spectrum(start=6.8), learning=layg.Learning(max_exact_calls=6)).best_fit(
            seed=1
        )
    assert (fit.trusted, fit.exact_calls) == (False, 6)


def test_a_profile_takes_the_higher_branch_at_each_value():
    def theory(slow):
        return line([slow[0] if slow[1] < 5 else 0.7 * slow[0], slow[1]])

    data, heights = line([0.9, 3]) + line([1, 7]), [0.6, 0.8, 1.2, 1.5]
    likelihood = layg.SplitLikelihood(spectrum().parameters, theory, lambda y, _: misfit(y, data))
    profile = layg.Run(likelihood).profile("height", heights, seed=1)
    branches = [[misfit(theory([height, place]), data) for place in (3, 7)] for height in heights]
    assert set(np.argmax(branches, axis=1)) == {0, 1}
    assert profile.trusted
    assert profile.log_likelihood == pytest.approx(np.max(branches, axis=1), abs=0.05)


@pytest.mark.parametrize("held", [None, [0.9, 1.1]])
def test_other_modes_of_the_fast_parameters_are_found(held):
    parameters = [
        layg.Parameter("height", (0, 5), start=0.8, width=0.1),
        layg.Parameter("place", (0, 10), start=3, width=0.1, fast=True),
    ]
    run = layg.Run(layg.SplitLikelihood(parameters, np.copy, lambda y, f: misfit(line([*y, *f]))))
    if not held:
        assert_on_the_higher_line(run.best_fit(seed=1))
        return
    profile = run.profile("height", held, seed=1)
    assert profile.trusted
    assert profile.log_likelihood == pytest.approx([misfit(line([h, 7])) for h in held], abs=0.05)


GAIN = scipy.stats.norm(1, 0.005)


def calibrated(prior=GAIN, **options):
    parameters = [
        layg.Parameter("height", (0, 5), start=1, width=0.05),
        layg.Parameter("gain", prior, start=1, width=0.005, fast=True),
        layg.Parameter("offset", scipy.stats.norm(0, 0.1), fast=True),
    ]

    def log_likelihood(output, fast):
        return -0.5 * ((output[0] * fast[0] - 1) / 0.02) ** 2 - 0.5 * (fast[1] / 0.1) ** 2

    return layg.SplitLikelihood(parameters, np.copy, log_likelihood, **options)


@pytest.mark.parametrize(
    "likelihood", [calibrated(), calibrated((0.5, 2), log_prior=lambda p: GAIN.logpdf(p[1]))]
)
def test_a_parameter_far_outside_an_ignored_prior_is_named(likelihood):
    with pytest.warns(UserWarning, match="gain ran"):
        profile = layg.Run(likelihood).profile("height", [1, 1.1], seed=1)
    [warning] = profile.warnings
    assert "offset" not in warning
    assert profile.points["gain"] == pytest.approx([1, 1 / 1.1], abs=0.005)
    assert not layg.Run(likelihood).profile("height", [1, 1.1], seed=1, ignore_prior=False).warnings


def test_a_prior_that_is_a_measurement_is_kept():
    likelihood = calibrated()
    likelihood._measured = ("gain",)
    profile = layg.Run(likelihood).profile("height", [1, 1.1], seed=1)
    assert (profile.trusted, profile.warnings) == (True, [])
    expected = [0, -0.5 * 0.1**2 / (0.02**2 + (1.1 * 0.005) ** 2)]
    assert profile.log_likelihood == pytest.approx(expected, abs=0.05)
    priors = np.log(1 / 5) + GAIN.logpdf(1) + scipy.stats.norm(0, 0.1).logpdf(0)
    assert profile.log_posterior == pytest.approx(profile.log_likelihood + priors, abs=0.01)
