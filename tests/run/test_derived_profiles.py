"""Profiles of derived parameters, against closed forms and SciPy's SLSQP on the exact model."""

import math

import numpy as np
import pytest
import scipy.optimize

import layg
from layg import plots
from layg._cli.fit_closing import show_best_fit, show_profile
from layg._report import profiles
from layg._results.saved_profiles import read_profile
from tests.curve import decay, score
from tests.run.test_best_fit import STRETCHED, highest, model, stretched

CENTRE = np.array([0.3, -0.2])


def plane(derived, value=-1, low=-10):
    """A unit Gaussian in two parameters. The likelihood never reads the theory's third output."""
    return layg.SplitLikelihood(
        [
            layg.Parameter("a", (low, 10), start=1.5, width=1),
            layg.Parameter("b", (-10, 10), start=0.5, width=1),
        ],
        lambda x: np.append(x, derived(*x)),
        lambda output, _: -0.5 * np.sum((output[:2] - CENTRE) ** 2),
        derived=[layg.Derived("g", value)],
    )


def constrained(log_likelihood, derived, value, starts):
    """The highest of SciPy's maxima."""
    held = {"type": "eq", "fun": lambda x: derived(x) - value}
    fits = [
        scipy.optimize.minimize(lambda x: -log_likelihood(x), x, method="SLSQP", constraints=held)
        for x in starts
    ]
    return max(-fit.fun for fit in fits if fit.success)


def test_a_sum_has_the_profile_and_the_intervals_of_a_gaussian():
    values, mean, sd = np.array([11, -12, 2.5]), 3 * 0.3 - 4 * 0.2, 5
    found = layg.Run(plane(lambda a, b: 3 * a + 4 * b)).profile("g", values, seed=1)
    assert found.trusted
    assert not found.notes
    assert found.log_likelihood == pytest.approx(-0.5 * ((values - mean) / sd) ** 2, abs=0.01)
    assert found.derived["g"] == pytest.approx(3 * found.points["a"] + 4 * found.points["b"])
    assert found.derived["g"] == pytest.approx(values, abs=0.02 * sd)
    assert found.interval_68 == pytest.approx([mean - sd, mean + sd], abs=0.01 * sd)
    assert found.interval_95 == pytest.approx([mean - 1.96 * sd, mean + 1.96 * sd], abs=0.01 * sd)


@pytest.mark.parametrize(
    ("derived", "values"),
    [
        (lambda a, b: a + 0.4 * np.sin(2 * b) + 0.3 * a * b, [-2, -0.5, 1, 2.5]),
        (lambda a, b: a * b, [-4, -1, 1, 4]),
    ],
)
def test_a_curved_output_that_the_likelihood_ignores_is_held_on_its_best_branch(derived, values):
    found = layg.Run(plane(derived)).profile("g", values, seed=1)
    starts = 2 * np.random.default_rng(0).standard_normal((12, 2))
    expected = [
        constrained(lambda x: -0.5 * np.sum((x - CENTRE) ** 2), lambda x: derived(*x), own, starts)
        for own in values
    ]
    assert found.trusted
    assert found.log_likelihood == pytest.approx(expected, abs=0.05)


class Deriving:
    """Its derived value needs both slow and fast parameters, and comes with a score."""

    parameters, derived = STRETCHED, (layg.Derived("other", 0), layg.Derived("g", 1))
    theory, log_likelihood = staticmethod(stretched), staticmethod(score)

    def derive(self, outputs, points):
        return np.column_stack([points[:, 0], outputs[:, 20] + 3 * points[:, 3]])

    def score_and_derive(self, outputs, points):
        return np.array([*map(score, outputs, points[:, 3:])]), self.derive(outputs, points)


def test_one_that_the_likelihood_derives_costs_about_as_much_as_a_sampled_one():
    def derived(x):
        return stretched(x)[20] + 3 * x[3]

    sampled = layg.Run(model()).profile("power", [0.9, 1, 1.1], seed=1)
    best = np.array([*sampled.best.point.values()])
    values = derived(best) + np.array([-0.1, 0.03, 0.1])
    found = layg.Run(Deriving()).profile("g", values, seed=1)
    expected = [
        constrained(lambda x: score(stretched(x), x[3:]), derived, own, [best]) for own in values
    ]
    assert found.trusted
    assert found.delta_chi2.max() > 2
    assert found.log_likelihood == pytest.approx(expected, abs=0.05)
    assert found.exact_calls <= sampled.exact_calls + 3


def test_one_that_is_undefined_at_the_best_fit():
    likelihood = plane(lambda a, b: 0, lambda output, point: math.sqrt(output[0] - 0.8))
    found = layg.Run(likelihood).profile("g", [0.3, 0.6, 1, 1.5], seed=1)
    assert found.trusted
    assert found.log_likelihood == pytest.approx(-0.5 * (found.values**2 + 0.5) ** 2, abs=0.05)
    assert found.interval_68 == pytest.approx([None, 0.5**0.5], abs=0.02)


@pytest.mark.parametrize(
    ("derived", "values", "nearest"),
    [(lambda a, b: 3.0, [2, 3], "3"), (lambda a, b: a + 11, [0, 11.3], "1")],
)
def test_a_value_out_of_reach_is_reported(derived, values, nearest):
    with pytest.warns(layg.TrustWarning, match=f"g = {values[0]}: no point.*gave {nearest}\\."):
        found = layg.Run(plane(derived)).profile("g", values, seed=1)
    assert found.confirmed.tolist() == [False, True]
    assert found.log_likelihood == pytest.approx([-np.inf, 0], abs=0.02)


def test_a_value_that_the_budget_does_not_reach_has_no_number():
    calls = layg.Run(plane(np.add)).profile("g", [0.1], seed=1).exact_calls
    run = layg.Run(plane(np.add), learning=layg.Learning(max_exact_calls=calls - 1))
    with pytest.warns(layg.TrustWarning, match="budget"):
        found = run.profile("g", [-3, 3], seed=1)
    assert found.log_likelihood.tolist() == [-np.inf, -np.inf]


@pytest.mark.parametrize(("name", "scale"), [("a", 1), ("g", 2)])
def test_a_best_fit_on_a_bound_is_noted_everywhere(name, scale, tmp_path, capsys):
    run = layg.Run(plane(lambda a, b: 2 * a, low=1))
    found = run.profile(name, scale * np.array([1.4, 2, 3]), tmp_path, seed=1)
    assert (found.on_bound, found.best.on_bounds) == ("lower", {"a": "lower"})
    for interval, level in ((found.interval_68, 1), (found.interval_95, 3.841)):
        assert interval == pytest.approx([None, scale * (0.3 + (0.49 + level) ** 0.5)], abs=0.02)
    show_profile(found, "figure")
    saved = read_profile(tmp_path / f"profile_{name}.json")
    page = "".join(profiles.section(tmp_path, "", lambda _, figure: figure.axes[0].get_title()))
    for text in (str(found), capsys.readouterr().out, str(saved), page):
        assert "Feldman" in text
        assert "runs into the prior" in text
    assert f"lower bound of {name}" in plots.profile(found).axes[0].get_title()
    show_best_fit(found.best, "folder")
    assert "lies on the lower bound of a" in capsys.readouterr().out


def test_a_bound_or_a_wall_of_another_parameter_is_noted():
    found = layg.Run(plane(np.add, low=1)).profile("b", [-3, 0, 3], seed=1)
    assert found.on_bound is None
    assert ["lower bound of a" in text for text in found.notes] == [True]
    assert not layg.Run(plane(np.add, low=0)).best_fit(seed=1).on_bounds
    walled = decay(log_prior=lambda x: 0 if x[1] < 0.6 else -np.inf)
    assert layg.Run(walled).best_fit(seed=1).on_bounds == {"rate": "edge"}


def test_a_budget_of_nothing_gives_the_emulators_maxima(tmp_path):
    layg.Run(model()).profile("power", [0.85, 0.95, 1.05, 1.15], tmp_path, seed=1)
    calls, learning = [], layg.Learning(max_exact_calls=0)
    absent = decay(None, parameters=STRETCHED, derived=[layg.Derived("g", lambda _, x: 2 * x[2])])
    with pytest.warns(layg.TrustWarning, match="theory has not confirmed"):
        fit = layg.Run(model(calls), learning=learning).best_fit(tmp_path, ignore_prior=True)
    assert fit.log_likelihood == pytest.approx(highest(), abs=0.02)
    assert not (fit.trusted or calls)
    for name, scale in (("power", 1), ("g", 2)):
        with pytest.warns(layg.TrustWarning, match="too few results near there"):
            found = layg.Run(absent, learning=learning).profile(
                name, scale * np.array([0.9, 1.1, 2.9]), tmp_path, seed=1
            )
        expected = [highest(power=0.9), highest(power=1.1), -np.inf]
        assert found.log_likelihood == pytest.approx(expected, abs=0.05)
        assert not found.confirmed.any()
    with pytest.raises(layg.InputError, match="needs a store"):
        layg.Run(absent, learning=learning).best_fit()
