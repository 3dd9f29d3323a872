"""A store that was made for several data sets serves any of them, and names what it lacks."""

import json
import pickle
import time
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
import yaml
from cobaya.theory import Theory
from typer.testing import CliRunner

import layg
from layg._cli.main import app
from layg._store.records import Reader, Writer
from layg._store.store import files
from tests.likelihoods.cobaya.universe import CALLS, HERE
from tests.runs import contents

# Each data set measures x at its own centre, from the curve at its own z.
SETS, SD = {"low": (1.0, 0.0), "high": (2.0, 0.3), "other": (3.0, 1.0)}, 0.2


def curve(z, x):
    return z + np.sinh(x / z)


class Curve(Theory):
    params: ClassVar = {"x": None}
    offset, merges, seconds, gap, z = 0.0, True, 0.0, 0.0, ()

    def must_provide(self, **requirements):
        if asked := requirements.get("curve"):
            self.z = np.union1d(self.z if self.merges else [], asked["z"])

    def get_can_provide_params(self):
        return ["twice"]

    def calculate(self, state, want_derived=True, **values):
        CALLS["curve"] += 1
        time.sleep(self.seconds)
        state["curve"] = curve(self.z, values["x"] - self.offset)
        state["curve"][(self.z == self.gap) & (values["x"] < 0)] = np.nan
        state["derived"] = dict.fromkeys(self.output_params, 2 * values["x"])

    def get_curve(self, z):
        return self.current_state["curve"][min(self.z.searchsorted(z), len(self.z) - 1)]


def info(*names, derived=False, **options):
    likelihoods = {}
    for name in names:
        z, centre = SETS[name]
        x = f"{z} * np.arcsinh(_self.provider.get_curve({z}) - {z})"
        score = f"lambda _self: -0.5 * (({x} - {centre}) / {SD}) ** 2"
        likelihoods[name] = {"external": score, "requires": {"curve": {"z": [z]}}, "speed": 1000}
    return {
        "theory": {"curve": {"class": f"{__name__}.Curve", "speed": 1, **options}},
        "likelihood": likelihoods,
        "params": {"x": {"prior": [-4, 4], "ref": 0.11, "proposal": SD}}
        | ({"twice": None} if derived else {}),
        "sampler": {"minimize": None},
    }


def create(*names, **options):
    return layg.create("likelihood", "cobaya", info=info(*names, **options), slow=["curve"])


def fit(likelihood, store):
    return layg.Run(likelihood, learning=layg.Learning(store=store)).best_fit(seed=1)


def assert_right(found, *names, offset=0.0):
    assert found == pytest.approx(np.mean([SETS[n][1] for n in names]) + offset, abs=0.1 * SD)


@pytest.fixture
def layg_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(inputs, *options):
        for name, own in inputs.items():
            (tmp_path / f"{name}.yaml").write_text(yaml.safe_dump(own))
        before, names = CALLS["curve"], [f"{name}.yaml" for name in inputs]
        result = CliRunner().invoke(app, ["run", *names, "--store", "s", "--seed", "1", *options])
        return result, CALLS["curve"] - before

    return invoke


def best(name):
    return json.loads(Path("chains", name, "best_fit.json").read_text())["point"]["x"]


def test_a_data_set_is_dropped_and_the_store_stays_whole(tmp_path):
    first = fit(create("low", "high", derived=True), tmp_path)
    second = fit(create("high"), tmp_path)
    assert_right(second.point["x"], "high")
    assert second.exact_calls < first.exact_calls
    assert "twice" not in second.derived
    inputs, outputs = layg.Store(tmp_path).read()
    assert len(inputs) == first.exact_calls + second.exact_calls - 1  # which was the check
    np.testing.assert_array_equal(
        outputs[:, -4:-1], np.hstack([curve(np.r_[1, 2], inputs), 2 * inputs])
    )
    assert_right(fit(create("high", "low", derived=True), tmp_path).point["x"], "low", "high")


def test_what_is_lacking_is_named_at_no_call(tmp_path):
    fit(create("low", "high"), tmp_path)
    before = contents(tmp_path), CALLS["curve"]
    with pytest.raises(layg.InputError, match=r"lacks twice, curve \(z = 3\.0\)\.") as caught:
        fit(create("low", "other", derived=True), tmp_path)
    assert "delete" not in str(caught.value)
    assert (contents(tmp_path), CALLS["curve"]) == before
    with pytest.raises(layg.InputError, match="another theory"):
        fit(create("low", offset=0.01), tmp_path)


def test_a_gap_that_one_analysis_bears_is_a_failure_for_one_that_reads_it():
    both, low, high = (create(*names, gap=2.0) for names in (["low", "high"], ["low"], ["high"]))
    low.provide([both.needs()]), high.provide([both.needs()])
    sound, gappy = low.theory(np.array([0.3])), low.theory(np.array([-0.3]))
    assert np.isfinite([low.compress(sound), low.compress(gappy), high.compress(sound)]).all()
    assert np.isnan(high.compress(gappy)).all()


def test_a_worker_is_asked_for_all_that_the_store_holds():
    wide, narrow = create("low", "high"), create("high")
    assert narrow.provide([wide.needs()]) == []
    point = np.array([0.3])
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(narrow)).theory(point), wide.theory(point)
    )


def test_a_store_that_records_no_requests_serves_its_own_analysis(tmp_path):
    first = fit(create("low", "high"), tmp_path / "new")
    for reader in map(Reader, files(tmp_path / "new")):
        results = [evaluation for _, evaluation in reader]
        del reader.header["needs"]
        Writer(tmp_path / "old", reader.header).write_all(results)
    with pytest.raises(layg.InputError, match="lacks twice"):
        fit(create("low", "high", derived=True), tmp_path / "old")
    assert fit(create("low", "high"), tmp_path / "old").exact_calls < first.exact_calls


def test_one_command_computes_what_all_its_inputs_need(layg_run, tmp_path):
    inputs = {"a": info("low"), "b": info("high", derived=True), "c": info("low", offset=0.5)}
    result, _ = layg_run(inputs)
    assert result.exit_code == 0, result.output
    assert_right(best("a"), "low")
    assert_right(best("b"), "high")
    assert_right(best("c"), "low", offset=0.5)
    assert [path.name for path in (tmp_path / "s/theories").iterdir()] == ["c"]

    # Neither input alone would have made a store for both data sets. Each theory finds its own.
    result, _ = layg_run({"d": info("low", "high"), "e": info("low", offset=0.5)})
    assert_right(best("d"), "low", "high")
    assert_right(best("e"), "low", offset=0.5)
    assert [path.name for path in (tmp_path / "s/theories").iterdir()] == ["c"]

    result, calls = layg_run({"f": info("low"), "g": info("other")})
    assert (result.exit_code, calls) == (2, 0)
    assert "g.yaml: The store" in result.stderr and "lacks curve (z = 3.0)" in result.stderr


def test_only_the_first_input_is_tried_out(layg_run):
    inputs = {name: info(name, speed=-1) for name in ("low", "high")}
    result, calls = layg_run(inputs)
    assert result.exit_code == 0, result.output
    assert calls == len(layg.Store("s").read()[0]) + 1  # the second input's check


def test_inputs_share_what_is_left_when_a_theory_is_found_to_be_quick(layg_run, tmp_path):
    inputs = {name: info(name) for name in ("low", "high")}
    for own in inputs.values():
        own["theory"]["curve"]["speed"] = -1
        own["theory"]["curve"]["seconds"] = 0.02
        own["theory"]["line"] = {"class": f"{HERE}.Line"}
        own["likelihood"]["flat"] = {"external": "lambda _self: 0.0", "requires": "y"}
    result, _ = layg_run(inputs)
    assert (result.exit_code, result.stderr.count("Emulated  curve\n")) == (0, 2), result.output
    assert_right(best("high"), "high")
    assert not (tmp_path / "s/theories").exists()


def test_a_theory_that_keeps_only_its_last_request_shares_nothing(layg_run):
    result, _ = layg_run({name: info(name, merges=False) for name in ("low", "high")})
    assert result.exit_code == 0, result.output
    assert_right(best("low"), "low")
    assert_right(best("high"), "high")


def test_a_mistake_in_the_last_input_costs_no_call(layg_run):
    result, calls = layg_run({"a": info("low"), "b": info("high") | {"sampler": {"typo": None}}})
    assert (result.exit_code, calls) == (2, 0)


def test_a_fit_from_the_store_alone_makes_no_call(layg_run, tmp_path):
    sampled = {"sampler": {"mcmc": {"Rminus1_stop": 0.05}}}
    wide, points = create("low", "high"), np.linspace(-1, 1.5, 30)[:, None]
    writer = Writer(tmp_path / "s", {"names": ["x"], "origin": "first", "needs": wide.needs()})
    writer.write_all(layg.Evaluation(point, wide.theory(point)) for point in points)
    result, calls = layg_run({"a": info("high") | sampled}, "--max-exact-calls", "0")
    assert (result.exit_code, calls) == (0, 0), result.output
    assert_right(layg.Result.load("chains/a").summary["parameters"]["x"]["mean"], "high")
    for changed, text in [(info("other"), "lacks curve"), (info("low", offset=1), "of curve")]:
        result, calls = layg_run({"b": changed | sampled}, "--max-exact-calls", "0")
        assert (result.exit_code, calls, text in result.stderr) == (2, 0, True)


def test_data_sets_depend_on_the_data_and_on_nothing_else(tmp_path):
    def data_sets(own):
        return layg.create("likelihood", "cobaya", info=own, slow=["curve"]).data_sets()

    other = info("low", "high", derived=True, offset=1) | {"packages_path": str(tmp_path)}
    other["likelihood"]["low"]["speed"] = 500
    assert (found := data_sets(info("low", "high"))) == data_sets(other)
    other["likelihood"]["low"]["external"] += " * 2"
    assert [name for name, own in data_sets(other).items() if own != found[name]] == ["low"]
