"""The verdict on means, widths and limits, and the checks that cost no exact call."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.stats

import layg
from benchmarks import problems
from layg import Parameter
from layg._checks.audit import Audit
from layg._checks.running import derived_errors
from layg._core.settings import call_limit
from layg._report.report import write_report
from layg._run.own_sampler import OwnSampler
from layg._surrogate.influence import Influence
from tests.runs import MEANS, SDS, Theory, assert_right, metropolis, normal


def plain(theory, log_likelihood=lambda y, _: -0.5 * y[:2] @ y[:2], **options):
    parameters = [Parameter(name, (-8, 8), start=-0.4, width=0.8) for name in "ab"]
    return layg.SplitLikelihood(parameters, theory, log_likelihood, **options)


def sample(likelihood, **options):
    return layg.Run(likelihood, metropolis(ess=2000), layg.Learning(**options)).sample(seed=1)


def test_influences_give_the_true_moves_of_a_skewed_posterior():
    law, tilt = scipy.stats.gamma(4), 0.01
    moved = scipy.stats.gamma(4, scale=1 / (1 - tilt))
    points = law.ppf((np.arange(20_000) + 0.5) / 20_000)[:, None]
    ratios = np.exp(tilt * points[:, 0])
    found = (
        (ratios / ratios.mean() - 1)
        @ Influence(points, np.ones(len(points)))(points)[:, 0]
        / len(points)
    )
    true = [
        moved.mean() - 4,
        moved.std() - 2,
        *(moved.ppf([0.025, 0.975]) - law.ppf([0.025, 0.975])),
    ]
    np.testing.assert_allclose(found, np.divide(true, 2), atol=0.0015)


@pytest.mark.filterwarnings("ignore::layg.TrustWarning")
@pytest.mark.parametrize(("shift", "passes"), [(0.03, True), (0.2, False)])
def test_the_audit_measures_a_shift_that_the_emulator_cannot_know_of(shift, passes):
    theory, rng = Theory(), np.random.default_rng(0)
    with layg.Run(normal(theory), learning=layg.Learning(audit=100)).posterior(seed=1) as posterior:
        points = rng.normal(MEANS, SDS, (5000, 2))
        values = posterior.log_posterior(points)
        theory.before = lambda _, slow: slow.__isub__([shift * SDS[0], 0])
        audit = posterior.finish(points, values).summary["audit"]
    assert audit["points"] >= 100
    assert audit["passed"] == passes
    for name, true in (("a", shift), ("twice", shift), ("b", 0)):
        for statistic in ("mean", "lower", "upper"):
            found = audit["shifts"][name][statistic]
            assert abs(found["shift"] - true) < 4 * found["error"] + 0.1 * shift
    assert audit["missable"] < 0.03


def test_heavy_tailed_weights_void_an_audit():
    zeros, differences = np.zeros((1, 4)), np.log(scipy.stats.pareto(0.8).ppf(np.arange(200) / 200))
    audit = Audit(
        differences, np.ones(200), np.full(200, 0.005), ["a"], zeros, zeros, 0, 0.2, False, 0.1
    )
    assert "Pareto k" in audit.complaint
    assert replace(audit, differences=differences / 10).passed


def test_a_long_audit_finds_a_narrow_resonance():
    def bump(a):
        return 4 * np.exp(-0.5 * ((a + 2.1) / 0.1) ** 2)

    grid = np.linspace(-8, 8, 100_001)
    result = sample(
        plain(lambda x: np.append(x, bump(x[1])), lambda y, _: y[2] - 0.5 * y[:2] @ y[:2]),
        audit=200,
    )
    assert result.summary["audit"]["points"] >= 200
    true = np.average(grid, weights=np.exp(bump(grid) - grid**2 / 2))
    assert abs(result.summary["parameters"]["b"]["mean"] - true) < 0.1 + 4 * 1.2 / np.sqrt(2000)


def test_a_stochastic_theory_is_averaged_over_and_its_noise_is_told():
    rng = np.random.default_rng(0)
    summary = sample(plain(lambda x: x + rng.normal(0, 0.1, 2))).summary
    assert summary["trusted"]
    assert 0.5 < summary["audit"]["noise"] / (0.1 * np.sqrt(2)) < 2
    for facts in summary["parameters"].values():
        assert max(abs(facts["mean"]), abs(facts["sd"] - 1)) < 0.1


def test_a_store_that_covers_the_posterior_leaves_little_but_the_audit(tmp_path):
    inputs = np.random.default_rng(0).uniform(MEANS - 6 * SDS, MEANS + 6 * SDS, (200, 2))
    layg.Store(tmp_path).add(inputs, [Theory()(point) for point in inputs])
    summary = sample(normal(), store=tmp_path).summary
    assert_right(summary)
    assert summary["calls"]["exact"] - summary["audit"]["points"] <= 10


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_flat_chain_that_has_hardly_moved_is_not_trusted(shuffled):
    rng = np.random.default_rng(0)
    chain = MEANS + 0.003 * SDS * np.cumsum(rng.normal(size=(4000, 2)), axis=0)
    chain = rng.permutation(chain) if shuffled else chain
    with (
        layg.Run(normal()).posterior(seed=1) as posterior,
        pytest.warns(layg.TrustWarning, match="Sample for longer"),
    ):
        assert not posterior.finish(chain, posterior.log_posterior(chain)).trusted


def test_failures_are_warned_of_only_where_they_cut_the_posterior(recwarn):
    def failing_beyond(edge):
        def theory(x):
            if x[0] > edge:
                raise ValueError("the table ends here")
            return x

        return sample(plain(theory)).summary

    far = failing_beyond(4.5)
    assert far["calls"]["failed"]
    assert not recwarn
    assert "the table ends here" in failing_beyond(0.3)["warnings"][0] in str(recwarn.pop().message)


@pytest.mark.parametrize("learning", [layg.Learning(), None])
def test_a_likelihood_that_reads_what_the_theory_left_is_refused(learning):
    left = {}

    def theory(x):
        left["b"] = x[1]
        return x

    with pytest.raises(layg.InputError, match="left behind"):
        layg.Run(
            plain(theory, lambda y, _: -0.5 * y @ y - left["b"] ** 2), learning=learning
        ).sample(seed=1)


def test_a_derived_value_that_is_undefined_in_places_spoils_nothing(tmp_path):
    root = layg.Derived("root", lambda y, _: y[0] ** 0.5 if y[0] >= 0 else np.nan)
    result = layg.Run(plain(lambda x: x, derived=[root]), metropolis(ess=2000)).sample(tmp_path, 1)
    facts, half = result.summary["parameters"]["root"], scipy.stats.halfnorm.expect(np.sqrt)
    assert result.trusted
    assert result.summary["calls"]["exact"] < 60
    assert abs(facts["undefined"] - 0.5) < 4 * 0.5 / np.sqrt(2000)
    assert abs(facts["mean"] - half) < 4 * facts["sd"] / np.sqrt(1000)
    assert np.array_equal(
        np.isnan(layg.Result.load(tmp_path).derived["root"]), result.samples[:, 0] < 0
    )
    write_report([tmp_path])


def test_a_derived_value_that_is_emulated_as_undefined_counts_as_wrong():
    """The outputs that are left out put two of the eight points where it is undefined."""
    true = np.arange(1.0, 9.0)[:, None]
    emulator = SimpleNamespace(
        model=SimpleNamespace(derived=["v"], derive=lambda y, _: np.where(y > 0, y, np.nan)),
        surrogate=SimpleNamespace(left_out=lambda *_: np.where(true < 3, -1, true)),
        table=None,
        outputs=lambda _: (true,),
    )
    (error,) = derived_errors(emulator, true, np.arange(8), np.ones(1))
    assert error == pytest.approx(2 / 8 * np.sqrt(np.pi / 2))


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        ({"max_exact_calls": 30}, "raise Learning(max_exact_calls", "smoother"),
        ({"tolerance": 0.05}, "smoother", "max_exact_calls"),
    ],
)
def test_an_untrusted_run_gives_the_remedy_for_its_own_cause(options, said, unsaid):
    with pytest.warns(layg.TrustWarning):
        text = " ".join(sample(problems.noisy().likelihood, **options).summary["problems"])
    assert said in text
    assert unsaid not in text


def test_the_default_budget_grows_with_the_parameters_and_a_given_one_does_not():
    assert call_limit(layg.Learning(), 2) == 1000 < call_limit(layg.Learning(), 100) / 6
    assert call_limit(layg.Learning(max_exact_calls=1000), 100, unstarted=100) == 1000
    searched = call_limit(layg.Learning(), 5, unstarted=5)
    assert searched == call_limit(layg.Learning(explore=True), 5) > call_limit(layg.Learning(), 5)


def test_a_sampler_that_explores_has_the_budget_for_it():
    def budget(nested, **options):
        run = layg.Run(normal(), learning=layg.Learning(**options))
        with run._open(OwnSampler(nested), None, 1, False, False, False) as (session, _):
            return session.parts.budget.limit

    assert budget(True) == budget(False, explore=True) > budget(False)
