"""A ridge that goes on beyond the samples is found, and one that ends is not."""

from types import SimpleNamespace

import numpy as np
import pytest

import layg
from layg._design.ridges import crests_beyond
from layg._model.model import Model
from layg._proposal.population import Population
from layg._proposal.proposal import Proposal
from layg._steps.importance import Importance

PARAMETERS = [layg.Parameter(name, (-9, 9), start=0.1, width=0.3) for name in "ab"]


def theory(x):
    return np.stack([x[..., 0], (x[..., 1] - x[..., 0] - 0.3 * np.sin(x[..., 0])) / 1e-4], axis=-1)


def crests(reach, wall):
    """For samples of a < reach, and a posterior that is zero from the wall on."""

    def height(points, confined=True):
        return np.where(points[:, 0] < wall, -0.5 * (theory(points) ** 2).sum(axis=1), -np.inf)

    rng = np.random.default_rng(0)
    along = rng.standard_normal(5000)
    along = along[along < reach]
    points = np.column_stack([along, along + 0.3 * np.sin(along) + rng.normal(0, 1e-4, len(along))])
    samples = Population.of(points, height(points), np.zeros(len(points)))
    fitted = Proposal.around(PARAMETERS, [points], np.ones(2)).refit(points, 5000, rng)
    height.height, height.model = height, Model(layg.SplitLikelihood(PARAMETERS, np.sum))
    return crests_beyond(height, SimpleNamespace(population=samples, wide=fitted), samples, rng)


def test_the_crests_lie_on_the_ridge_from_the_last_sample_into_the_tail():
    found = crests(reach=1.2, wall=9)
    assert abs(theory(found.points)[:, 1]).max() < 1
    assert found.points[:, 0].min() < 1.6 < 2.8 < found.points[:, 0].max() < 3.4


@pytest.mark.parametrize(("reach", "wall"), [(9, 9), (1.2, 1.2)])
def test_a_whole_tail_or_a_wall_has_none(reach, wall):
    assert crests(reach, wall) is None


def test_a_run_whose_draws_stop_short_of_the_end_samples_again(monkeypatch):
    monkeypatch.setattr(Importance, "pilot", lambda *_: iter(()))
    rounds = []

    class Counting:
        def sample(self, posterior, rng):
            rounds.append(1)
            return layg.create("sampler", "metropolis", ess=3000).sample(posterior, rng)

    found = Population.of(np.array([[3.0, 0.0]]), np.array([-10.3]), np.zeros(1))
    answers = iter([found])
    monkeypatch.setattr("layg._design.follower.crests_beyond", lambda *_: next(answers, None))
    likelihood = layg.SplitLikelihood(PARAMETERS, lambda x: x, lambda y, _: -0.5 * y @ y)
    assert layg.Run(likelihood, Counting()).sample(seed=1).trusted
    assert len(rounds) == 2
