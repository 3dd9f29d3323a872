"""Names and labels in the LaTeX table, in GetDist's files and in the figures."""

import re

import pytest
from getdist.paramnames import ParamInfo
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.mathtext import MathTextParser

from layg._report.style import name_or_label
from layg._results.text.labels import as_math, for_getdist, without_packages

LABELS = {
    r"\Omega_\mathrm{b} h^2": r"\Omega_\mathrm{b} h^2",
    r"$\tau$": r"\tau",
    "f [%]": r"f [\%]",
    r"10\% R&D #1": r"10\% R\&D \#1",
    "$H_0$ [km/s]": r"H_0\mathrm{\ [km/s]}",
    "$v$ [m s^{-1}]": r"v\mathrm{\ [m\ s^{-1}]}",
    "cost [$]": r"cost [\mathdollar{}]",
    r"\frac{a": r"\mathrm{\backslash{}frac\{a}",
    "a_b_c": r"\mathrm{a\_b\_c}",
    "x^": r"\mathrm{x\hat{\ }}",
    r"a\\b": r"\mathrm{a\backslash{}\backslash{}b}",
    r"A_\text{a_b}": r"A_\textrm{a\_{}b}",
    "Ω_m é²": r"{\Omega}_m {\acute{e}}{^{{2}}}",
}


@pytest.mark.parametrize("label", LABELS)
def test_a_label_stays_text(label):
    assert without_packages(as_math("name", label)) == LABELS[label]
    read = ParamInfo(f"name\t{for_getdist('name', label)}")
    assert (read.label, read.comment) == (for_getdist("name", label), "")
    for text in (read.latexLabel(), name_or_label("name", label)):
        MathTextParser("path").parse(text)


def test_a_figure_keeps_a_label_with_words_and_marks():
    assert name_or_label("h", "$H_0$ [%]") == r"$H_0\mathrm{\ [\%]}$"


@given(*[st.text("a\\{}$%&#_^~ é∞质", min_size=1, max_size=8)] * 2)
def test_no_text_can_end_a_cell_or_a_row(name, label):
    for math in (as_math(name, None), as_math(name, label)):
        spelled = without_packages(math)
        assert spelled.isascii()
        bare = re.sub(r"\\[^\\]", "", spelled)
        assert not re.search(r"[\\%&#$]", bare)
        assert bare.count("{") == bare.count("}")
