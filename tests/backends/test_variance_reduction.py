import numpy as np

import layg


def choose(count, pending=()):
    points = np.array([[0.0], [0.001], [0.002], [5.0]])
    errors, correlation = np.array([1.0, 1.0, 1.0, 0.5]), np.exp(-((points - points.T) ** 2))
    candidates = layg.Candidates(
        points, np.full(4, 0.25), errors, correlation, np.array(pending, int)
    )
    return layg.create("acquisition", "variance_reduction").choose(candidates, count, None)


def test_picks_spread_out_rather_than_repeat_the_worst_place():
    first, second = choose(2)
    assert first < 3
    assert second == 3


def test_a_pending_point_covers_its_neighbours():
    assert choose(1, pending=[0]).tolist() == [3]
