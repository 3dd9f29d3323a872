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


def test_derived_values_count_faintly_unless_they_jump_or_are_undefined():
    inputs = np.random.default_rng(0).normal(size=(50, 2))
    outputs = np.column_stack([inputs[:, 0], 1e6 * np.sin(inputs[:, 1])])

    def derive(y):
        rounding = (y[:, 0] + 0.1) - y[:, 0]
        jump, undefined = y[:, 1] > outputs[0, 1], np.full(len(y), np.nan)
        return np.column_stack([rounding, 3 * y[:, 1], jump, undefined, np.ones(len(y))])

    training = TrainingSet(inputs, outputs, lambda _, y: y[:, 0], np.zeros(50), derive)
    *own, found = targets(training, Powers.uniform(1, outputs)).T
    changes = outputs - outputs[0]
    np.testing.assert_allclose(own, np.tile(changes[:, 0], (len(own), 1)), atol=1e-8)
    np.testing.assert_allclose(found, 0.1 * changes[:, 1] / changes[:, 1].std(), atol=1e-8)
