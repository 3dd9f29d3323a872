"""A folder says what made it."""

import html

import numpy as np

import layg
from tests.runs import LAYG, finish, start

CONFIG = """\
import layg, scipy.stats
from tests.curve import PARAMETERS, decay  # <b>plain & text</b>
from tests.runs import metropolis
rate = layg.Parameter("rate", scipy.stats.norm(0.7, scale=0.31415), start=0.6)
run = layg.Run(decay(parameters=[PARAMETERS[0], rate]), metropolis())
"""


def test_the_summary_and_the_report_hold_the_priors_the_config_and_the_versions(tmp_path):
    (tmp_path / "fit.py").write_text(CONFIG)
    for command in (["run", "fit.py", "--out", "out"], ["report", "out"]):
        status, _, errors = finish(start([*LAYG, *command], tmp_path))
        assert status == 0, errors
    made = layg.Result.load(tmp_path / "out").summary["provenance"]
    assert made["config"] == {"name": "fit.py", "text": CONFIG}
    assert made["priors"]["rate"] == "norm(0.7, scale=0.31415), start 0.6"
    assert made["packages"]["numpy"] == np.__version__
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert html.escape(CONFIG.strip()) in page
    assert made["priors"]["rate"] in page


def test_a_registered_likelihood_has_its_options_recorded():
    toy = layg.create("likelihood", "gaussian", dimension=2, correlation=0.27)
    sampler = layg.create("sampler", "metropolis", ess=100, r_hat=1.05)
    made = layg.Run(toy, sampler).sample(seed=1).summary["provenance"]
    assert made["likelihood"] == {"dimension": 2, "correlation": 0.27}
