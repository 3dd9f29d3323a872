"""A Cobaya input through `layg ask` and `layg work`."""

import json

import cobaya
import numpy as np
import pytest
from typer.testing import CliRunner

from layg._cli.main import app
from tests.likelihoods.cobaya import universe


def test_only_work_calls_the_theory_and_cobaya_reads_the_result(tmp_path):
    def calls_of(*arguments):
        before = universe.CALLS["universe"]
        result = CliRunner().invoke(app, [arguments[0], str(path), *arguments[1:]])
        assert result.exit_code in (0, 5), result.output
        return result.exit_code, universe.CALLS["universe"] - before

    path, asking, working = tmp_path / "input.yaml", [], 0
    settings = f"output: {tmp_path}/chains/u\nsampler: {{mcmc: {{seed: 1}}}}\n"
    path.write_text(universe.INPUT + settings, encoding="utf-8")
    while True:
        status, calls = calls_of("ask", "--count", "8")
        asking += [calls] * bool(calls)
        if status:
            break
        working += calls_of("work")[1]

    summary = json.loads((tmp_path / "chains/u/summary.json").read_text())
    # The first ask times the components that declare no speed.
    assert (asking, summary["calls"]["exact"], summary["seed"]) == ([2], 2 + working, 1)
    chain = cobaya.load_samples(f"{tmp_path}/chains/u", combined=True)
    for name, (mean, sd) in universe.reference().items():
        found = np.average(chain[name], weights=chain["weight"])
        assert found == pytest.approx(mean, abs=sd * (0.05 + 4.5 / np.sqrt(summary["ess"])))
