"""The outputs along eta's gradient, which the tuning aims at."""

import numpy as np
import pytest

from layg import TrainingSet
from layg_backends.emulators.adaptive._powers import Powers
from layg_backends.emulators.adaptive._targets import targets


@pytest.mark.parametrize(("size", "most_calls"), [(6, 40), (300, 40), (1000, 1100)])
def test_they_match_the_closed_form_at_a_call_for_each_direction(size, most_calls):
    rng, calls = np.random.default_rng(0), []
    inputs, units = rng.normal(size=(200, 2)), np.logspace(-9, 9, size)
    terms = np.column_stack([inputs, inputs**2])
    outputs, slope = terms @ rng.normal(size=(4, size)) * units, rng.normal(size=size) / units

    def eta(_, outputs):
        calls.append(len(outputs))
        return outputs @ slope

    found = targets(TrainingSet(inputs, outputs, eta, np.zeros(200)), Powers.uniform(1, outputs))
    expected = (outputs - outputs[0]) @ slope
    np.testing.assert_allclose(found.T, np.tile(expected, (found.shape[1], 1)), atol=1e-8)
    assert sum(calls) <= most_calls
