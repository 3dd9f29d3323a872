"""Which runs are set against which, and what is said of it."""

import json

import numpy as np
import pytest

import layg
from tests.compare.posteriors import simple


def references(*runs):
    return [row["reference"] for row in layg.compare(dict(zip("abcd", runs, strict=False))).rows]


def test_a_grid_sets_models_against_models_and_data_against_data():
    runs = {
        f"{model} {len(data)}": simple(model, data)
        for model, data in [("x", "p"), ("xw", "pq"), ("xw", "p"), ("x", "pq")]
    }
    rows = layg.compare(runs).rows
    assert [row["reference"] for row in rows] == ["x 1", "xw 2", "x 1", "xw 2"]
    assert [list(row["shifts"]) for row in rows] == [[], ["xw 1"], [], ["x 1"]]
    assert json.loads(json.dumps(rows, allow_nan=False)) == rows


def test_different_data_get_no_bayes_factor():
    found = layg.compare([simple("x", "p"), simple("y", "q")])
    for row in found.rows:
        assert row["log_bayes_factor"] is row["delta_chi2"] is None
    assert "no Bayes factor" in " ".join(str(found).split())
    assert r"\ln B" not in found.to_latex()
    assert "no parameter varies in both" in found.rows[1]["notes"][-1]


def test_data_are_known_by_their_digests_and_not_by_their_names():
    def named(name, digest):
        return simple(fit={"data": {name: digest}})

    assert references(named("p", "1"), named("q", "1"), named("p", "2")) == ["a", "a", None]


@pytest.mark.parametrize(
    ("first", "second", "said"),
    [
        ({"p": "1"}, {"p": "1", "q": "2"}, "A is p; B is p + q."),
        ({"p": "1", "q": "3"}, {"p": "2", "q": "3"}, "A is p (as in a) + q; B is p (as in c) + q."),
        ({"data": "1"}, {"data": "2"}, "A is the data of a and b; B is the data of c."),
        ({"0": "1", "1": "2"}, {"p": "1"}, "A is the data of a and b; B is p."),
    ],
)
def test_each_letter_is_explained_in_the_users_own_names(first, second, said):
    data = {"a": first, "b": first, "c": second}
    found = layg.compare({label: simple(fit={"data": own}) for label, own in data.items()})
    assert said in " ".join(str(found).split())


def test_unknown_data_are_assumed_the_same_only_where_that_is_possible():
    assert references(simple(), simple(data="p")) == ["a", "a"]
    assert references(simple(), simple(data="p"), simple(data="q"), simple()) == [
        *("a", None, None, "a")
    ]
    for data, said in ((None, True), ("p", False)):
        notes = layg.compare([simple(data="p"), simple(data=data)]).rows[1]["notes"]
        assert any("the same normalisation" in note for note in notes) == said


def test_columns_of_chi2_tell_the_data_of_an_older_run_apart():
    def older(*names):
        return simple(derived={f"chi2__{name}": np.arange(500.0) for name in names}, fit=None)

    runs = older("bao"), older("bao", "sn"), older("bao")
    assert references(*runs) == ["a", None, "a"]
    found = layg.compare(runs)
    assert found.rows[1]["shifts"]["run 1"]["data"] == "nested"
    assert "chi2__" not in str(found)


@pytest.mark.parametrize(
    ("entries", "said", "missing"),
    [
        ({"log_evidence": None}, "no ln Z for b", "log_bayes_factor"),
        ({"fit": None}, "No best ln L is recorded for b", "delta_chi2"),
        ({"fit": {"log_likelihood": -2, "maximum": None}}, "best sample of b", "delta_chi2_error"),
        ({"searched_near_start": ["x"]}, "near the start for b", None),
        (
            {"provenance": {"joint_prior": {"log_mass": None, "error": None}}},
            "joint prior of b",
            "normalised_log_bayes_factor",
        ),
        ({"provenance": None}, "earlier layg made b", None),
    ],
)
def test_what_a_run_lacks_is_said_whether_it_is_first_or_not(entries, said, missing):
    runs = {"a": simple(), "b": simple(**entries)}
    for order in ("ab", "ba"):
        found = layg.compare({label: runs[label] for label in order})
        assert any(said in note for note in found.rows[1]["notes"])
        assert said in " ".join(str(found).split())
        assert not missing or found.rows[1][missing] is None
    assert said not in str(layg.compare({"a": simple(), "b": simple()}).rows)
