"""Every run that learns gives ln Z, with an error that covers the truth."""

import numpy as np
import pytest
import scipy.stats

import layg
from layg._cli.closing import show_result
from layg._report.report import write_report
from layg_likelihoods.toys import Banana, FastSlow, TwoModes
from tests.runs import metropolis, normal

TRUE = np.log(2 * np.pi / 400)  # each prior of `normal` is 20σ wide


def assert_evidence(summary, true, most):
    evidence = summary["log_evidence"]
    assert evidence["error"] < most
    assert abs(evidence["value"] - true) < 4 * evidence["error"]


@pytest.mark.parametrize(
    "toy", [Banana(), TwoModes(), FastSlow()], ids=lambda toy: type(toy).__name__
)
def test_the_default_run(toy):
    assert_evidence(
        layg.Run(toy, metropolis(ess=3000)).sample(seed=1).summary, toy.log_evidence, 0.05
    )


@pytest.mark.parametrize(
    ("sampler", "learning"),
    [
        (metropolis(), layg.Learning(tolerance=0.2)),
        (metropolis(), layg.Learning.paper(min_points=50)),
        (metropolis(exact=True), layg.Learning()),
        (metropolis(), layg.Learning(audit=False)),
    ],
    ids=["tolerance", "paper", "exact", "no audit"],
)
def test_every_way_of_learning(sampler, learning):
    assert_evidence(layg.Run(normal(), sampler, learning).sample(seed=1).summary, TRUE, 0.06)


def test_a_run_that_learns_nothing_gives_none():
    assert layg.Run(normal(), metropolis(), None).sample(seed=1).summary["log_evidence"] is None


def test_the_audit_corrects_it_for_your_own_samples():
    """After the warm-up, the theory's ln L is 0.7 higher everywhere."""
    offset = [0.0]

    def theory(slow):
        return np.append(slow, offset)

    parameters = [layg.Parameter(name, (-10, 10), start=0.3, width=1) for name in "ab"]
    likelihood = layg.SplitLikelihood(parameters, theory, lambda y, _: y[2] - 0.5 * y[:2] @ y[:2])
    with layg.Run(likelihood).posterior(seed=1) as posterior:
        points = np.random.default_rng(0).standard_normal((4000, 2))
        values, offset[0] = posterior.log_posterior(points), 0.7
        assert_evidence(posterior.finish(points, values).summary, TRUE + 0.7, 0.02)


def test_curved_priors_an_angle_and_a_cut_all_count():
    parameters = [
        layg.Parameter("scale", scipy.stats.lognorm(1), start=1, width=0.5),
        layg.Parameter("phase", (0, 2 * np.pi), start=0.2, width=0.5, periodic=True),
        layg.Parameter("shift", scipy.stats.norm(), fast=True),
    ]
    likelihood = layg.SplitLikelihood(
        parameters,
        lambda slow: [np.log(slow[0]), np.cos(slow[1])],
        lambda y, _: 4 * y[1] - 0.5 * y[0] ** 2,
        log_prior=lambda point: 0.0 if point[2] > 0 else -np.inf,
    )
    true = np.log(np.i0(4) / np.sqrt(2) / 2)
    assert_evidence(layg.Run(likelihood, metropolis(ess=3000)).sample(seed=1).summary, true, 0.04)


@pytest.mark.slow
def test_the_errors_are_honest_over_many_seeds():
    scores = []
    for seed in range(30):
        evidence = layg.Run(normal(), metropolis()).sample(seed=seed).summary["log_evidence"]
        scores.append((evidence["value"] - TRUE) / evidence["error"])
    assert abs(np.mean(scores)) < 4 / np.sqrt(30)
    assert 0.5 < np.std(scores) < 1.5


@pytest.mark.parametrize("explore", [False, True])
def test_the_table_and_the_report_say_whether_it_is_only_of_the_start(explore, tmp_path, capsys):
    run = layg.Run(normal(), metropolis(), layg.Learning(explore=explore))
    summary = run.sample(tmp_path, seed=1).summary
    show_result(summary, tmp_path)
    line = next(own for own in capsys.readouterr().out.splitlines() if own.startswith("ln Z"))
    assert float(line.split()[2]) == pytest.approx(TRUE, abs=0.1)
    assert ("near the start" in line) != explore
    assert line.removeprefix("ln Z").strip() in write_report([tmp_path]).read_text("utf-8")
