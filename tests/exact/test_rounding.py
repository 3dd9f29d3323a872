"""A program that is given few digits: what is stored and learned is what it saw."""

import numpy as np
import pytest
from scipy import stats

import layg
from layg._model.rounding import Rounding
from layg._parallel.workers import Workers
from layg._run.parts import Parts
from tests.runs import metropolis

MEANS = np.array([1.2344, -0.5676])


def echo(log, sd=0.01, form=".3f"):
    """Two normals. The program returns what it is given, and writes that to the log."""
    parameters = [
        layg.Parameter(name, (-3, 3), start=mean + 0.01, width=0.01)
        for name, mean in zip("ab", MEANS, strict=True)
    ]
    command = ["sh", "-c", f'echo {{a:{form}}} {{b:{form}}} | tee -a "$0"', log]
    return layg.SplitLikelihood(
        parameters, layg.Program(command), lambda seen, _: -0.5 * np.sum(((seen - MEANS) / sd) ** 2)
    )


@pytest.mark.parametrize("workers", [None, Workers(2)])
def test_points_that_round_alike_cost_one_call_and_are_all_found(tmp_path, workers):
    evaluator = Parts(echo(tmp_path / "log"), layg.Learning(), workers=workers).evaluator
    asked, table = np.array([[1.0001, -0.0002], [0.9998, 0.0003], [2.0004, 0.5]]), evaluator.table
    try:
        evaluator.prefetch(asked)
        assert [evaluator.fetch(point).tolist() for point in asked] == [[1, 0], [1, 0], [2, 0.5]]
    finally:
        evaluator.close()
    assert table.inputs.tolist() == table.outputs.tolist() == [[1, 0], [2, 0.5]]
    assert table.find(asked).tolist() == [0, 0, 1]
    assert evaluator.spent == len((tmp_path / "log").read_text().splitlines()) == 2


def test_the_store_holds_what_was_written_and_the_posterior_is_right(tmp_path):
    summary = layg.Run(echo(tmp_path / "log"), metropolis()).sample(tmp_path / "out", 1).summary
    inputs, outputs = layg.Store(tmp_path / "out/store").read()
    assert inputs.tolist() == outputs.tolist() == np.loadtxt(tmp_path / "log").tolist()
    tolerance = 4.5 / np.sqrt(summary["ess"]) + 0.05
    for name, mean in zip("ab", MEANS, strict=True):
        assert abs(summary["parameters"][name]["mean"] - mean) < tolerance * 0.01
        assert abs(summary["parameters"][name]["sd"] / 0.01 - 1) < tolerance


@pytest.mark.parametrize(
    ("prior", "form", "asked", "written"),
    [
        ((0, 1), ".2f", [0.004, 0.996, 1.234], [0, 1, 1.23]),
        ((0.001, 0.996), ".2f", [0.001, 0.0049, 0.996], [0.01, 0.01, 0.99]),
        (stats.lognorm(1), ".2f", [1e-300, 0.004], [0.01, 0.01]),
        ((-9.96e7, 1), ".1e", [-9.96e7, 0.1234], [-9.9e7, 0.12]),
    ],
)
def test_no_value_is_rounded_out_of_its_prior(prior, form, asked, written):
    rounding = Rounding([layg.Parameter("a", prior)], {"a": form})
    assert rounding.along(0, np.array(asked)).tolist() == written


def test_a_format_that_can_write_nothing_inside_the_prior_is_refused():
    with pytest.raises(layg.InputError, match="too coarse"):
        Rounding([layg.Parameter("a", (1e-9, 3e-9))], {"a": ".7f"})(np.array([2e-9]))


@pytest.mark.parametrize(("sd", "coarse"), [(0.003, False), (0.001, True)])
@pytest.mark.parametrize("shape", ["ridge", "two modes"])
def test_a_coarse_format_is_judged_by_the_narrowest_width(shape, sd, coarse):
    rng = np.random.default_rng(0)
    b = rng.standard_normal(4000) if shape == "ridge" else rng.choice([-1.0, 1.0], 4000)
    points = np.column_stack(
        [b + sd * rng.standard_normal(4000), b + rng.random(4000) * (shape != "ridge")]
    )

    def height(points):
        return -0.5 * ((np.abs(points[:, 0]) - 1) / sd) ** 2

    rounding = Rounding([layg.Parameter(name, (-9, 9)) for name in "ab"], {"a": ".3f"})
    samples = layg.Samples(points, np.ones(4000), np.zeros(4000))
    problems = rounding.problems(samples, None if shape == "ridge" else height)
    assert ["format of a" in text for text in problems] == [True] * coarse
