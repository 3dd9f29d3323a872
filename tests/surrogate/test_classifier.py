import numpy as np
import pytest

from layg._surrogate.classifier import FailureClassifier


@pytest.mark.parametrize(
    "fails", [lambda x: x[:, 0] - x[:, 1] > 1.5, lambda x: ((x - 0.5) ** 2).sum(axis=1) < 0.6]
)
def test_the_boundary_tells_fresh_failures(fails):
    known, fresh = np.random.default_rng(0).normal(size=(2, 400, 2))
    boundary = FailureClassifier(known[~fails(known)], known[fails(known)], known)
    assert np.array_equal(boundary(known), fails(known))
    assert np.mean(boundary(fresh) != fails(fresh)) < 0.2 * np.mean(fails(fresh))
