"""The wrapper under Cobaya's own sampler."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import cobaya
import numpy as np
import pytest
from cobaya.log import LoggedError
from cobaya.yaml import yaml_dump, yaml_load

import layg
from layg_likelihoods.cobaya._loader import load
from tests.likelihoods.cobaya import universe
from tests.support import require

POINT = [0.31, 0.71, 1.02, 0.52]
SEARCH_PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])


def wrapped(*names, **learning):
    info = yaml_load(universe.INPUT)
    for name in names or ["universe"]:
        block = info["theory"][name]
        block["wraps"], block["class"] = block["class"], "layg_likelihoods.cobaya.Learned"
    block["learning"] = learning
    return info


def test_a_chain_agrees_with_exact_sampling_and_is_audited(tmp_path, caplog):
    from arviz_stats.base import array_stats

    info = wrapped("primordial", "universe", store=str(tmp_path / "store"))
    info["sampler"] = {
        "mcmc": {"max_samples": 2500, "Rminus1_stop": 0, "seed": 1, "measure_speeds": False}
    }
    calls = universe.CALLS["universe"]
    chain = cobaya.run(info, output=str(tmp_path / "chain"))[1].samples(skip_samples=0.2)
    calls = universe.CALLS["universe"] - calls
    assert f"Calls: {calls} exact" in caplog.text
    assert calls <= 120
    error = float(re.search(r"Audit passed.* (\S+)\.$", caplog.text, re.MULTILINE)[1])

    weights = chain["weight"].to_numpy().astype(int)
    for name, (mean, sd) in universe.reference().items():
        values = np.repeat(chain[name].to_numpy(), weights)
        tolerance = 4 / np.sqrt(array_stats.ess(values[None], method="mean")) + error
        assert tolerance < 0.4
        assert abs(values.mean() - mean) < tolerance * sd, name
        assert abs(values.std() / sd - 1) < tolerance, name

    # The file that Cobaya wrote runs under layg, and finds the same store.
    run = load(tmp_path / "chain.updated.yaml")
    assert len(layg.Store(run.learning.store).read()[0]) == calls
    assert run.likelihood.slow == ["primordial", "universe"]


@pytest.mark.filterwarnings("ignore::layg.TrustWarning")
def test_two_models_do_not_interfere_and_a_point_keeps_its_value(tmp_path):
    infos = [universe.line(slope, store=str(tmp_path / str(slope))) for slope in (1, 2)]
    with cobaya.get_model(infos[0]) as first, cobaya.get_model(infos[1]) as second:
        value = first.loglike([0.77])[0]
        for x in np.linspace(-1, 1, 6):
            assert second.loglike([x])[0] == pytest.approx(-2 * x**2, abs=0.2)
            assert first.loglike([x])[0] == pytest.approx(-0.5 * x**2, abs=0.2)

        # An exact call changes the emulator, and Cobaya's own cache has long lost the point.
        calls = universe.CALLS.total()
        first.loglike([11])
        assert universe.CALLS.total() == calls + 1
        first.loglike([0.5])
        assert first.loglike([0.77])[0] == value


def test_a_wrong_emulator_fails_the_audit(monkeypatch):
    model = cobaya.get_model(universe.line())
    for x in np.random.default_rng(0).normal(size=200):
        model.logpost([x])
    # The theory that the audit calls is no longer the one that was learned.
    monkeypatch.setattr(np, "sinh", lambda x, sinh=np.sinh: sinh(1.3 * x))
    with pytest.warns(layg.TrustWarning, match="audit failed"):
        model.close()


@pytest.mark.filterwarnings("ignore::layg.TrustWarning")
@pytest.mark.parametrize("stop_at_error", [False, True])
def test_a_fast_failure_at_the_reference_cuts_nothing_off(stop_at_error):
    info = universe.line() | {"stop_at_error": stop_at_error}
    info["likelihood"]["gap"] = "lambda x, b: import_module('math').log(b - x) - (b - x)"
    info["prior"] = {"order": "lambda x, b: 0 if x < b else -np.inf"}
    info["params"]["b"] = {"prior": [-10, 30], "ref": 0.5, "proposal": 1}
    with cobaya.get_model(info) as model:
        assert model.loglike([1.5, 2.5])[0] == pytest.approx(-0.5 * 1.5**2 - 1, abs=0.2)


def test_a_run_too_short_to_audit_says_so():
    with pytest.warns(layg.TrustWarning, match="too few points"):
        cobaya.run(universe.line() | {"sampler": {"evaluate": None}})


@pytest.mark.slow
def test_ranks_share_the_exact_calls_and_the_audit(tmp_path):
    require(launcher := shutil.which("mpiexec", path=SEARCH_PATH), "mpiexec")
    info = universe.line(store=str(tmp_path / "store"))
    # A rank that stops at max_samples would leave another waiting for it to learn the proposal.
    options = {"max_samples": 150, "learn_every": 10**6, "Rminus1_stop": 0, "seed": 1}
    info["sampler"] = {"mcmc": options}
    (tmp_path / "line.yaml").write_text(yaml_dump(info))
    done = subprocess.run(
        [launcher, "-n", "2", sys.executable, "-m", "cobaya", "run", "line.yaml"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[3])},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("Audit passed") == 1
    calls = int(re.search(r"Calls: (\d+) exact", done.stdout)[1])
    assert len(layg.Store(tmp_path / "store").read()[0]) == calls <= 60
    for rank in (1, 2):
        chain = np.loadtxt(tmp_path / f"line.{rank}.txt")
        assert chain[:, -1] == pytest.approx(chain[:, 2] ** 2, abs=0.4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"growht": 2}, "did you mean 'growth'"),
        ({"learning": {"tolerence": 1}}, "Did you mean 'tolerance'"),
        ({"learning": "store"}, "`learning` must hold options"),
        ({"wraps": None}, "wraps: camb"),
    ],
)
def test_mistakes_stop_before_any_call(change, message):
    info, calls = wrapped(), universe.CALLS.total()
    info["theory"]["universe"] |= change
    with pytest.raises(LoggedError, match=message):
        cobaya.get_model(info)
    assert universe.CALLS.total() == calls


def test_what_cannot_be_served_is_refused_before_any_call():
    calls, info = universe.CALLS.total(), wrapped()
    with pytest.raises(LoggedError, match="cannot take more requirements"):
        cobaya.get_model(info).add_requirements({"age": None})
    info = wrapped("primordial", "universe", store="a")
    info["theory"]["primordial"]["learning"] = {"store": "b"}
    with pytest.raises(LoggedError, match="different values of `store`"):
        cobaya.get_model(info)
    assert universe.CALLS.total() == calls


def test_an_error_of_layg_is_not_taken_for_a_zero_likelihood(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(LoggedError, match="file"):
        cobaya.get_model(wrapped(store=str(tmp_path / "file"))).logpost(POINT)


def test_the_user_of_an_opaque_product_is_emulated_too():
    info = wrapped()
    info["likelihood"]["galaxies"]["requires"]["CAMBdata"] = None
    with pytest.warns(UserWarning, match="galaxies is emulated too"):
        cobaya.get_model(info)
