"""`Run`, its result, and the files that it writes."""

import json

import numpy as np
import pytest
import scipy.stats
from getdist import loadMCSamples

import layg
from layg._cli.closing import show_result
from tests.runs import Theory, assert_right, contents, metropolis, normal


def strict(text):
    return json.loads(text, parse_constant=lambda constant: pytest.fail(f"{constant} in JSON"))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    out, theory = tmp_path_factory.mktemp("run"), Theory()
    run = layg.Run(normal(theory), metropolis(), layg.Learning.paper(min_points=60))
    return run.sample(out, seed=1), out, theory


def test_the_result_is_right_and_its_summary_true(finished):
    result, out, theory = finished
    summary, calls = result.summary, result.summary["calls"]
    assert_right(summary)
    assert result.trusted
    assert summary["converged"]
    assert summary["audit"]["passed"]
    assert len(summary["audit"]["differences"]) == summary["audit"]["points"]
    assert calls["exact"] == len(theory.calls) == len(set(theory.calls))
    assert calls["total"] == calls["exact"] + calls["emulated"] + calls["repeated"]
    assert result.names == ["a", "b"]
    np.testing.assert_array_equal(result.derived["twice"], 2 * result.samples[:, 0])
    assert summary["parameters"]["twice"]["derived"]
    mean = np.average(result.samples[:, 1], weights=result.weights)
    assert summary["parameters"]["b"]["mean"] == pytest.approx(mean, rel=1e-12)
    assert strict((out / "summary.json").read_text()) == summary


def test_getdist_reads_the_very_samples(finished):
    result, out, _ = finished
    loaded = loadMCSamples(str(out / "chain"), no_cache=True)
    order, own = np.lexsort(loaded.samples.T[:2]), np.lexsort(result.samples.T)
    np.testing.assert_array_equal(loaded.samples[order, :2], result.samples[own])
    np.testing.assert_array_equal(loaded.loglikes[order], -result.log_posterior[own])
    assert loaded.weights.sum() == pytest.approx(result.weights.sum())
    assert [name.isDerived for name in loaded.paramNames.names] == [False, False, True]
    assert (loaded.ranges.getLower("a"), loaded.ranges.getUpper("twice")) == (-4, None)


def test_the_folder_has_the_store_the_log_and_the_errors(finished):
    result, out, theory = finished
    assert list(map(tuple, layg.Store(out / "store").read()[0])) == theory.calls
    np.testing.assert_array_equal(np.loadtxt(out / "errors.txt"), result.errors)
    log = np.genfromtxt(out / "calls.csv", delimiter=",", names=True, dtype=None)
    assert (np.diff(log["total"]) >= 0).all()
    assert log["exact"][-1] == len(theory.calls)
    assert {"sampling", "audit"} <= set(log["stage"])
    calibrations = strict((out / "calibrations.json").read_text())["calibrations"]
    assert calibrations[0]["points"] >= 60
    assert calibrations[0]["ratios"]
    assert not list(out.glob(".*"))


def test_one_seed_gives_one_result_and_a_drawn_seed_is_recorded(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run = layg.Run(normal(), metropolis())
    first = run.sample()
    again, other = (run.sample(seed=first.summary["seed"] + step) for step in (0, 1))
    np.testing.assert_array_equal(again.samples, first.samples)
    np.testing.assert_array_equal(again.weights, first.weights)
    assert not np.array_equal(other.samples[-1], first.samples[-1])
    assert not list(tmp_path.iterdir())
    assert capsys.readouterr().out == ""


class Draws:
    """A sampler without chains. It asks for each point twice, with other fast values."""

    def sample(self, posterior, rng):
        points = posterior.prior_transform(rng.random((50, len(posterior.parameters))))
        posterior.log_posterior(points * [1, 1, 0.5])
        evidence = layg.Evidence(-1.0, 0.1)
        values = posterior.log_posterior(points)
        return layg.Samples(points, rng.random(50), values, r_hat=np.nan, log_evidence=evidence)


def test_extreme_scales_odd_values_and_no_learning(tmp_path):
    parameters = [
        layg.Parameter("tiny", (2e-9, 2.0000001e-9), label=r"A_\mathrm{s}"),
        layg.Parameter("huge", (1e14, 1e14 + 1)),
        layg.Parameter("gain", scipy.stats.norm(1, 0.1), fast=True),
    ]
    derived = [layg.Derived("undefined", lambda output, point: np.nan)]
    likelihood = layg.SplitLikelihood(parameters, lambda x: x, lambda y, f: 0.0, derived=derived)
    result = layg.Run(likelihood, Draws(), learning=None).sample(tmp_path, seed=0)
    np.testing.assert_array_equal(np.loadtxt(tmp_path / "chain_1.txt")[:, 2:5], result.samples)
    summary = strict((tmp_path / "summary.json").read_text())
    assert summary["parameters"]["undefined"]["mean"] is summary["r_hat"] is None
    assert summary["audit"] is None
    assert summary["log_evidence"]["value"] == -1
    assert (summary["calls"]["exact"], summary["calls"]["repeated"]) == (50, 50)
    assert "gain\tN\tN" in (tmp_path / "chain.ranges").read_text()


def test_an_unconverged_run_returns_and_warns():
    run = layg.Run(normal(), metropolis(max_steps=30), learning=None)
    with pytest.warns(layg.TrustWarning, match="not converged"):
        result = run.sample(seed=1)
    assert not result.trusted
    assert not result.summary["converged"]


def test_failed_calls_are_tallied():
    def fail(_, slow):
        if slow[0] > 2:
            raise ValueError("too far")

    theory = Theory(fail)
    summary = layg.Run(normal(theory), metropolis(), learning=None).sample(seed=1).summary
    assert summary["failures"] == {"ValueError: too far": summary["calls"]["failed"]}
    assert summary["calls"]["exact"] == len(theory.calls) + summary["calls"]["failed"]


def test_failures_of_the_fast_part_are_reported(tmp_path, capsys):
    seen = []

    def log_likelihood(output, fast):
        seen.append(output[0])
        if output[0] > 1:
            raise ValueError(f"{output[0]} is too far")
        return np.nan if output[0] < -1 else -0.5 * output[0] ** 2

    likelihood = layg.SplitLikelihood([layg.Parameter("x", (-3, 3))], np.copy, log_likelihood)
    result = layg.Run(likelihood, metropolis(), learning=None).sample(seed=1)
    far, low = [x for x in seen if x > 1], [x for x in seen if x < -1]
    expected = {f"ValueError: {far[0]} is too far": len(far), "ln L is NaN or +inf": len(low)}
    assert result.summary["fast_failures"] == expected
    show_result(result.summary, tmp_path)
    assert f"{len(far) + len(low):,} calls of log_likelihood" in capsys.readouterr().out


def test_a_bug_in_the_model_is_raised_as_it_is_and_blocks_no_rerun(tmp_path):
    with pytest.raises(AttributeError) as caught:
        layg.Run(normal(Theory(lambda _, slow: slow.misspelt)), metropolis()).sample(tmp_path)
    assert "Raised by the theory at a = " in caught.value.__notes__[0]
    with pytest.raises(layg.ModelError, match="division by zero"):
        layg.Run(normal(Theory(lambda *_: 1 / 0)), metropolis()).sample(tmp_path, seed=1)
    assert layg.Run(normal(), metropolis()).sample(tmp_path, seed=1).trusted


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("gausian",), "Did you mean 'gaussian'"),
        ((np.sin,), "is no likelihood"),
        (("gaussian", "metroplis"), "Did you mean 'metropolis'"),
        (("gaussian", "metropolis", layg.Learning), "learning must be"),
    ],
)
def test_a_bad_composition_is_refused_at_once(arguments, message):
    with pytest.raises(layg.InputError, match=message):
        layg.Run(*arguments)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seed": -1}, "seed"),
        ({"out": 3}, "out must be"),
        ({"resume": True}, "needs out"),
        ({"out": "new", "resume": True, "force": True}, "either"),
        ({"out": "file"}, "not a folder"),
        ({"out": "file/below"}, "Cannot write"),
        ({"out": "foreign"}, "already holds results"),
        ({"out": "foreign", "resume": True}, "no run.json"),
    ],
)
def test_bad_options_are_refused_before_any_call(tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").write_text("mine")
    (tmp_path / "foreign").mkdir()
    (tmp_path / "foreign" / "chain.1.txt").write_text("another program's")
    before, theory = contents(tmp_path), Theory()
    with pytest.raises(layg.InputError, match=message):
        layg.Run(normal(theory)).sample(**options)
    assert (theory.calls, contents(tmp_path)) == ([], before)
