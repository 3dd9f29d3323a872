"""Measured values with their errors, checked as soon as they are given."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from layg._core.errors import InputError, check_choice, check_positive
from layg._core.records import Array, Mask
from layg._model.data.aligning import aligned, aligned_matrix, as_numbers, axis_of
from layg._model.data.errors import is_sound
from layg._model.data.families import FAMILIES
from layg._model.data.observed import Measurements

_ASYMMETRY = 1e-4  # of a correlation: what a matrix that was printed to five digits may have


class Data:
    """A normalised likelihood of these `values`, to give as a `log_likelihood`.

    The theory predicts the values. A NaN among them is a missing one. Where they and the theory's
    output have labels, of pandas or xarray, those match them.

    Args:
        sigma: one error for all, an array of them, or the name of a fast parameter that sets it.
        covariance: a full matrix, in place of `sigma`.
        family: "normal"; "lognormal", where the theory gives the median and the errors are those
            of the logarithms; "student", where they are its scales; or "poisson", which has none.
        dof: the degrees of freedom of a "student". With a covariance, it is one multivariate t.
    """

    def __init__(
        self,
        values: ArrayLike,
        sigma: ArrayLike | str | None = None,
        *,
        covariance: ArrayLike | None = None,
        family: str = "normal",
        dof: float | None = None,
    ) -> None:
        _check_options(family, sigma, covariance, dof)
        if isinstance(values, Mapping):
            raise InputError(
                "Data takes one array. For a theory that returns several, give one for each key: "
                '{"a": layg.Data(...), "b": layg.Data(...)}.'
            )
        numbers = as_numbers(values, "The data")
        self._given, self._present = copy.deepcopy(values), ~np.isnan(numbers)
        self._check_values(numbers, family)
        scale, errors = sigma if isinstance(sigma, str) else None, None
        if covariance is not None:
            errors = self._covariance(covariance)
        elif sigma is not None:
            errors = self._sds(1 if scale is not None else sigma)
        self._measurements = Measurements(
            numbers.ravel(), family, errors, scale, dof and float(dof), *axis_of(values)
        )

    def __call__(self, output: Any, fast: ArrayLike | Mapping[str, ArrayLike] = ()) -> Any:
        """ln L of one prediction, or of an array of them with one more axis, in front.

        If a parameter sets `sigma`, `fast` is its value alone, or a dictionary that has it.
        """
        shape, own = self._present.shape, self._measurements
        means = self._aligned(output, "The prediction", batches=True)
        single, means = means.shape == shape, means.reshape(-1, self._present.size)
        scales = np.ones(len(means))
        if own.scale is not None:
            given = np.ravel(fast.get(own.scale, ()) if isinstance(fast, Mapping) else fast)
            if len(given) not in (1, len(means)):
                raise InputError(f"These errors need the value of {own.scale!r}, as `fast`.")
            scales *= given
        with np.errstate(all="ignore"):
            values = own.scatter.log_likelihood(means[:, own.present], scales)
        return float(values[0]) if single else values

    def __repr__(self) -> str:
        own = self._measurements
        errors = "" if own.errors is None or own.errors.ndim < 2 else ", with a covariance"
        errors += f", with errors of {own.scale}" if own.scale else ""
        return f"<layg.Data of {own.present.sum()} {own.family} values{errors}>"

    def _aligned(self, item: Any, what: str, *, batches: bool = False) -> Array:
        array, shape = aligned(item, self._given, self._present, what), self._present.shape
        if array.size == self._present.size == 1:
            return array.reshape(shape)
        if shape not in (array.shape, array.shape[batches:]):
            raise InputError(f"{what} has the shape {array.shape}, but the data have {shape}.")
        return array

    def _check_values(self, numbers: Array, family: str) -> None:
        if not self._present.any():
            raise InputError("The data have no value that is not NaN.")
        self._require(np.isfinite(numbers), numbers, "The data must be finite, or NaN if missing")
        if family == "lognormal":
            self._require(numbers > 0, numbers, "Log-normal data must be positive")
        if family == "poisson":
            whole = (numbers >= 0) & (numbers == np.rint(numbers))
            self._require(whole, numbers, "Poisson data must be counts: whole, and not negative")

    def _sds(self, sigma: Any) -> Array:
        sds = aligned(sigma, self._given, self._present, "sigma")
        # A row of errors serves each row of a table, but nothing is spread along a lone axis.
        if sds.size > 1 and sds.shape != self._present.shape[-sds.ndim :]:
            shape = self._present.shape
            advice = " A matrix is given as covariance=." * (sds.shape == 2 * shape)
            raise InputError(f"sigma has the shape {sds.shape}, but the data have {shape}.{advice}")
        sds = np.broadcast_to(sds if sds.size > 1 else sds.item(), self._present.shape)
        self._require((sds > 0) & (sds < np.inf), sds, "sigma must be positive and finite")
        return np.where(sds < np.inf, sds, np.nan).ravel()

    def _covariance(self, covariance: Any) -> Array:
        present, size = self._present.ravel(), self._present.size
        matrix = aligned_matrix(covariance, self._given, self._present, "The covariance")
        if (matrix := np.atleast_2d(matrix)).shape != (size, size):
            raise InputError(
                f"The covariance has the shape {np.shape(covariance)}, but {size} values need "
                f"{(size, size)}.{' Errors are given as sigma=.' * (np.ndim(covariance) < 2)}"
            )
        variances, used = matrix.diagonal(), matrix[np.ix_(present, present)]
        shaped = variances.reshape(self._present.shape)
        self._require(shaped > 0, shaped, "The covariance's diagonal must be positive")
        if not np.isfinite(used).all():
            raise InputError("The covariance must be finite wherever the data are not missing.")
        sds = np.sqrt(variances[present])
        if (np.abs(used - used.T) > _ASYMMETRY * np.outer(sds, sds)).any():
            raise InputError("The covariance is not symmetric.")
        if not is_sound((used + used.T) / 2):
            raise InputError(
                "The covariance is singular, or not positive definite. Look for a value that is "
                "repeated or follows from the others, or for too few simulations in its estimate."
            )
        return np.asarray((matrix + matrix.T) / 2)

    def _require(self, sound: Mask, numbers: Array, rule: str) -> None:
        if (faults := ~sound & self._present).any():
            place = np.argwhere(np.atleast_1d(faults))[0].tolist()
            raise InputError(f"{rule}, but {numbers[faults][0]:g} stands at {place}.")


def _check_options(family: str, sigma: object, covariance: object, dof: float | None) -> None:
    check_choice("family", family, FAMILIES)
    given = (sigma is not None) + (covariance is not None)
    if family == "poisson" and given:
        raise InputError("Poisson counts take no sigma or covariance: the model sets their errors.")
    if family != "poisson" and given != 1:
        raise InputError("Give the data's errors as either sigma or covariance.")
    if (family == "student") != (dof is not None):
        raise InputError('family="student" needs dof, its degrees of freedom, and no other has it.')
    if dof is not None:
        check_positive("dof", dof)
