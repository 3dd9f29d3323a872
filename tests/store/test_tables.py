"""`layg store import` and `export`, on tables as people save them."""

import csv

import numpy as np
import pytest
from typer.testing import CliRunner

import layg
from layg._cli.main import app
from tests.curve import NOISE, curve, decay
from tests.runs import metropolis

TABLE = "height,rate,output_0,output_1\n1.5,0.25,-3.5,1e-05\n2.5,0.75,1234.5,0.125\n"
INPUTS, OUTPUTS = [[1.5, 0.25], [2.5, 0.75]], [[-3.5, 1e-5], [1234.5, 0.125]]
SEMICOLONS = TABLE.replace(",", ";")


def store(*arguments, status=0):
    result = CliRunner().invoke(app, ["store", *map(str, arguments)])
    assert result.exit_code == status, result.output
    return result.output


def bring(folder, content, *options, status=0):
    (path := folder / "t.csv").write_bytes(content.encode() if type(content) is str else content)
    options = options or ("--parameters", "height,rate")
    return store("import", path, folder / "store", *options, status=status)


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        SEMICOLONS,
        SEMICOLONS.replace(".", ","),
        SEMICOLONS.replace(".", ",").replace("1234", "1.234"),
        TABLE.replace("1234.5", '"1,234.5"'),
        TABLE.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        "# " + TABLE.replace(",", "  ").replace("1e-05", "1.0D-05"),
        TABLE.upper().replace("RATE", "Rate (1/s)").encode("utf-8-sig"),
        "Runs of March, 2 in all,,\n\n" + TABLE.replace("\n2.5", "\n,,,\n\n2.5"),
        TABLE.replace("\n", "\nm,1/s,-,-\n", 1),
        TABLE.replace("\n", ",done\n").replace("done", "Remarks", 1),
        "output_1,rate,output_0,height\n1e-05,0.25,-3.5,1.5\n0.125,0.75,1234.5,2.5",
    ],
)
def test_every_way_of_saving_gives_the_same_store(tmp_path, content):
    bring(tmp_path, content)
    found = layg.Store(tmp_path / "store")
    assert [part.tolist() for part in found.read()] == [INPUTS, OUTPUTS]
    assert found.names == ["height", "rate"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TABLE + "3,4,n/a,5\n", "line 4: output_0 is 'n/a'"),
        (TABLE + "3,4,,5\n", "line 4: output_0 is empty"),
        (TABLE + "3,4,5\n", "line 4: it has 3 cells"),
        (TABLE + "#DIV/0!,4,5,6\n", "line 4: height is '#DIV/0!'"),
        (TABLE + "3,4,5,nan\n", "line 4"),
        (TABLE + "1.5,0.25,7,8\n", "line 4: it has the parameters of line 2"),
        (TABLE.replace("rate", "rte"), "Did you mean 'rte'"),
        ("height;rate;flux\n1,250;2;3\n", "--decimal"),
        (b"PK\x03\x04", "Save it as CSV"),
        ("", "holds no table"),
    ],
)
def test_a_bad_table_is_explained_and_nothing_is_imported(tmp_path, content, message):
    assert message in bring(tmp_path, content, status=2)
    assert not list(tmp_path.glob("store/*"))


def test_export_keeps_every_digit_and_importing_twice_adds_nothing(tmp_path):
    inputs, outputs = np.random.default_rng(0).normal(size=(2, 5, 2)) ** 9
    layg.Store(tmp_path / "old").add(inputs, outputs, ["a, b", "c"])
    store("export", tmp_path / "old", path := tmp_path / "t.csv")
    assert "--force" in store("export", tmp_path / "old", path, status=2)
    assert "Imported 5" in store("import", path, tmp_path / "new")
    assert "5 were known" in store("import", path, tmp_path / "new")
    found = layg.Store(tmp_path / "new")
    assert np.array_equal(found.read(), [inputs, outputs])
    assert found.names == ["a, b", "c"]


@pytest.mark.parametrize(
    "names",
    [["=1+1", "+a", "-b"], ["#n", "@c", "'=d"], ["output_7", "'e", '=f,"g"'], ["1", " =h", "a;b"]],
)
def test_a_name_is_no_formula_and_comes_back_as_it_was(tmp_path, names):
    inputs, outputs = np.random.default_rng(0).normal(size=(2, 5, 3))
    layg.Store(tmp_path / "old").add(inputs, outputs, names)
    store("export", tmp_path / "old", path := tmp_path / "t.csv")
    header = next(csv.reader(path.read_text().splitlines()))
    assert not any(cell.strip().startswith(tuple("=+-@")) for cell in header)
    assert "5 were known" in store("import", path, tmp_path / "old")
    store("import", path, tmp_path / "new")
    found = layg.Store(tmp_path / "new")
    assert np.array_equal(found.read(), [inputs, outputs])
    assert found.names == names


def run_on_printed(folder, digits, noise=NOISE):
    inputs = np.random.default_rng(0).uniform([1.7, 0.55], [2.3, 0.85], (60, 2))
    table = np.hstack([inputs, [curve(point) for point in inputs]])
    header = " ".join(["height", "rate", *(f"t{i}" for i in range(40))])
    np.savetxt(folder / "t.txt", table, f"%.{digits}g", header=header)
    store("import", folder / "t.txt", folder / "store", "--parameters", "height,rate")
    data = curve([2, 0.7])
    likelihood = decay(log_likelihood=lambda y, _: -0.5 * np.sum(((y - data) / noise) ** 2))
    learning = layg.Learning(store=folder / "store")
    return layg.Run(likelihood, metropolis(), learning).sample(seed=1)


def test_rounding_that_is_small_beside_the_errors_is_accepted(tmp_path):
    result = run_on_printed(tmp_path, 5)
    assert result.trusted
    assert result.summary["calls"]["exact"] < 25


def test_rounding_that_would_matter_is_refused(tmp_path):
    with pytest.raises(layg.InputError, match="more digits"):
        run_on_printed(tmp_path, 3, noise=0.002)
