"""Best fits and profiles, against SciPy's optimiser on the exact model."""

import json

import numpy as np
import pytest
import scipy.optimize
import scipy.stats

import layg
from layg import plots
from tests.curve import DATA, NOISE, PARAMETERS, TIMES, decay, score
from tests.runs import LAYG, contents, finish, metropolis, start

PRIOR = scipy.stats.norm(0.6, 0.05)
STRETCHED = [
    PARAMETERS[0],
    layg.Parameter("rate", PRIOR, start=0.6, width=0.1),
    layg.Parameter("power", (0.3, 3), start=1.2, width=0.1),
    layg.Parameter("offset", (-1, 1), fast=True),
]


def stretched(slow):
    return slow[0] * np.exp(-slow[1] * TIMES ** slow[2])


def model(calls=None):
    def theory(slow):
        if calls is not None:
            calls.append(slow)
        return stretched(slow)

    return decay(theory, parameters=STRETCHED, derived=[layg.Derived("last", -1)])


def highest(prior=False, **held):
    """The maximum of ln L, or of that plus the rate's prior."""
    free = [name not in held for name in (parameter.name for parameter in STRETCHED)]
    point = np.array([held.get(p.name, p.start or 0) for p in STRETCHED], dtype=float)

    def misfit(values):
        point[free] = values
        return -score(stretched(point), point[3:]) - prior * PRIOR.logpdf(point[1])

    return -scipy.optimize.minimize(misfit, point[free]).fun


@pytest.mark.parametrize("ignore_prior", [False, True])
def test_the_best_fit_is_exact_and_is_the_highest(ignore_prior):
    calls = []
    fit = layg.Run(model(calls)).best_fit(seed=1, ignore_prior=ignore_prior)
    point = np.array(list(fit.point.values()))
    assert fit.trusted
    assert fit.exact_calls == len(calls) <= 45
    assert fit.log_likelihood == score(stretched(point), point[3:])
    assert fit.derived == {"last": stretched(point)[-1]}
    prior = PRIOR.logpdf(point[1])
    assert fit.log_posterior == pytest.approx(fit.log_likelihood + prior - np.log(10 * 2.7 * 2))
    found = fit.log_likelihood + prior * (not ignore_prior)
    assert found == pytest.approx(highest(not ignore_prior), abs=0.01)


@pytest.mark.parametrize(
    ("name", "values"), [("power", [1.2, 0.8, 0.9, 1, 1.1, 1]), ("offset", [-0.05, 0, 0.05])]
)
def test_a_profile_is_the_maximum_at_each_value(name, values):
    profile = layg.Run(model()).profile(name, values, seed=1)
    assert profile.trusted
    assert profile.points[name].tolist() == profile.values.tolist() == values
    expected = [highest(**{name: value}) for value in values]
    assert profile.log_likelihood == pytest.approx(expected, abs=0.05)
    drops = plots.profile(profile).axes[0].lines[0].get_ydata()
    assert drops == pytest.approx(2 * (highest() - np.array(expected)[np.argsort(values)]), abs=0.2)


def test_a_runs_store_is_reused_and_its_chains_are_left_alone(tmp_path):
    layg.Run(model(), metropolis()).sample(tmp_path, seed=1)
    before, run = contents(tmp_path), layg.Run(model(), workers=2)
    fit = run.best_fit(tmp_path, seed=1)
    assert fit.exact_calls <= 10
    assert fit.log_likelihood + PRIOR.logpdf(fit.point["rate"]) > highest(True) - 0.01
    assert json.loads((tmp_path / "best_fit.json").read_text())["point"] == fit.point
    assert before.items() <= contents(tmp_path).items()


def test_a_maximum_on_a_bound():
    parameters = [PARAMETERS[0], layg.Parameter("rate", (0, 0.6), start=0.5, width=0.1)]
    fit = layg.Run(decay(parameters=parameters)).best_fit(seed=1, ignore_prior=True)
    shape = np.exp(-0.6 * TIMES)
    assert fit.log_likelihood == pytest.approx(
        score(shape * (shape @ DATA) / (shape @ shape), 0), abs=0.01
    )


def test_a_maximum_that_noise_hides_is_not_trusted():
    rng = np.random.default_rng(0)
    noisy = decay(lambda x: stretched([*x, 1]) + rng.normal(0, NOISE, 40))
    with pytest.warns(layg.TrustWarning, match="not ruled out"):
        fit = layg.Run(noisy, learning=layg.Learning(max_exact_calls=60)).best_fit(seed=1)
    assert not fit.trusted


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("powr", [1], "Did you mean 'power'"),
        ("power", [1, 4], "4 is outside"),
        ("power", [], "finite numbers"),
        ("power", [np.nan], "finite numbers"),
    ],
)
def test_bad_values_are_refused_before_any_call(name, values, message):
    calls = []
    with pytest.raises(layg.InputError, match=message):
        layg.Run(model(calls)).profile(name, values)
    assert not calls


def test_the_commands(tmp_path):
    (tmp_path / "fit.py").write_text(
        "import layg\nfrom tests.run.test_best_fit import model\nrun = layg.Run(model())\n"
    )
    for arguments in (["best-fit", "--ignore-prior"], ["profile", "offset", "-0.05:0.05:3"]):
        command = [*LAYG, arguments[0], "fit.py", *arguments[1:], "--seed", 1]
        status, output, errors = finish(start(command, tmp_path))
        assert status == 0, errors
        assert "confirmed by the theory" in output
    folder = tmp_path / "chains/fit"
    fit = json.loads((folder / "best_fit_likelihood.json").read_text())
    assert fit["log_likelihood"] == pytest.approx(highest(), abs=0.01)
    assert json.loads((folder / "profile_offset.json").read_text())["values"] == [-0.05, 0, 0.05]
    assert (folder / "plots/profile_offset.png").is_file()
