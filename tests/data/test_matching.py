"""Data meet the theory's output by key and by label, and mistakes are named."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import layg
from layg._model.model import Model
from layg._model.structure import Structure

PARAMETERS = [layg.Parameter("a", (0, 3), start=1), layg.Parameter("s", (0, 1), fast=True)]
SERIES = pd.Series([1.0, 2.0, 3.0, 4.0], index=list("wxyz"))
TABLE = pd.DataFrame({"u": [1.0, 2.0], "v": [3.0, 5.0]}, index=[0.1, 0.2])
CUBE = xr.DataArray(TABLE.to_numpy(), {"t": [0.1, 0.2], "band": ["u", "v"]}, ("t", "band"))


def score(output, data):
    """As a run does it, which must be what the likelihood gives for the output itself."""
    likelihood = layg.SplitLikelihood(PARAMETERS, np.sin, data)
    model, structure = Model(likelihood), Structure.of(output)
    model.adopt(structure)
    value = model.score(structure.flatten(output)[None], np.array([[1.0, 0.5]]))[0]
    assert likelihood.log_likelihood(output, np.array([0.5])) == pytest.approx(value)
    return value


def normal(residuals, sds):
    return pytest.approx(stats.norm(0, sds).logpdf(residuals).sum())


def test_a_series_and_its_errors_are_matched_by_label():
    values = pd.Series([4.3, np.nan, 2.1], index=["z", "absent", "x"])
    sds = pd.Series([0.1, 9, 0.2], index=["x", "w", "z"])
    assert score(SERIES, layg.Data(values, sds)) == normal([0.3, 0.1], [0.2, 0.1])
    assert score(SERIES.to_xarray(), layg.Data(values, sds)) == normal([0.3, 0.1], [0.2, 0.1])


def test_a_covariance_is_matched_by_label():
    matrix = pd.DataFrame([[1, 0.3], [0.3, 0.25]], index=["x", "z"], columns=["x", "z"])
    expected = stats.multivariate_normal([2, 4], matrix.to_numpy()).logpdf([2.1, 4.3])
    data = layg.Data(pd.Series({"z": 4.3, "x": 2.1}), covariance=matrix.iloc[:, ::-1])
    assert score(SERIES, data) == pytest.approx(expected)


def test_tables_and_cubes_are_matched_along_every_axis():
    offsets = np.array([[0.1, 0.2], [0.3, 0.4]])
    expected = normal(offsets, [1, 2])
    table, sds = (TABLE + offsets).iloc[::-1, ::-1], 0 * TABLE + [1, 2]
    assert score(TABLE.assign(kind="text"), layg.Data(table, sds)) == expected
    cube, sds = (CUBE + offsets).T[::-1], xr.DataArray([1, 2], {"band": ["u", "v"]}, "band")
    assert score(CUBE, layg.Data(cube, sds)) == expected


def test_each_key_has_data_of_its_own_and_others_need_none():
    output = {"spare": np.ones(3), "sn": {"low": SERIES}, "bao": np.array([[1.0, 2.0]]), "h": 0.7}
    data = {
        "h": layg.Data(0.8, 0.1),
        "bao": layg.Data(np.ma.array([[1.5, 0]], mask=[[0, 1]]), "s"),
        "sn": {"low": layg.Data(SERIES[::-1] + 1, 2)},
    }
    assert score(output, data) == normal([0.1, 0.5, 1, 1, 1, 1], [0.1, 0.5, 2, 2, 2, 2])
    assert score(TABLE, {"v": layg.Data([3, 4], 1)}) == normal([0, 1], 1)
    assert score((np.ones(2), np.zeros(1)), {1: layg.Data([2], 1)}) == normal([2], 1)


REPEATED = np.random.default_rng(0).normal(size=(2, 3))


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([1, 2], {}, "either sigma or covariance"),
        ([1, 2], {"sigma": 1, "covariance": np.eye(2)}, "either sigma or covariance"),
        ([1, 2], {"sigma": [1, -0.5]}, r"sigma must be positive.*-0\.5 stands at \[1\]"),
        ([1, 2], {"sigma": [1, np.nan]}, "sigma must be positive"),
        ([1, 2], {"sigma": 0}, "sigma must be positive"),
        ([1, 2], {"sigma": [1, 1, 1]}, r"shape \(3,\), but the data have \(2,\)"),
        ([1, 2], {"sigma": [[1], [1]]}, r"shape \(2, 1\)"),
        ([1, 2], {"sigma": np.eye(2)}, "given as covariance="),
        ([1, 2], {"covariance": [1, 1]}, "given as sigma="),
        ([1, 2], {"covariance": [[1, 0.5], [0, 1]]}, "not symmetric"),
        ([1, 2], {"covariance": [[1, 2], [2, 1]]}, "not positive definite"),
        ([1, 2, 3], {"covariance": REPEATED.T @ REPEATED}, "singular"),
        ([1, 2], {"covariance": [[1, 0], [0, -1]]}, "diagonal must be positive"),
        ([1, np.inf], {"sigma": 1}, "must be finite"),
        ([np.nan], {"sigma": 1}, "no value"),
        (["a"], {"sigma": 1}, "real numbers"),
        ([1j], {"sigma": 1}, "real numbers"),
        ({"a": [1]}, {"sigma": 1}, "one for each key"),
        ([1, 0], {"sigma": 1, "family": "lognormal"}, "must be positive"),
        ([1, 2.5], {"family": "poisson"}, "must be counts"),
        ([1, 2], {"family": "poisson", "sigma": 1}, "take no sigma"),
        ([1, 2], {"family": "student", "sigma": 1}, "needs dof"),
        ([1, 2], {"sigma": 1, "dof": 3}, "needs dof"),
        ([1, 2], {"family": "poison"}, "Did you mean 'poisson'"),
        (TABLE, {"sigma": pd.Series([1, 2], index=[0.1, 0.2])}, "is a Series"),
    ],
)
def test_bad_data_are_refused_at_once(values, options, message):
    with pytest.raises(layg.InputError, match=message):
        layg.Data(values, **options)


def test_a_covariance_of_unlike_units_is_sound():
    sds = np.array([1e-12, 1e9])
    assert layg.Data([0, 0], covariance=np.diag(sds**2))(sds) == normal(sds, sds)


@pytest.mark.parametrize(
    ("name", "message"), [("a", "must have fast=True"), ("ss", "Did you mean 's'"), ("o", "to -1")]
)
def test_the_parameter_that_sets_the_errors_is_checked(name, message):
    parameters = [*PARAMETERS, layg.Parameter("o", (-1, 1), fast=True)]
    with pytest.raises(layg.InputError, match=message):
        layg.SplitLikelihood(parameters, np.sin, layg.Data([1], name))


@pytest.mark.parametrize(
    ("output", "data", "message"),
    [
        (np.ones(3), layg.Data([1, 2], 1), r"shape \(3,\), but the data have \(2,\)"),
        (np.ones(2), layg.Data([[1], [2]], 1), r"shape \(2,\), but the data have \(2, 1\)"),
        (SERIES, layg.Data(pd.Series([1, 2, 3, 4]), 1), "lacks 4 of the data's labels: 0, 1, 2"),
        ({"bao": np.ones(2)}, {"sn": layg.Data([1, 2], 1)}, r"for 'sn'.*keys are \['bao'\]"),
        ({"bao": np.ones(2)}, layg.Data([1, 2], 1), r"has the keys \['bao'\]"),
        (np.ones(2), {"sn": layg.Data([1, 2], 1)}, "It is an array"),
        (np.ones(2) * 1j, layg.Data([1, 2], 1), "complex"),
        (np.ma.array([1.0, 2], mask=[0, 1]), layg.Data([1, 2], 1), "masked where"),
    ],
)
def test_an_output_that_does_not_match_costs_one_call_which_is_kept(
    output, data, message, tmp_path
):
    calls = []
    likelihood = layg.SplitLikelihood(PARAMETERS, lambda x: calls.append(x) or output, data)
    with pytest.raises(layg.InputError, match=message):
        layg.Run(likelihood).sample(tmp_path, seed=1)
    assert len(calls) == len(layg.Store(tmp_path / "store").read()[0]) == 1
