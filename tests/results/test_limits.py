"""Medians and intervals against known distributions, and the LaTeX table."""

import re

import numpy as np
import pytest
from scipy import stats

import layg
from layg._core.writing import plain
from layg._results.limits import LEVELS, limits
from layg._results.summary.moments import moments
from layg._results.text.latex import latex_table
from layg._results.text.numbers import limit_cells
from tests.runs import metropolis

COUNT = 40_000
TOLERANCE = 4.5 * 0.5 / np.sqrt(COUNT)  # of a share


def draws(distribution):
    return distribution.rvs(COUNT, random_state=1), np.ones(COUNT)


@pytest.mark.parametrize(
    ("distribution", "ends", "open_sides"),
    [
        (stats.norm(3, 2), [None, None], [False, False]),
        (stats.gamma(4), [0, None], [False, False]),
        (stats.expon(), [0, None], [True, False]),
        (stats.halfnorm(1e9, 1e-3), [1e9, 1e9 + 1], [True, False]),
        (stats.truncnorm(-9, 0), [-9, 0], [False, True]),
        (stats.uniform(), [0, 1], [False, False]),
    ],
)
def test_an_interval_holds_its_mass_and_is_open_at_a_bound(distribution, ends, open_sides):
    found = limits(*draws(distribution), {"range": ends})
    assert distribution.cdf(found["median"]) == pytest.approx(0.5, abs=TOLERANCE)
    for name, mass in LEVELS.items():
        assert np.isnan(found[name]).tolist() == open_sides
        shares = np.where(open_sides, [0, 1], distribution.cdf(found[name]))
        assert np.ptp(shares) == pytest.approx(mass, abs=TOLERANCE)


def test_weights_count_and_undefined_values_do_not():
    values = np.append(np.linspace(-7, 7, 20_001), np.nan)
    found = limits(values, np.nan_to_num(stats.norm.pdf(values), nan=50), {})
    assert found["interval_95"] == pytest.approx([-1.96, 1.96], abs=1e-3)


@pytest.mark.parametrize("centre", [2.0, 180.0, 359.0])
def test_an_angle_gets_circular_statistics(centre):
    values, weights = draws(stats.norm(centre, 10))
    found = limits(values % 360, weights, {"range": [0, 360], "periodic": True})
    expected = [centre, 10, centre, centre - 19.6, centre + 19.6]
    names = "circular_mean", "circular_sd", "median"
    # The error of a 2.5% quantile is 2.7 σ / √N.
    assert [*map(found.get, names), *found["interval_95"]] == pytest.approx(expected, abs=0.6)


def test_a_large_offset_costs_no_digits():
    values, weights = draws(stats.norm(0, 1e-4))
    found = moments(1126259462.4 + values, weights)
    assert found["mean"] - 1126259462.4 == pytest.approx(values.mean(), abs=1e-6)
    assert found["sd"] == pytest.approx(values.std(), rel=1e-3)


def test_a_run_gives_an_upper_limit_and_a_table(tmp_path):
    parameters = [
        layg.Parameter("mass", (0, 20), start=1, width=1, label=r"\Sigma m_\nu"),
        layg.Parameter("log_A", scipy_normal := stats.Normal(mu=3, sigma=1), start=3, width=1),
    ]
    likelihood = layg.SplitLikelihood(parameters, lambda x: x, lambda y, _: -0.5 * y[0] ** 2)
    result = layg.Run(likelihood, metropolis(ess=4000)).sample(tmp_path, seed=1)
    found, tolerance = result.summary["parameters"], 4.5 * np.sqrt(0.95 * 0.05 / 4000)
    low, high = found["mass"]["interval_95"]
    assert low is None
    assert stats.halfnorm.cdf(high) == pytest.approx(0.95, abs=tolerance)
    shares = scipy_normal.cdf(np.array(found["log_A"]["interval_95"]))
    assert shares == pytest.approx([0.025, 0.975], abs=tolerance)

    table = (tmp_path / "limits.tex").read_text()
    assert table == result.to_latex()
    assert r"$\Sigma m_\nu$ & $< " in table
    assert r"\mathrm{log\_A}" in result.to_latex(["log_A"])
    assert "&lt; " in result._repr_html_()


def test_the_table_rounds_and_warns():
    def row(median, *ends):
        facts = {"label": None, "median": median, "sd": ends[1] - median}
        return facts | {"interval_68": ends[:2], "interval_95": ends[2:]}

    parameters = {
        "h": row(0.67361, 0.66821, 0.67901, 0.66301, 0.68421),
        "w": row(-0.48, -0.65, -0.13, None, 0.021),
    }
    summary = {"trusted": False, "problems": ["Two\nlines."], "parameters": parameters}
    lines = latex_table(summary, ["h", "w"]).splitlines()
    assert lines[0] == "% NOT TRUSTED: Two lines."
    assert r"$h$ & $0.6736 \pm 0.0054$ & $0.674 \pm 0.011$ \\" in lines
    assert r"$w$ & $-0.48^{+0.35}_{-0.17}$ & $< 0.02$ \\" in lines


@pytest.mark.parametrize(
    ("distribution", "ends"),
    [
        (stats.loguniform(1e-12, 10), [1e-12, 10]),
        (stats.lognorm(5), [None, None]),
        (stats.gamma(0.1, scale=1e-9), [None, None]),
        (stats.beta(0.2, 0.2), [0, 1]),
    ],
)
def test_limits_that_span_decades_keep_their_digits(distribution, ends):
    values, weights = draws(distribution)
    facts = {"label": None, "range": ends}
    facts = plain(facts | moments(values, weights) | limits(values, weights, facts))
    row = latex_table({"trusted": True, "parameters": {"g": facts}}, ["g"]).splitlines()[-3]
    cells = re.sub(r" \\times 10\^\{(.*?)\}", r"e\1", row).split("&")[1:]
    for level, latex, text in zip(LEVELS, cells, limit_cells(facts)[3:], strict=True):
        expected = [end for end in facts[level] if end is not None]
        for cell, tolerance in ((latex, 0.05), (text, 0.005)):
            shown = list(map(float, re.findall(r"\d[\d.e+-]*", cell)))[-len(expected) :]
            assert shown == pytest.approx(expected, rel=tolerance, abs=0)
