"""Whatever the coarse model is like, the posterior is the theory's."""

import warnings

import numpy as np
import pytest

import layg
from layg._run import coarse as consulting
from layg.testing import check_likelihood
from tests.coarse.models import Counted, assert_right, bent, composed, exact_draws, off_by, score
from tests.runs import metropolis


@pytest.fixture(scope="module")
def plain_calls():
    return composed(8).sample(seed=1).summary["calls"]["exact"]


@pytest.mark.parametrize("size", [0.2, 8])
def test_it_saves_exact_calls_and_says_how_wrong_it_would_have_been(size, plain_calls):
    theory, coarse = Counted(bent), Counted(off_by(size))
    result = composed(8, theory, coarse).sample(seed=1)
    assert_right(result)
    calls, facts = result.summary["calls"], result.summary["coarse"]
    assert (calls["exact"], calls["coarse"]) == (len(theory.calls), len(coarse.calls))
    assert calls["exact"] < 0.75 * plain_calls and not facts["dropped"]
    # The last output is the last parameter, so its coarse posterior is a sum over a line.
    x = np.linspace(-20, 20, 4001)
    weights = np.exp(-0.5 * (1.03 * x - size + 0.02 * np.cos(x)) ** 2)
    shift = weights @ x / weights.sum()
    assert facts["shifts"]["x7"]["mean"] == pytest.approx(shift, abs=0.25 + 0.08 * size)


def test_no_peak_is_believed_where_the_coarse_model_is_unknown():
    """Its emulator may fold back far out, where a constant correction is still sure of itself."""
    with composed(coarse=lambda x: bent(x) + 0.5).posterior(seed=1) as posterior:
        near, far = posterior.errors(np.array([[0.0, 0.0], [19.0, -19.0]]))
        posterior.finish(draws := exact_draws(2, 1000), posterior.log_posterior(draws))
    assert near < 0.01 and far == np.inf


def test_from_the_priors_the_search_takes_no_exact_call():
    result = composed(4, coarse=off_by(1), started=False).sample(seed=1)
    assert_right(result)
    assert result.summary["calls"]["exact"] < 45 < result.summary["calls"]["coarse"]


@pytest.mark.parametrize(
    "coarse",
    [lambda x: np.ones(8), lambda x: 3 - 2 * x[::-1], lambda x: 1 / 0],
    ids=["constant", "unrelated", "broken"],
)
def test_one_that_is_of_no_use_is_dropped_at_little_cost(coarse, plain_calls):
    with pytest.warns(UserWarning, match="The coarse model was dropped, as"):
        result = composed(8, coarse=coarse).sample(seed=1)
    assert_right(result)
    assert result.summary["coarse"]["dropped"]
    assert result.summary["calls"]["exact"] < 1.5 * plain_calls


def test_one_with_many_peaks_of_its_own_is_dropped_before_it_is_surveyed(plain_calls):
    with pytest.warns(UserWarning, match="does not change as the theory does"):
        result = composed(8, coarse=lambda x: 9 * np.sin(5 * x[::-1] + 2)).sample(seed=1)
    assert result.summary["calls"]["coarse"] == 4
    assert result.summary["calls"]["exact"] < 1.2 * plain_calls


@pytest.mark.parametrize(("coarse_seconds", "dropped"), [(30.0, False), (2000.0, True)])
def test_one_that_is_hardly_quicker_is_dropped(monkeypatch, coarse_seconds, dropped):
    def usual(parts):
        return coarse_seconds if parts.model.theory is coarse else 3600.0

    coarse = off_by(1)
    monkeypatch.setattr(consulting, "_usual_seconds", usual)
    monkeypatch.setattr(consulting.CoarseCalls, "seconds", lambda *_: coarse_seconds)
    with warnings.catch_warnings(action="ignore"):
        summary = composed(coarse=coarse).sample(seed=1).summary
    assert ("a call takes" in (summary["coarse"]["dropped"] or "")) == dropped


def cut(function, edge=0.7):
    return lambda x: function(x) if x[1] < edge else np.full(len(x), np.nan)


def test_where_only_the_coarse_model_fails_nothing_is_cut():
    with pytest.warns(UserWarning, match="The coarse model failed in"):
        result = composed(coarse=cut(off_by(0.3))).sample(seed=1)
    assert_right(result)
    assert not result.summary["calls"]["failed"]


@pytest.mark.parametrize("edge", [0.7, -0.2])
def test_where_only_the_theory_fails_the_posterior_is_cut(edge):
    with pytest.warns(UserWarning, match="The theory failed"):
        result = composed(theory=cut(bent, edge), coarse=off_by(0.3)).sample(seed=1)
    draws = exact_draws(2)
    assert_right(result, draws[draws[:, 1] < edge])


def test_the_noise_of_a_coarse_model_is_left_out():
    def noisy(x):
        return off_by(0.3)(x) + 0.1 * np.sin(1e5 * x[::-1])

    result = composed(coarse=noisy).sample(seed=1)
    assert_right(result)
    assert not result.summary["coarse"]["dropped"]
    assert result.summary["audit"]["sd"] < 0.05  # that noise alone would give 0.1


def test_a_peak_that_the_coarse_model_puts_far_too_low_is_found():
    def theory(x):
        return np.array([(x[0] ** 2 - 36) / 12, x[1], 0.0])

    def coarse(x):
        return theory(x) + np.array([0, 0, 6 + 2 * np.tanh(x[0])])

    result = composed(theory=theory, coarse=coarse, started=False).sample(seed=1)
    share = np.average(result.samples[:, 0] > 0, weights=result.weights)
    assert result.trusted
    assert result.summary["coarse"]["shifts"]["x0"]["mean"] < -0.9
    assert share == pytest.approx(0.5, abs=0.05 + 4.5 * 0.5 / np.sqrt(result.summary["ess"]))


def test_a_theory_that_returns_ln_l_itself():
    run = composed(3, lambda x: score(bent(x), 0), lambda x: score(off_by(0.1)(x), 0), None)
    assert_right(result := run.sample(seed=1))
    assert not result.summary["coarse"]["dropped"]


@pytest.mark.parametrize("budget", [1, 3, 6])
def test_a_few_exact_calls_correct_most_of_it_and_are_not_trusted(budget):
    with warnings.catch_warnings(action="ignore"):
        result = composed(5, coarse=off_by(3), max_exact_calls=budget).sample(seed=1)
    assert not result.trusted and result.summary["calls"]["exact"] == budget
    assert np.abs(np.average(result.samples, axis=0, weights=result.weights)).max() < 0.2
    assert budget == 1 or 0.1 < result.summary["accuracy"] < 4  # one point can state no error


@pytest.mark.parametrize("options", [{"tolerance": 0.2}, {"audit": 40}])
def test_with_a_gate_or_an_audit_at_fresh_points(options):
    assert_right(composed(coarse=off_by(1), **options).sample(seed=1))


def test_with_a_sampler_that_confirms_every_point():
    run = composed(coarse=off_by(1))
    run.sampler = metropolis(exact=True)
    assert_right(run.sample(seed=1))


def test_with_a_sampler_of_ones_own():
    draws = exact_draws(2, 4000)
    with composed(coarse=off_by(1)).posterior(seed=1) as posterior:
        values = posterior.log_posterior(draws)
        result = posterior.finish(draws, values)
    assert np.std(values - [score(bent(x), 0) for x in draws]) < 0.05
    assert result.trusted and result.summary["calls"]["coarse"]


def test_work_that_does_not_use_it_says_so():
    coarse = Counted(off_by(1))
    with pytest.warns(UserWarning, match="Not heeded: coarse. A search for a maximum"):
        composed(coarse=coarse).best_fit(seed=1)
    with pytest.warns(UserWarning, match="Not heeded: coarse. Only the warm-up"):
        layg.Run(composed(coarse=coarse).likelihood, metropolis(), None).sample(seed=1)
    assert not coarse.calls


@pytest.mark.parametrize(
    ("coarse", "message"),
    [
        (lambda x: {"a": x[0]}, "its length is 1, and the theory's is 2"),
        (lambda x: {"a": x[0], "b": x}, "its length is 3"),
        (lambda x: {"a": x[0], "c": x[1]}, r"it has .*'c'.* where the theory's has .*'b'"),
        (lambda x: x, "where the theory's has"),
        (lambda x: "text", "must return real numbers"),
    ],
)
def test_an_output_of_another_form_is_refused_after_one_call_of_each(tmp_path, coarse, message):
    theory, coarse = Counted(lambda x: {"a": x[0], "b": x[1]}), Counted(coarse)
    run = composed(2, theory, coarse, lambda output, _: -(output["a"] ** 2) - output["b"] ** 2)
    with pytest.raises(layg.InputError, match=f"The coarse model: .*{message}"):
        run.sample(tmp_path, seed=1)
    assert (
        len(theory.calls) == len(coarse.calls) == len(layg.Store(tmp_path / "store").read()[0]) == 1
    )


def test_the_conformance_kit_checks_its_form():
    check_likelihood(composed(coarse=off_by(1)).likelihood)
    with pytest.raises(AssertionError, match="its length is 1"):
        check_likelihood(composed(coarse=lambda x: x[:1]).likelihood)


def test_it_must_be_a_function_but_a_plugin_may_use_the_name_otherwise():
    with pytest.raises(layg.InputError, match="coarse must be a function"):
        composed(coarse=3)
    run = composed()
    run.likelihood.coarse = True
    assert "coarse" not in run.sample(seed=1).summary


@pytest.mark.filterwarnings("ignore")
def test_an_output_that_is_positive_at_the_only_exact_point_is_not_held_so():
    run = composed(
        2, lambda x: x + 1, lambda x: x, lambda y, _: score(y - 0.3, _), max_exact_calls=1
    )
    outputs = run.sample(seed=1).predictions(500)
    assert (outputs < 0).mean() == pytest.approx(0.38, abs=4.5 * 0.5 / np.sqrt(1000))


def test_a_refit_calls_only_the_coarse_model(tmp_path):
    composed(2, coarse=off_by(1), store=tmp_path).sample(seed=1)
    theory = Counted(bent)
    with warnings.catch_warnings(action="ignore"):
        result = composed(2, theory, off_by(1), store=tmp_path, max_exact_calls=0).sample(seed=2)
    assert not theory.calls and not result.summary["coarse"]["dropped"]
    assert np.abs(np.average(result.samples, axis=0, weights=result.weights)).max() < 0.15
