"""Labelled, complex and whole outputs come back as they went in, through JSON too."""

import datetime
import json
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from layg._model.structure import Misshapen, Structure

X = np.array([0.5, -1.25, 3.0])
DAYS = pd.date_range("2024-03-30", periods=3, tz="Europe/Paris", name="day")
INDEXES = {
    "text": pd.Index(["weir", "mill", "ford"], name="gauge"),
    "range": pd.RangeIndex(2, 8, 2),
    "floats": pd.Index([0.1, np.nan, np.inf]),
    "twice": pd.Index(["a", "b", "a"]),
    "mixed": pd.Index(["a", 1, ("b", 2.5)], tupleize_cols=False),
    "zoned": DAYS,
    "offset": pd.date_range(
        "2024-03-30", periods=3, tz=datetime.timezone(datetime.timedelta(hours=-3.5))
    ),
    "gaps": pd.DatetimeIndex(["2020-01-01 00:00:00.000000001", None, "1999-05-05"]),
    "dates": pd.Index(DAYS.date),
    "durations": pd.to_timedelta([1, 2, 5], unit="h"),
    "periods": pd.period_range("2020Q1", periods=3, freq="Q"),
    "categories": pd.CategoricalIndex(["lo", "hi", "lo"], ["lo", "mid", "hi"], ordered=True),
    "bins": pd.IntervalIndex.from_breaks([0, 0.5, 1, 4], closed="left"),
    "cut": pd.CategoricalIndex(pd.cut([1, 5, 9], 3)),
    "nullable": pd.Index([1, None, 3], dtype="Int64"),
    "levels": pd.MultiIndex.from_arrays([DAYS, ["u", "v", "u"]], names=["day", None]),
}


def remarked(item):
    item.attrs = {"unit": "m", "range": np.array([0, 1.5]), "since": pd.Timestamp("2020-01-01")}
    return item


def table():
    columns = {"level": X, "count": [1, 2, 3], "use": X > 0, "z": X * 1j, "name": list("abc")}
    columns |= {"when": DAYS, "kind": pd.Categorical([1, 2, 1])}
    return remarked(pd.DataFrame(columns, INDEXES["text"]))


def cube():
    coords = {"day": DAYS, "band": ["g", "r"], "depth": ("day", X, {"unit": "m"}), "run": 7}
    return remarked(xr.DataArray(np.outer(X, [1, 2]), coords, ("day", "band"), "flux"))


OUTPUTS = {
    **{name: pd.Series(X, index, name="level") for name, index in INDEXES.items()},
    "complex series": remarked(pd.Series(X + 2j, name=("a", 1))),
    "frame": pd.DataFrame(np.outer(X, X), INDEXES["levels"], INDEXES["twice"]),
    "table": table(),
    "cube": cube(),
    "no coordinates": xr.DataArray(X * 1j, dims="point"),
    "scalar cube": cube()[0, 0],
    "stacked": cube().stack(both=("day", "band")),
    "binned": xr.DataArray(X, {"bin": INDEXES["bins"]}, "bin"),
    "dataset": remarked(xr.Dataset({"flux": cube(), "n": 3, "tag": ("band", ["x", "y"])})),
    "complex": np.outer(X, [1j, 2 - 1j]),
    "complex number": np.complex128(1 - 2j),
    "masked complex": np.ma.array(X * (1 + 2j), mask=[False, True, False]),
    "flags": X > 0,
    "nested": {"a": [pd.Series(X), (1j, cube())], "rows": np.array([2, 0]), "n": 4},
}


def assert_same(found, wanted):
    if isinstance(wanted, pd.Series | pd.DataFrame):
        series = isinstance(wanted, pd.Series)
        check = pd.testing.assert_series_equal if series else pd.testing.assert_frame_equal
        check(found, wanted, check_exact=True, check_index_type=True)
        assert repr(found.attrs) == repr(wanted.attrs)
    elif isinstance(wanted, xr.DataArray | xr.Dataset):
        xr.testing.assert_identical(found, wanted)
        assert all(
            found[name].dtype == wanted[name].dtype
            for name in wanted.indexes
            if name in wanted.dims
        )
    elif isinstance(wanted, dict | list | tuple):
        assert type(found) is type(wanted)
        for key in wanted if isinstance(wanted, dict) else range(len(wanted)):
            assert_same(found[key], wanted[key])
    else:
        assert np.asarray(found).dtype == np.asarray(wanted).dtype
        assert np.ma.array(found).tolist() == np.ma.array(wanted).tolist()


def saved(output):
    structure = Structure.of(output)
    assert not structure.losses()
    return Structure(json.loads(json.dumps(structure.root, allow_nan=False)))


@pytest.mark.parametrize("name", OUTPUTS)
def test_an_output_comes_back_as_it_went_in(name):
    structure = saved(output := OUTPUTS[name])
    values = structure.flatten(output)
    assert_same(structure.restore(values.copy()), output)
    assert_same(pickle.loads(pickle.dumps(structure)).restore(values.copy()), output)
    assert len(structure.places(0)) == len(values) and not structure.losses()

    batch = np.array([values, values])
    assert Structure.of(both := structure.restore(batch)).flatten(both).size == batch.size
    bare = structure.bare()
    assert bare.flatten(bare.restore(values)) == pytest.approx(values)


def test_a_batch_has_a_row_for_each_point():
    def twice(output):
        structure = saved(output)
        return structure.restore(np.outer([1, 2], structure.flatten(output)))

    rows = twice(OUTPUTS["zoned"])
    assert rows.index.name == "point" and rows[DAYS[1]].tolist() == [-1.25, -2.5]
    frame = twice(table())
    assert_same(frame.loc[0], table())
    assert frame.loc[(1, "ford"), ["level", "count", "z", "name"]].tolist() == [6, 6, 6j, "c"]
    cubes = twice(cube())
    assert cubes.dims == ("point", "day", "band")
    assert_same(cubes[0], cube())
    assert twice(OUTPUTS["dataset"])["flux"].sel(band="r")[1].values.tolist() == list(4 * X)
    assert twice(OUTPUTS["no coordinates"]).dims == ("point_", "point")


def test_whole_numbers_are_floats_only_between_whole_values():
    structure = saved({"counts": np.array([3, 4]), "on": True})
    assert_same(
        structure.restore(np.array([3 + 1e-15, 5, 0.9])), {"counts": np.r_[3, 5], "on": True}
    )
    assert structure.restore(np.array([3.5, 5, 1]))["counts"].tolist() == [3.5, 5]
    assert structure.restore(np.array([0, 0, 0.1]), typed=False)["on"] == 0.1


def test_altering_an_output_changes_no_later_one():
    def make():
        return [remarked(pd.Series(X, INDEXES["levels"].copy())), table(), cube()]

    structure = saved(make())
    values = structure.flatten(make())
    series, frame, array = structure.restore(values.copy())
    series.index.names, frame.index.name, frame.columns.name = ["p", "q"], "r", "s"
    series.attrs["range"][0] = array.attrs["range"][0] = 9
    series.iloc[0] = 7
    frame.loc["weir", ["name", "level"]] = "x", 0
    array["depth"].values[:] = 0
    array["depth"].attrs["unit"] = "km"
    array.indexes["band"].name = "colour"
    assert_same(structure.restore(values.copy()), make())
    assert structure.flatten(make()) == pytest.approx(values)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("text", lambda s: s.sort_index(), "label 0 is 'ford', and was 'weir'"),
        ("text", lambda s: s.to_numpy(), "was a Series"),
        ("zoned", lambda s: s.tz_convert("UTC"), "index"),
        ("floats", lambda s: s.set_axis(s.index + 1e-9), "index"),
        ("table", lambda f: f.iloc[:, ::-1], "columns"),
        ("table", lambda f: f.assign(name=list("cba")), "'name'"),
        ("table", lambda f: f.assign(level=X * 1j), "was real"),
        ("cube", lambda c: c.T, "dimensions"),
        ("cube", lambda c: c.sel(band=["r", "g"]), "coordinate 'band'"),
        ("dataset", lambda d: d.rename(flux="power"), "variables"),
    ],
)
def test_labels_that_change_are_refused(name, change, message):
    with pytest.raises(Misshapen, match=message):
        saved(OUTPUTS[name]).flatten(change(OUTPUTS[name]))


def test_remarks_that_change_are_dropped_and_never_stale():
    structure = saved(cube())
    values = structure.flatten(cube().assign_coords(run=8).assign_attrs(unit="km"))
    restored = structure.restore(values)
    assert list(restored.attrs) == ["range", "since"]
    assert set(restored.coords) == {"day", "band", "depth"} and structure.losses()
