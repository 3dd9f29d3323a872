"""The guess at ln L is near the truth for the usual likelihoods, and knows when it is not."""

import numpy as np
import pytest

import layg
from layg._model.coordinates import Coordinates
from layg._surrogate.screen import Screen, few

COORDINATES = Coordinates([layg.Parameter(name, (-50, 50)) for name in ("a", "b", "ln_sigma")])


def calls(count, seed, likelihood, size=30):
    points = np.random.default_rng(seed).normal(size=(count, 3)) * [1, 1, 0.15]
    (a, b), x = points.T[:2, :, None], np.linspace(-1, 1, size)
    outputs = (a * x + np.sin(2 * b) * x**2 + a * b * x**3) * np.sqrt(5 / size)
    outputs[:, 0] = 7.0
    return points, outputs, likelihood(outputs[:, 1:], points[:, 2])


def normal(residuals, _):
    return -0.5 * (residuals**2).sum(axis=1)


def unknown_noise(residuals, ln_sigma):
    return normal(residuals, None) * np.exp(-2 * ln_sigma) - 5 * ln_sigma


def fitted(points, outputs, values):
    screen = Screen()
    screen.note(points, outputs, values)
    return screen.fit(COORDINATES)


@pytest.mark.parametrize(
    ("likelihood", "size", "error"),
    [(normal, 30, 1e-4), (normal, 3000, 1e-4), (unknown_noise, 30, 0.2)],
)
def test_it_predicts_new_points(likelihood, size, error):
    quadratic = fitted(*calls(2000, 0, likelihood, size))
    points, outputs, values = calls(500, 1, likelihood, size)
    assert np.quantile(abs(quadratic(points, few(outputs)) - values), 0.9) < error


def test_a_fit_made_afresh_knows_how_the_latest_emulator_bends_the_outputs():
    screen = Screen()
    screen.note(*calls(2000, 0, normal))
    screen.fit(COORDINATES)
    points, outputs, _ = calls(1000, 1, normal)
    outputs[:, 1:] += np.outer(points[:, 1] ** 2, np.linspace(-0.3, 0.3, 29) ** 4 * 30)
    values = normal(outputs[:, 1:], None)
    screen.note(points[:500], outputs[:500], values[:500])
    stale, fresh = (
        abs(screen.fit(COORDINATES, afresh=own)(points, few(outputs)) - values)[500:].max()
        for own in (False, True)
    )
    assert fresh < 1e-3 < 0.1 < stale


def test_a_poor_fit_errs_on_the_high_side():
    def rough(residuals, _):
        return normal(residuals, None) + 2 * np.sin(300 * residuals[:, 0])

    quadratic = fitted(*calls(2000, 0, rough))
    points, outputs, values = calls(2000, 1, rough)
    assert np.mean(np.exp(values - quadratic(points, few(outputs)))) < 1.1
    assert (quadratic(points, np.full(outputs.shape, np.nan)) == np.inf).all()


def test_failures_and_wild_outputs_are_left_out():
    points, outputs, values = calls(2000, 0, normal)
    values[:300], outputs[300:320, 0] = -np.inf, np.inf
    assert fitted(points, outputs, values).error < 1e-4
    assert fitted(points, outputs, np.full(2000, -np.inf)) is None


def test_it_waits_for_enough_calls_and_forgets_old_ones():
    screen = Screen()
    screen.note(*calls(1000, 0, unknown_noise))
    assert screen.fit(COORDINATES) is None
    for seed in range(1, 6):
        screen.note(*calls(1000, seed, normal))
    assert screen.fit(COORDINATES).error < 1e-4
