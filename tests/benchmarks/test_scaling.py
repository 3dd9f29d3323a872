"""The reference by which the scaling runs are judged."""

import numpy as np
from scipy.special import softmax

from benchmarks.scaling_trials import Waves


def test_the_reference_agrees_with_a_grid():
    fit, line = Waves(2, 100, seed=11), np.linspace(-8, 8, 201)
    grid = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    weights = softmax(fit.score(fit.theory(grid)))
    means = weights @ grid
    sds = np.sqrt(weights @ (grid - means) ** 2)
    assert (abs(np.array(fit.reference()) - [means, sds]) < 0.02 * sds).all()
