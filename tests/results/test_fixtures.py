"""Files of version 1 stay readable. Never write these fixtures again: add a later version's."""

import json
import shutil
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest

import layg
from tests.runs import Theory, assert_right, metropolis, normal

VERSION_1 = Path(__file__).parent.parent / "fixtures" / "version_1"


def test_a_store_of_version_1_is_read():
    store = layg.Store(VERSION_1 / "store")
    inputs, outputs = store.read()
    assert inputs.tolist() == [[0.5, 2.0], [1.25, 3.5]]
    assert outputs.tolist() == [[2.5, 1.0, 0.1], [4.75, 4.375, 0.1]]
    [failure] = store.failures()
    assert (failure.point.tolist(), failure.failure) == ([-1, 0], "ValueError: σ is negative")


def test_a_new_store_is_laid_out_as_documented(tmp_path):
    layg.Store(tmp_path).add([[0.5, 2.0]], [3.0], names=["a", "b"])
    data, payloads = next(tmp_path.glob("*.layg")).read_bytes(), []
    while data:
        mark, length, payload_sum, own_sum = struct.unpack("<4sIII", data[:16])
        payloads.append(data[16 : 16 + length])
        assert (mark, payload_sum) == (b"LAYG", zlib.crc32(payloads[-1]))
        assert own_sum == zlib.crc32(data[:12])
        data = data[16 + length :]
    header, record = payloads
    assert json.loads(header).items() >= {"format": 1, "names": ["a", "b"], "run": None}.items()
    assert struct.unpack("<cII4d", record) == (b"E", 2, 1, 0.0, 0.5, 2.0, 3.0)


def test_a_run_of_version_1_is_read():
    result = layg.Result.load(VERSION_1 / "run")
    assert (result.names, list(result.derived), result.trusted) == (["a", "b"], ["twice"], True)
    mean = np.average(result.samples[:, 0], weights=result.weights)
    assert mean == pytest.approx(result.summary["parameters"]["a"]["mean"], rel=1e-12)


def test_a_run_of_version_1_is_resumed(tmp_path):
    out, theory = shutil.copytree(VERSION_1 / "run", tmp_path / "run"), Theory()
    stored = set(map(tuple, layg.Store(out / "store").read()[0]))
    result = layg.Run(normal(theory), metropolis()).sample(out, resume=True)
    assert_right(result.summary)
    assert result.summary["seed"] == 1
    assert len(stored & set(theory.calls)) == 1


@pytest.mark.parametrize(
    "changes", [{}, {"acquisition": layg.create("acquisition", "variance_reduction")}]
)
def test_a_finished_run_of_version_1_is_sampled_again_only_for_other_settings(tmp_path, changes):
    out = shutil.copytree(VERSION_1 / "run", tmp_path / "run")
    sampler = metropolis(r_hat=1.1, ess=60, chains=2)
    record = (out / "run.json").read_text()
    (out / "run.json").write_text(record.replace("layg._model.split.", "layg._elsewhere."))
    result = layg.Run(normal(), sampler, layg.Learning(**changes)).sample(out, resume=True)
    assert np.array_equal(result.samples, layg.Result.load(VERSION_1 / "run").samples) != bool(
        changes
    )
