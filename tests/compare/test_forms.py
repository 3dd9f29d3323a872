"""The table as text, LaTeX and HTML, and the triangle."""

import html
import itertools
import re
import shutil
import subprocess

import numpy as np
import pytest

import layg
from layg import plots
from layg._report.style import COLOURS
from tests.compare.posteriors import draws, result, simple

AWKWARD = [
    "<script>alert(1)</script>",
    r"50% & #1_a^b ~ {\ $",
    "ΛCDM + café",
    r"$w_0w_a$CDM",
    "two\nlines",
    r"$\frac{broken$",
]


def test_an_untrusted_run_is_marked_wherever_it_is_named(tmp_path):
    bad = simple("x", "p", trusted=False, problems=["The chains stuck."])
    found = layg.compare({"rough": bad, "other": simple("xw", "p"), "more": simple("x", "pq")})
    assert [row["trusted"] for row in found.rows] == [False, True, True]
    assert all("The chains stuck." in row["notes"][0] for row in found.rows)
    typeset = re.sub(r"(?m)^%.*", "", found.to_latex())
    for text in (str(found), typeset, found._repr_html_()):
        names = re.findall(r"rough( \(NOT TRUSTED\))?", " ".join(text.split()))
        assert len(names) >= 3 and all(names)
    assert "rough cannot be trusted." in found.save(tmp_path).read_text("utf-8")
    legend = plots.triangle(simple(), bad, legend=["$w$CDM", "b"]).legends[0]
    assert [text.get_text() for text in legend.texts] == ["$w$CDM", "b (NOT TRUSTED)"]


@pytest.fixture(scope="module")
def awkward():
    names = ["a_b%", "<b>"]
    return layg.compare({label: simple(names, label[:1]) for label in AWKWARD})


def test_labels_stay_text_in_the_page(awkward, tmp_path):
    page = awkward.save(tmp_path).read_text("utf-8")
    for text in (page, awkward._repr_html_()):
        assert html.escape(AWKWARD[0]) in text
        assert not re.search("<(script|b|link)[ >]", text)
    assert re.findall('(?:src|href)="(.{15})', page) == ["data:image/png;"]


def test_labels_break_no_latex(awkward, tmp_path):
    lines = [line for line in awkward.to_latex().splitlines() if line.endswith(r"\\")]
    for line in lines:
        bare = re.sub(r"\\[^A-Za-z]", "", line)
        assert bare.count("&") == len(AWKWARD) and bare.count("{") == bare.count("}")
        assert line.isascii() and not set(bare) & set("%#") and bare.count("$") % 2 == 0
    assert "$w_0w_a$CDM" in lines[0]
    if shutil.which("pdflatex"):
        text = rf"\documentclass{{article}}\begin{{document}}{awkward.to_latex()}\end{{document}}"
        (tmp_path / "paper.tex").write_text(text, "utf-8")
        command = ["pdflatex", "-interaction=nonstopmode", "paper.tex"]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)


def test_many_runs_fit_a_narrow_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    runs = {f"model_{n}": result(draws({"x": 100.5 + n}, [1e-4], size=500)) for n in range(12)}
    lines = str(layg.compare(runs)).splitlines()
    assert max(map(len, lines)) <= 80
    limits = " ".join(line for line in lines if line.startswith("x ") and "σ" not in line)
    medians = np.array(re.findall(r"\b1\d\d\.\d+", limits), float)
    assert medians == pytest.approx(100.5 + np.arange(12), abs=0.01)


def test_one_run_alone_has_only_its_limits():
    run = result(draws({"x": 2.1e-9, "y": 0}, [9e-22, 1]))
    found = layg.compare([run], names=["x"])
    assert "(2.100 ± 0.030)e-9" in str(found) and "ln B" not in str(found)
    assert "$y$" not in found.to_latex() and "$y$" in found.to_latex(["y"])
    assert found.rows[0]["reference"] is None


@pytest.mark.parametrize("order", list(itertools.permutations(["x", "xw", "z"]))[::2])
def test_a_triangle_leaves_a_run_out_of_the_panels_that_it_lacks(order):
    figure = plots.triangle(*map(simple, order))
    names = list(dict.fromkeys("".join(order)))
    pairs = itertools.combinations_with_replacement(names, 2)
    for axes, (across, up) in zip(figure.axes, pairs, strict=True):
        having = [n for n, own in enumerate(order) if across in own and up in own]
        if across == up:
            assert [line.get_color() for line in axes.lines] == [COLOURS[n] for n in having]
        assert bool(axes.collections) == (across != up and bool(having)) and not axes.texts
    with pytest.raises(layg.InputError, match="Unknown parameter"):
        plots.triangle(*map(simple, order), names=["x", "q"])
