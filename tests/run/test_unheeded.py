"""A setting is heeded, or the run says that it was not."""

import numpy as np
import pytest

import layg
from tests.runs import Theory, metropolis, normal


@pytest.mark.parametrize(
    ("options", "sampler", "text"),
    [
        ({"audit": 200, "max_exact_calls": 60}, {}, "audit=200.*budget of 60 was spent"),
        ({"min_points": 100, "max_exact_calls": 60}, {}, "min_points=100"),
        ({"accuracy": 0.05, "tolerance": 0.2, "audit": False}, {}, "accuracy=0.05"),
        ({"max_exact_calls": 100}, {"exact": True}, "max_exact_calls=100.*only the warm-up"),
        ({"audit": 30}, {"exact": True}, "audit=30"),
        ({"warm_up": False, "min_points": 200, "max_exact_calls": 60}, {}, "max_exact_calls=60"),
    ],
)
@pytest.mark.filterwarnings("ignore::layg.TrustWarning")
def test_a_run_names_what_it_passed_over(options, sampler, text):
    run = layg.Run(normal(), metropolis(**sampler), layg.Learning(**options))
    with pytest.warns(UserWarning, match=f"Not heeded: {text}"):
        summary = run.sample(seed=1).summary
    assert len(summary["warnings"]) == 1


def test_what_was_heeded_is_not_mentioned():
    learning = layg.Learning(audit=40, min_points=50, max_exact_calls=200, accuracy=0.08)
    summary = layg.Run(normal(), metropolis(), learning).sample(seed=1).summary
    assert summary["audit"]["points"] >= 40
    assert summary["warnings"] == []


def test_a_lent_posterior_says_that_it_could_not_explore():
    run, sampler = layg.Run(normal(), learning=None), metropolis(ess=100, r_hat=1.1)
    with run.posterior(seed=1, explore=True) as posterior:
        drawn = sampler.sample(posterior, np.random.default_rng(0))
        with pytest.warns(UserWarning, match="Not heeded: explore=True"):
            posterior.finish(drawn.points, drawn.log_posterior, drawn.weights)


@pytest.mark.parametrize(
    ("learning", "text"),
    [
        (layg.Learning(tolerance=0.2, audit=50), "tolerance=0.2, audit=50"),
        (layg.Learning(min_points=100), "min_points=100"),
        (None, "learning=None"),
    ],
)
def test_a_best_fit_names_what_it_passed_over(learning, text):
    with pytest.warns(UserWarning, match=f"Not heeded: {text}"):
        fit = layg.Run(normal(), learning=learning).best_fit(seed=1)
    assert (fit.trusted, len(fit.warnings)) == (True, 1)


def test_a_best_fit_keeps_to_the_budget_of_the_papers_method():
    theory = Theory()
    run = layg.Run(normal(theory), learning=layg.Learning.paper(max_exact_calls=5))
    with pytest.warns(UserWarning) as said:
        fit = run.best_fit(seed=1)
    assert (len(theory.calls), fit.trusted) == (5, False)
    assert any("emulator='local_polynomial'" in str(own.message) for own in said)


def test_an_accuracy_that_the_runs_own_calls_have_checked_is_heeded():
    learning = layg.Learning(accuracy=0.05, audit=False)
    summary = layg.Run(normal(), metropolis(), learning).sample(seed=1).summary
    assert summary["accuracy"] < 0.05
    assert summary["warnings"] == []
