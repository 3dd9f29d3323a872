"""How kernels are compiled, and the vector instructions that they use."""

import numba
import numpy as np

from layg_backends import _lanes as lanes
from layg_backends._compile import kernel, reads


def test_a_kernel_sees_nan_and_infinity():
    @kernel((reads(1),))
    def count_finite(values):
        count = 0
        for value in values:
            count += np.isfinite(value * 2)
        return count

    values = np.array([1, np.nan, np.inf, -np.inf])
    assert count_finite(values) == 1
    values.flags.writeable = False
    assert count_finite(values) == 1
    assert len(count_finite.signatures) == 1


def test_compiles_where_no_cache_can_be_kept():
    # Numba finds no cache folder for a function without a file, as for a read-only installation.
    double = eval(compile("lambda x: 2 * x", "<no file>", "eval"))
    assert kernel((numba.float64,))(double)(3.0) == 6


def test_lanes_equal_numpy():
    @numba.njit
    def use(values, results):
        lanes.prefetch(values, (1, 0))
        a, b = lanes.load(values, (0, 1)), lanes.load(values, (1, 3))
        lanes.store(results, (0, 0), a + b * lanes.spread(2.0) - lanes.square(a))
        lanes.store(results, (1, 0), lanes.lesser(a, b))
        lanes.store(results, (2, 0), lanes.greater(a, b))
        return lanes.total(a), lanes.below(a, b), lanes.count_bits(lanes.below(a, b))

    values = np.random.default_rng(0).integers(-9, 9, (2, 11)).astype(float)
    a, b, results = values[0, 1:9], values[1, 3:], lanes.aligned_zeros(3, 8)
    assert use(values, results) == (a.sum(), (a < b) @ 2 ** np.arange(8), np.sum(a < b))
    np.testing.assert_array_equal(results, [a + 2 * b - a**2, np.minimum(a, b), np.maximum(a, b)])
    assert results.ctypes.data % 64 == 0
