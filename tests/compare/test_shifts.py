"""Shifts between data sets, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import layg
from tests.compare.posteriors import SIZE, draws, result, simple

# Four Monte Carlo errors of a shift of up to 4σ, with a variance that has fallen by half.
TOLERANCE = 4 * 5 / np.sqrt(SIZE)
MEANS = np.array([1.0, 5e-9]), np.array([2.5, 3e-9])
SCALES = np.outer([1, 1e-9], [1, 1e-9])
COVARIANCES = SCALES * [[1, 0.6], [0.6, 2]], SCALES * [[0.5, -0.3], [-0.3, 0.8]]


def run(means, covariance, data, seed):
    return result(draws(dict(zip("xy", means, strict=True)), covariance, seed), data)


def shifts(first, second):
    return layg.compare({"a": first, "b": second}).rows[1]["shifts"]["a"]


@pytest.mark.parametrize("relation", ["independent", "nested", "reversed", "unknown"])
def test_a_tension_is_the_same_from_two_data_sets_or_from_one_and_both(relation):
    difference, covariance = MEANS[1] - MEANS[0], sum(COVARIANCES)
    expected = stats.norm.isf(
        stats.chi2(2).sf(difference @ np.linalg.solve(covariance, difference)) / 2
    )
    known = relation != "unknown"
    first = run(MEANS[0], COVARIANCES[0], ["bao"] if known else None, 1)
    second = run(MEANS[1], COVARIANCES[1], ["sn"] if known else None, 2)
    if relation in ("nested", "reversed"):
        gain = COVARIANCES[0] @ np.linalg.inv(covariance)
        difference, covariance = gain @ difference, gain @ COVARIANCES[0]
        second = run(MEANS[0] + difference, COVARIANCES[0] - covariance, ["bao", "sn"], 2)
    if relation == "reversed":
        first, second, difference, relation = second, first, -difference, "nested"
    found = shifts(first, second)
    assert (found["data"], found["at_least"], found["rough"]) == (relation, [], [])
    each = difference / np.sqrt(np.diag(covariance))
    assert list(found["parameters"].values()) == pytest.approx(each, abs=TOLERANCE)
    assert found["together"]["sigma"] == pytest.approx(expected, abs=TOLERANCE)


@pytest.mark.parametrize("variance", [0.99, 1, 1.3])
def test_added_data_that_narrow_nothing_neither_make_nor_hide_a_tension(variance):
    first = result(draws({"x": 0, "y": 0}, [1, 1], 1), ["bao"])
    second = result(draws({"x": 0, "y": 2}, [variance, variance], 2), ["bao", "sn"])
    found = shifts(first, second)
    assert found["at_least"] == ["x", "y"] and found["together"]["at_least"]
    assert abs(found["parameters"]["x"]) < TOLERANCE
    assert 2 < found["parameters"]["y"] < 2 / np.sqrt(0.01)
    assert "σ or more" in str(layg.compare([first, second]))


def test_data_that_overlap_give_a_lower_bound():
    found = shifts(simple("x", ["cmb", "bao"]), simple("x", ["cmb", "sn"]))
    assert (found["data"], found["at_least"]) == ("overlapping", ["x"])


def test_an_angle_shifts_the_short_way_round():
    def around(mean, data, seed):
        drawn = draws({"angle": mean, "x": 0}, [25, 1], seed)
        facts = {"angle": {"periodic": True, "range": [0, 360]}}
        return result(drawn | {"angle": drawn["angle"] % 360}, data, facts=facts)

    found = shifts(around(355, ["bao"], 1), around(5, ["sn"], 2))
    assert found["parameters"]["angle"] == pytest.approx(10 / np.sqrt(50), abs=TOLERANCE)
    together = stats.norm.isf(stats.chi2(2).sf(2) / 2)
    assert found["together"]["sigma"] == pytest.approx(together, abs=TOLERANCE)


def test_constants_limits_and_derived_parameters():
    a, b = (draws({"x": mean, "y": 0, "mass": 0}, [1, 1, 1], mean) for mean in (1, 2))
    facts = {"mass": {"range": [0, 9]}}
    odd = {"fixed": np.ones(SIZE), "void": np.full(SIZE, np.nan)}
    first = result(a | {"mass": abs(a["mass"])}, ["bao"], odd, facts)
    second = result({"y": b["y"], "mass": abs(b["mass"])}, ["sn"], odd | {"x": b["x"]}, facts)
    found = shifts(first, second)
    assert set(found["parameters"]) == {"x", "y", "mass"}
    assert found["parameters"]["x"] == pytest.approx(1 / np.sqrt(2), abs=TOLERANCE)
    assert (found["rough"], found["together"]) == (["mass"], None)
    [line] = [own for own in str(layg.compare([first, second])).splitlines() if "(95%)" in own]
    assert float(line.split("<")[-1]) == pytest.approx(1.96, abs=0.1)


def test_a_parameter_that_the_data_do_not_constrain_dilutes_nothing():
    found = shifts(simple("xyz", ["bao"], unconstrained=["z"]), simple("xyz", ["sn"]))
    assert found["together"]["over"] == ["x", "y"]


def test_a_vast_shift_stays_finite():
    first, second = (run([far, 0], [1, 1], [str(far)], far) for far in (0, 1000))
    assert shifts(first, second)["together"]["sigma"] == pytest.approx(1000 / np.sqrt(2), rel=0.03)
