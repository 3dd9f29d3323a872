"""zeus on a surface that changes, and on several modes."""

import logging
from contextlib import contextmanager

import numpy as np
import pytest

import layg
from layg_samplers.zeus import Zeus
from tests.samplers.harness import SIGMAS, assert_recovers
from tests.samplers.targets import Direct, Target, box, modes, normal


class Sinking(Direct):
    """Drops by 3 every few calls, as an emulator may when it learns after a hold."""

    def __init__(self, target, pilot, forbidden=lambda points: False):
        super().__init__(target, pilot)
        self.calls, self.drops, self.forbidden = 0, 0, forbidden

    @property
    def version(self):
        return self.drops

    def log_posterior(self, points):
        values = super().log_posterior(points) - 3 * self.drops
        self.calls += 1
        return np.where(self.forbidden(points) & (self.drops > 0), -np.inf, values)

    def starts(self, count, rng):
        return self.target.draw(count, rng) if self.drops else super().starts(count, rng)

    @contextmanager
    def held(self):
        yield
        self.drops = min(self.calls // 40, 30)


def standard():
    return normal(box([(-9, 9)] * 2), np.zeros(2), np.ones(2), 0.0)


def test_it_survives_a_surface_that_keeps_dropping():
    rng, target = np.random.default_rng(0), standard()
    posterior = Sinking(target, [target.draw(100, rng)])
    samples = Zeus(ess=800, r_hat=1.04).sample(posterior, rng)
    assert posterior.drops > 10
    assert_recovers(samples, target)


def test_the_surface_is_held_during_each_step():
    """With a tolerance this strict, the gate refuses points in the middle of many steps."""
    learning = layg.Learning(warm_up=False, min_points=20, tolerance=0.02)
    run = layg.Run(layg.create("likelihood", "gaussian", dimension=2), learning=learning)
    with run.posterior(seed=0) as posterior:
        held, changes = posterior.held, []

        @contextmanager
        def watched():
            before = posterior.version
            with held():
                yield
                assert posterior.version == before
            changes.append(posterior.version != before)

        posterior.held = watched
        samples = Zeus(ess=800, r_hat=1.04).sample(posterior, np.random.default_rng(0))
        posterior.finish(samples.points, samples.log_posterior, samples.weights)
    assert any(changes)
    assert_recovers(samples, run.likelihood)


def test_walkers_leave_a_place_that_proves_impossible():
    rng, whole = np.random.default_rng(0), standard()
    half = Target(whole.parameters, whole.log_density, lambda n, rng: abs(whole.draw(n, rng)))
    posterior = Sinking(half, [whole.draw(100, rng)], lambda points: (points < 0).any(axis=1))
    assert_recovers(Zeus(ess=800, r_hat=1.04).sample(posterior, rng), half)


@pytest.mark.parametrize("known", [True, False])
def test_unequal_modes_get_their_weights(known):
    """The walkers start evenly divided, and a slice does not cross between these modes."""
    rng, target = np.random.default_rng(0), modes([9, 1], [0.3, 0.15], 5)
    points = target.draw(2000, rng)
    pilot = [points[points[:, 0] < 5], points[points[:, 0] > 5]] if known else []
    samples = Zeus(ess=1000, r_hat=1.04).sample(Direct(target, pilot), rng)
    assert samples.converged
    lighter = np.average(samples.points[:, 0] > 5, weights=samples.weights)
    assert abs(lighter - 0.1) < SIGMAS * 0.3 / np.sqrt(samples.ess)


def test_walkers_that_cannot_mix_are_not_converged():
    rng, target = np.random.default_rng(0), modes([9, 1], [0.01, 0.01], 5)
    centres = np.repeat([0.0, 10.0], 50)[:, None]
    posterior = Direct(target, [centres + 0.01 * rng.standard_normal((100, 5))])
    posterior.starts = lambda count, rng: rng.permutation(posterior.pilot[0])[:count]
    samples = Zeus(max_steps=100).sample(posterior, rng)
    assert not samples.converged
    assert "R-hat" in samples.reason


def test_the_model_logs_to_the_users_handlers_during_a_run(caplog):
    target = standard()
    density = target.log_density

    def log_density(points):
        logging.getLogger("model").warning("called")
        calls.append(1)
        return density(points)

    calls, target.log_density = [], log_density
    Zeus(max_steps=4).sample(Direct(target), np.random.default_rng(0))
    assert caplog.messages.count("called") == len(calls)


@pytest.mark.parametrize(("walkers", "message"), [(9, "even"), (6, "at least 8"), (2.5, "whole")])
def test_bad_walkers_are_refused_before_any_call(walkers, message):
    with pytest.raises(layg.InputError, match=message):
        layg.Run("gaussian", layg.create("sampler", "zeus", walkers=walkers))


def test_whole_number_starts_are_not_rounded():
    target = normal(box([(-9, 9)], start=1, width=1), np.zeros(1), np.full(1, 0.1), 0.0)
    samples = Zeus(ess=500, r_hat=1.1).sample(Direct(target), np.random.default_rng(0))
    assert_recovers(samples, target)
