"""What both indexes ask of their arguments."""

import numpy as np

from layg import Array, InputError


def as_points(points: Array, dimension: int | None = None) -> Array:
    """`points` as a C-contiguous float64 array of shape (q, n), with n = `dimension` if given."""
    points = np.ascontiguousarray(points, np.float64)
    shape = points.shape
    if len(shape) != 2 or not shape[1] or (dimension is not None and shape[1] != dimension):
        raise InputError(f"The points must have shape (q, {dimension or 'n'}), not {shape}.")
    return points


def as_finite_points(points: Array, dimension: int | None = None) -> Array:
    """The same, with no NaN or infinity."""
    points = as_points(points, dimension)
    if not np.isfinite(points).all():
        raise not_finite()
    return points


def not_finite() -> InputError:
    return InputError("The points must be finite, but hold a NaN or an infinity.")


def bad_count(k: int, size: int) -> InputError:
    return InputError(f"Cannot find {k} neighbours among {size} points.")
