"""A weighted population follows a changing posterior, at as few evaluations as will do."""

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import layg
from layg._core.weights import capped, distinct, resample, whole, worth
from layg._proposal.draws import Draws
from layg._proposal.particles import Particles
from layg._proposal.population import Population, Unconfirmed
from layg._proposal.swarm import BRIEF
from layg._proposal.sweep import Sweep, Target

WEIGHTS = st.lists(st.floats(1e-6, 1e6), min_size=1, max_size=40).map(np.array)
UNKNOWN = Target(None).guess


class Counted:
    def __init__(self, function):
        self.function, self.calls = function, 0

    def __call__(self, points):
        self.calls += len(points)
        return self.function(points)


def normal(mean=0.0, sd=1.0):
    return Counted(lambda x: -0.5 * (((x - mean) / sd) ** 2).sum(axis=1))


def ellipsoid(samples):
    parameters = [layg.Parameter(f"x{i}", (-500, 500)) for i in range(samples.shape[1])]
    return layg.Proposal.around(parameters, [samples], np.ones(samples.shape[1]))


stream = np.random.default_rng


def following(height, dimension=3, scale=1.0):
    rng = np.random.default_rng(0)
    particles = Particles(dimension)
    draws = scale * rng.standard_normal((200, dimension))
    particles.add(ellipsoid(draws), draws)
    assert particles.follow(Target(height), rng)
    return particles


def assert_normal(population, mean, sd=1.0):
    white, size = (population.points - mean) / sd, worth(population.weights) / 2
    assert abs(population.weights @ white).max() < 4.5 / np.sqrt(size)
    assert abs(population.weights @ white**2 - 1).max() < 4.5 * np.sqrt(2 / size)


@pytest.mark.parametrize(("dimension", "count"), [(3, 230), (17, 578), (25, 900)])
def test_a_brief_look_takes_fewer_particles_if_those_can_give_a_covariance(dimension, count):
    rng, particles = stream(0), Particles(dimension)
    draws = rng.standard_normal((1000, dimension))
    particles.add(ellipsoid(draws), draws)
    assert particles.follow(Target(height := normal()), rng, effort=BRIEF)
    assert len(particles.population.points) <= count < height.calls <= 5 * count
    assert particles.follow(Target(height), rng)
    assert len(particles.population.points) > 0.7 * (400 + 20 * dimension)
    assert_normal(particles.population, 0)


@given(WEIGHTS, st.integers(1, 50))
def test_rows_and_whole_weights_are_within_one_of_their_due(weights, count):
    due = count * weights / weights.sum()
    rows = resample(weights, count, np.random.default_rng(0))
    assert (abs(np.bincount(rows, minlength=len(due)) - due) < 1 + 1e-6).all()
    assert (abs(whole(due) - due) < 1 + 1e-6).all()
    assert whole(due).sum() == count


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 1)), min_size=1, max_size=12))
def test_distinct_points_are_those_that_numpy_finds(rows):
    points = np.array(rows * 2, dtype=float)[1:]
    expected = np.unique(points, axis=0, return_index=True, return_counts=True)[1:]
    assert np.array_equal(distinct(points), expected)


@given(WEIGHTS, st.integers(1, 50))
def test_capped_chances_add_up_and_keep_their_proportions(weights, count):
    chances = capped(weights, count)
    assert chances.sum() == pytest.approx(min(count, len(weights)), rel=1e-3)
    assert chances.max() <= 1
    ratios = (chances / weights)[chances < 1]
    assert ratios == pytest.approx(ratios[:1].repeat(len(ratios)))


def test_thinning_keeps_the_posterior_and_favours_its_tails():
    rng = np.random.default_rng(0)
    points = rng.normal(0, 2, (20_000, 3))
    heights = normal()(points)
    thin = Population.of(points, heights, heights - normal(sd=2)(points)).thinned(1000, rng)
    assert len(thin.points) == pytest.approx(1000, abs=1)
    assert_normal(thin, 0)
    assert np.mean(-2 * thin.heights > scipy.stats.chi2(3).ppf(0.99)) > 0.15


def test_huge_weights_are_tempered():
    points = np.random.default_rng(0).normal(size=(500, 2))
    heights = 1e4 * points[:, 0] + 1e18
    population, intact = Population.tempered(points, heights, heights, 100)
    assert not intact
    assert population.size >= 100


@pytest.mark.parametrize(
    ("shift", "least", "most"), [(0.02, 1, 60), (0.35, 61, 1000), (4, 1001, 2e4)]
)
def test_it_does_no_more_than_a_change_needs(shift, least, most):
    particles = following(normal())
    moved = normal(shift)
    assert particles.follow(Target(moved), stream(1))
    assert least <= moved.calls <= most
    assert_normal(particles.population, shift)


def test_it_finds_its_way_where_weights_fail():
    """In 12 dimensions, the weights of draws that are ten times too wide leave one."""
    assert_normal(following(normal(sd=0.1), dimension=12).population, 0, 0.1)


def test_a_sweep_finds_mass_that_has_come_where_no_point_lies():
    def plateau(end):
        return lambda x: np.where((x[:, 0] > -1) & (x[:, 0] < end), -0.5 * x[:, 1] ** 2, -np.inf)

    particles = following(plateau(1), dimension=2)
    particles.follow(Target(plateau(20)), stream(1))
    assert particles.population.points[:, 0].max() < 1
    particles.follow(Target(plateau(20)), stream(2), sweep=True)
    population = particles.population
    assert population.weights @ population.points[:, 0] == pytest.approx(9.5, abs=2.5)


def test_a_peak_above_all_that_is_known_stops_it_at_once():
    particles = following(normal())
    invented = Counted(lambda x: np.logaddexp(normal()(x), 13 + normal(1.5, 0.7)(x)))
    with pytest.raises(Unconfirmed) as caught:
        particles.follow(Target(invented, top=5), stream(1))
    assert invented.calls <= len(particles.population.points)
    assert abs(caught.value.points[0] - 1.5).max() < 1


def drawn(dimension, batches, rng, width=1.2, guess=UNKNOWN, aim=1):
    draws, height = Draws(ellipsoid(rng.normal(0.2, width, (500, dimension)))), normal()
    for count in batches:
        draws.proposals = draws.better_proposals(rng)
        planned, found = draws.plan(count // 2, aim), []
        for half, batch in enumerate(planned):
            points = batch.proposal.draw(batch.size, rng)
            kept = draws.sift(half, batch, points, guess(points), rng)
            found.append((*kept, height(kept[0])))
        draws.add(planned, found)
    return draws


def test_later_batches_are_better_and_all_are_weighted_rightly():
    rng = np.random.default_rng(0)
    first, draws = drawn(6, [2000], rng, 1.7), drawn(6, [2000, 2000, 4000], rng, 1.7)
    assert worth(draws.weights) / draws.count > 1.5 * worth(first.weights) / first.count
    assert_normal(Population.of(draws.points, draws.values, np.log(draws.weights)), 0)


def test_a_good_proposal_is_not_replaced_by_a_fit_to_too_few_draws():
    """In 60 dimensions, a covariance from 300 draws would keep under 1% of the efficiency."""
    rng = np.random.default_rng(0)
    draws = Draws(ellipsoid(rng.normal(0, 1, (100_000, 60))))
    shares = []
    for _ in range(2):
        proposal = draws.proposals[0]
        points = proposal.draw(4000, rng)
        shares.append(worth(np.exp(normal()(points) - proposal.log_density(points))))
        planned = draws.plan(300, 1)
        batches = [batch.proposal.draw(batch.size, rng) for batch in planned]
        sifted = [draws.sift(i, planned[i], x, UNKNOWN(x), rng) for i, x in enumerate(batches)]
        draws.add(planned, [(*kept, normal()(kept[0])) for kept in sifted])
        draws.proposals = draws.better_proposals(rng)
    assert shares[1] > 0.7 * shares[0]


def test_the_evidence_is_unbiased_though_each_fit_has_many_unknowns():
    """A proposal that was fitted to the very draws that it weights would lower it by 0.1."""
    rng = np.random.default_rng(0)
    values, errors, _ = np.transpose([drawn(12, [800, 800, 800], rng).evidence for _ in range(16)])
    scores = (values - 6 * np.log(2 * np.pi)) / errors
    assert abs(scores.mean()) < 4 / np.sqrt(len(scores))
    assert 0.5 < scores.std() < 1.7


GUESSES = {
    "right": normal(),
    "shifted": normal(0.5, 0.8),
    "blind to a half": lambda x: normal()(x) - 30 * (x[:, 0] > 0),
}


@pytest.mark.parametrize("guess", GUESSES)
def test_draws_that_are_dropped_on_any_guess_leave_the_rest_rightly_weighted(guess):
    rng = np.random.default_rng(0)
    draws = drawn(3, [600, 6000, 30_000], rng, 1.7, GUESSES[guess], aim=3000)
    assert len(draws.points) < draws.count / 2
    assert_normal(Population.of(draws.points, draws.values, np.log(draws.weights)), 0)
    assert abs(draws.evidence.value - 1.5 * np.log(2 * np.pi)) < 4.5 * draws.evidence.error


def test_a_right_guess_leaves_about_the_size_that_was_aimed_at_in_even_weights():
    draws = drawn(3, [600, 6000], np.random.default_rng(0), 1.7, normal(), aim=3000)
    assert 0.9 * len(draws.points) < worth(draws.weights) == pytest.approx(3000, rel=0.1)


@pytest.mark.parametrize("dimension", [3, 25])
def test_a_guess_spares_the_particles_calls_and_leaves_them_right(dimension):
    calls = []
    for guess in (UNKNOWN, normal(0.1)):
        particles, height = following(normal(), dimension), normal(0.1)
        sweep = Sweep(
            particles.population,
            particles.wide,
            Target(height, guess),
            2000,
            np.random.default_rng(1),
        )
        sweep.move(2.4 / np.sqrt(dimension))
        calls.append(height.calls)
        assert particles.follow(Target(height, guess), stream(1), sweep=True)
        assert_normal(particles.population, 0.1)
    assert calls[1] < 0.75 * calls[0]
