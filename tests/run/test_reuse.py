"""A finished result is handed back only while it is still the answer."""

import json
import shutil
from dataclasses import dataclass, replace

import numpy as np
import pytest
import scipy.stats

import layg
from layg._results.resuming import fingerprint
from layg._results.summary.options import setting
from tests.runs import metropolis

PARAMETERS = [
    layg.Parameter("a", (-10, 10), start=0, width=1),
    layg.Parameter("c", (-10, 10), start=0, width=1, fast=True),
]


class Resampled(Exception):
    pass


@dataclass
class Once:
    """Metropolis, in a run that may be told to stop as soon as it would sample."""

    steps: object = None
    armed = False

    def sample(self, posterior, rng):
        if Once.armed:
            raise Resampled
        return metropolis(ess=2000).sample(posterior, rng)


def unit(
    prior=(0, 9), cut=(0, 9), fast_cut=9, factor=2, edge=9, parameters=PARAMETERS, log_prior=True
):
    """Two unit normals. Each cut is an upper limit, and `prior` and `cut` lie along a line."""

    def theory(slow):
        if slow[0] > edge:
            raise ValueError("beyond the edge")
        return np.sinh(0.3 * slow)

    def log_likelihood(output, fast):
        a = np.arcsinh(output[0]) / 0.3
        allowed = a + cut[0] * fast[0] < cut[1] and fast[0] < fast_cut
        return -0.5 * (a**2 + fast[0] ** 2) if allowed else -np.inf

    def joint(point):
        return 0.0 if prior[0] * point[0] + point[1] < prior[1] else -np.inf

    derived = [layg.Derived("d", lambda _, point: point[1] * (factor if point[1] > 2 else 2))]
    return layg.SplitLikelihood(
        parameters, theory, log_likelihood, derived=derived, log_prior=joint if log_prior else None
    )


def finished(folder, likelihood, learning=layg.Learning()):  # noqa: B008
    assert layg.Run(likelihood, Once(), learning).sample(folder, seed=1).trusted
    return folder


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return finished(tmp_path_factory.mktemp("whole"), unit())


@pytest.fixture
def is_reused(tmp_path_factory):
    def resume(folder, likelihood, learning=layg.Learning(), sampler=None, older=False):  # noqa: B008
        out = shutil.copytree(folder, tmp_path_factory.mktemp("copy") / "run")
        if older:
            make_older(out, older)
        Once.armed = True
        try:
            layg.Run(likelihood, sampler or Once(), learning).sample(out, resume=True)
        except Resampled:
            return False
        finally:
            Once.armed = False
        return True

    return resume


def make_older(folder, likelihood):
    """The folder of a run of this likelihood, as releases without fingerprint.npz left it."""
    (folder / "fingerprint.npz").unlink()
    inputs, outputs = layg.Store(folder / "store").read()
    row = np.abs(inputs[:, 0]).argmin()
    value = likelihood.log_likelihood(outputs[row], [-0.5]) - np.log(400)
    marks = {"fingerprint": {"points": [[inputs[row, 0], -0.5]], "values": [[value, -1.0]]}}
    for name, more in (("run.json", marks), ("summary.json", {})):
        record = json.loads((folder / name).read_text())
        kept = {
            key: item for key, item in record.items() if key not in ("given", "has_fingerprint")
        }
        (folder / name).write_text(json.dumps(kept | more))


@pytest.mark.parametrize("older", [False, unit()], ids=["", "older"])
@pytest.mark.parametrize(
    ("changes", "reused"),
    [
        ({}, True),
        ({"prior": (0, 2.8)}, False),
        ({"cut": (0, 2.3)}, False),
        ({"fast_cut": 2.3}, False),
        ({"log_prior": False}, False),
        ({"parameters": [replace(PARAMETERS[0], start=5), PARAMETERS[1]]}, False),
        ({"parameters": [replace(PARAMETERS[0], prior=(-10, 11)), PARAMETERS[1]]}, False),
    ],
)
def test_a_change_in_a_tail_is_seen(whole, is_reused, changes, reused, older):
    assert is_reused(whole, unit(**changes), older=older) == reused


def test_a_change_in_the_tail_of_a_derived_parameter_is_seen(whole, is_reused):
    assert not is_reused(whole, unit(factor=3))


@pytest.mark.parametrize(
    ("cut", "older"),
    [
        ({"prior": (1, 2)}, False),
        ({"cut": (1, 2)}, False),
        ({"prior": (0, 1)}, True),
        ({"fast_cut": 1}, True),
        ({"edge": 1}, True),
    ],
)
def test_a_cut_that_has_gone_is_seen(tmp_path, is_reused, cut, older):
    folder = finished(tmp_path, unit(**cut))
    for form in [False, unit(**cut)][: 1 + older]:
        assert is_reused(folder, unit(**cut), older=form)
        assert not is_reused(folder, unit(), older=form)


def test_a_run_without_learning_sees_a_mended_theory(tmp_path, is_reused):
    folder = finished(tmp_path, unit(edge=1), None)
    assert is_reused(folder, unit(edge=1), None)
    assert not is_reused(folder, unit(), None)


def test_the_new_result_has_the_mass_that_a_cut_hid(tmp_path):
    layg.Run(unit(prior=(0, 0.5)), metropolis()).sample(tmp_path, seed=1)
    result = layg.Run(unit(), metropolis()).sample(tmp_path, resume=True)
    beyond = np.average(result.samples[:, 1] > 0.5, weights=result.weights)
    assert beyond == pytest.approx(scipy.stats.norm.sf(0.5), abs=4.5 * 0.5 / np.sqrt(400))


@pytest.mark.parametrize("older", [False, unit()], ids=["", "older"])
@pytest.mark.parametrize("options", [{"tolerance": 0.2}, {"explore": True}, {"audit": 30}])
def test_a_setting_that_is_given_is_a_change(whole, is_reused, options, older):
    assert not is_reused(whole, unit(), layg.Learning(**options), older=older)


def test_a_samplers_array_is_a_setting(tmp_path, is_reused):
    layg.Run(unit(), Once(np.eye(5))).sample(tmp_path, seed=1)
    assert is_reused(tmp_path, unit(), sampler=Once(np.eye(5)))
    assert not is_reused(tmp_path, unit(), sampler=Once(2 * np.eye(5)))


@pytest.mark.parametrize(
    "make",
    [
        lambda x: [1, x],
        lambda x: {"move": Once(x)},
        lambda x: np.float32(x),
        lambda x: scipy.stats.norm(0, x),
        lambda x: lambda step: x * step,
        lambda x: eval(f"lambda step: {x} * step"),
    ],
)
def test_options_of_any_form_are_told_apart(make):
    first, again, other = (setting(Once(make(x))) for x in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("earlier", [False, True])
def test_a_fingerprint_keeps_an_output_positive_unless_an_earlier_release_took_it(
    tmp_path, monkeypatch, is_reused, earlier
):
    read, seen = fingerprint._read, []

    def log_likelihood(output, fast):
        seen.append(output[0])
        return -0.5 * (np.log(output[0]) ** 2 + fast[0] ** 2)

    def watched(*arguments, positive):
        seen.clear()
        values = read(*arguments, positive=positive and not earlier)
        assert (min(seen) <= 0) == earlier
        return values

    likelihood = layg.SplitLikelihood(PARAMETERS, np.exp, log_likelihood)
    with monkeypatch.context() as patch:
        patch.setattr(fingerprint, "_read", watched)
        layg.Run(likelihood, Once()).sample(tmp_path, seed=1)
    if earlier:
        with np.load(path := tmp_path / fingerprint.FILE) as file:
            arrays = {name: file[name] for name in file if name != "positive"}
        np.savez(path, **arrays)
    assert is_reused(tmp_path, likelihood)


def test_a_damaged_fingerprint_costs_only_the_sampling(tmp_path, whole, is_reused):
    folder = shutil.copytree(whole, tmp_path / "run")
    (folder / "fingerprint.npz").write_bytes(b"PK")
    assert not is_reused(folder, unit())
