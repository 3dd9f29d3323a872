"""The Gaussian likelihood of the mock survey's band powers."""

import numpy as np
from cosmosis import DataBlock, GaussianLikelihood
from survey_spectra import mock

from layg import Array


class BandPowers(GaussianLikelihood):
    like_name = "2pt"

    def build_data(self) -> tuple[None, Array]:
        return None, mock()[0]

    def build_covariance(self) -> Array:
        return mock()[1]

    def build_inverse_covariance(self) -> Array:
        """The variances span so many decades that the default would drop the smallest."""
        scales = np.sqrt(np.outer(self.cov.diagonal(), self.cov.diagonal()))
        return np.asarray(np.linalg.inv(self.cov / scales) / scales)

    def extract_theory_points(self, block: DataBlock) -> Array:
        return np.asarray(block["spectra", "band_powers"])


setup, execute, cleanup = BandPowers.build_module()
