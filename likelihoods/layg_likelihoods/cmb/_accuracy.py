"""The settings of CAMB that trade time for accuracy, and leave the physical model as it is."""

from collections.abc import Mapping
from typing import Any

from layg import check_positive

NAMES = (
    *("AccuracyBoost", "lSampleBoost", "lAccuracyBoost", "min_l_logl_sampling"),
    *("lmax", "max_eta_k", "k_eta_fac", "max_l_tensor", "max_eta_k_tensor"),
    *("lens_potential_accuracy", "lens_output_margin", "lens_k_eta_reference"),
    *("kmax", "k_per_logint", "Transfer.kmax", "Transfer.k_per_logint"),
    *("DoLateRadTruncation", "accurate_massive_neutrino_transfers"),
    *("Transfer.high_precision", "Transfer.accurate_massive_neutrinos"),
)


def is_accuracy(name: str) -> bool:
    # Before version 2, CAMB's lens_output_margin was lens_margin.
    return name in (*NAMES, "lens_margin") or name.startswith("Accuracy.")


def check_values(settings: Mapping[str, Any]) -> None:
    """CAMB accepts a boost of zero or less, though it divides its steps by it."""
    for name, value in settings.items():
        if is_accuracy(name) and name.lower().endswith("boost"):
            check_positive(name, value)
