import dataclasses
import shutil
import sys

import getdist
import numpy as np
import pytest

import layg
from layg._core.records import Samples
from layg._results.folder import RunFolder
from tests.runs import metropolis, normal


def moments(result):
    return np.array([[f["mean"], f["sd"]] for f in result.summary["parameters"].values()]).T


def test_getdist_gives_the_summarys_moments(finished, capsys):
    folder, result = finished
    converted = result.to_getdist()
    assert not capsys.readouterr().out
    for samples in (converted, getdist.loadMCSamples(str(folder / "chain"), no_cache=True)):
        assert [samples.getMeans(), np.sqrt(samples.getVars())] == pytest.approx(moments(result))
        assert [p.isDerived for p in samples.paramNames.names] == [False, False, True]
        assert samples.getLower("y") == 0
        assert len(samples.getSeparateChains()) == result.summary["chains"]


@pytest.mark.parametrize(("sampler", "kind"), [("metropolis", "mcmc"), ("dynesty", "nested")])
def test_getdist_knows_the_sampler_the_period_and_that_burn_in_is_gone(tmp_path, sampler, kind):
    parameters = [layg.Parameter("phase", (0, 2 * np.pi), periodic=True, label="#1!")]
    likelihood = layg.SplitLikelihood(parameters, np.cos, lambda y, _: 4 * y[0])
    chosen = metropolis() if kind == "mcmc" else layg.create("sampler", sampler, live_points=100)
    result = layg.Run(likelihood, chosen, None).sample(tmp_path, seed=1)
    result.to_getdist().saveAsText(str(tmp_path / "saved"))
    samples = Samples(result.samples, result.weights, result.log_posterior, result.chains)
    RunFolder(tmp_path).write_partial(result.summary["parameters"], samples)
    for root in ("chain", "partial/chain", "saved"):
        settings = {"ignore_rows": 0.3, "min_weight_ratio": 0}
        found = getdist.loadMCSamples(str(tmp_path / root), no_cache=True, settings=settings)
        assert (found.sampler, found.ranges.periodic) == (kind, {"phase"})
        assert found.norm == pytest.approx(result.weights.sum())
        assert found.paramNames.names[0].label == "\\sharp{}1\u01c3"

    RunFolder(tmp_path).begin({})
    assert not list(tmp_path.rglob("chain*"))


def test_arviz_data_spell_out_the_chains():
    result = layg.Run(normal(), metropolis(), None).sample(seed=1)
    data = result.to_arviz()
    for column, name in enumerate(result.names):
        assert data.posterior[name].dims == ("chain", "draw")
        steps = np.repeat(result.samples[:, column], result.weights.astype(int))
        assert np.array_equal(data.posterior[name], steps.reshape(result.summary["chains"], -1))
    assert np.array_equal(data.posterior["twice"], 2 * data.posterior["a"])


def test_arviz_data_follow_the_weights_of_samples_with_no_chains(finished):
    weights = np.exp(-finished[1].samples[:, 0])
    result = dataclasses.replace(finished[1], chains=None, weights=weights, derived={})
    draws = result.to_arviz().posterior["a$b"].to_numpy()
    expected = np.average(result.samples[:, 0], weights=weights)
    assert len(draws) == 1
    assert draws.mean() == pytest.approx(expected, abs=4 * draws.std() / np.sqrt(draws.size))


def test_arviz_says_what_it_cannot_do(finished, monkeypatch):
    with pytest.raises(layg.InputError, match="rename"):
        finished[1].to_arviz()
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(layg.InputError, match=r"\[arviz\]"):
        finished[1].to_arviz()


def test_a_loaded_result_has_the_same_bands(finished):
    folder, result = finished
    loaded = layg.Result.load(folder)
    for name in result.summary["parameters"]:
        assert np.array_equal(loaded.marginal(name).error, result.marginal(name).error)
        assert result.marginal(name).error.max() > 0


def test_a_damaged_folder_gives_no_false_figures(finished, tmp_path):
    with pytest.raises(layg.InputError, match="no finished run"):
        layg.Result.load(tmp_path)
    folder = shutil.copytree(finished[0], tmp_path / "copy")
    (folder / "replicas.npz").write_bytes((folder / "replicas.npz").read_bytes()[:1000])
    assert np.isnan(layg.Result.load(folder).marginal("y").error[0])
    (folder / "chain_2.txt").unlink()
    with pytest.raises(layg.InputError, match="do not match"):
        layg.Result.load(folder)
