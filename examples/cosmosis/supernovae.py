"""A Gaussian likelihood, which leaves its theory vector in the block."""

import numpy as np
from cosmosis import DataBlock, GaussianLikelihood

SHARED_ERROR = 0.02  # of the calibration, in magnitudes


class Supernovae(GaussianLikelihood):
    like_name = "supernovae"

    def build_data(self) -> tuple[np.ndarray, np.ndarray]:
        z, magnitudes, self.errors = np.loadtxt(self.options["data"], unpack=True)
        return z, magnitudes

    def build_covariance(self) -> np.ndarray:
        return np.diag(self.errors**2) + SHARED_ERROR**2

    def extract_theory_points(self, block: DataBlock) -> np.ndarray:
        moduli = np.interp(self.data_x, block["distances", "z"], block["distances", "mu"])
        return moduli + block["supernova_params", "m"]


setup, execute, cleanup = Supernovae.build_module()
