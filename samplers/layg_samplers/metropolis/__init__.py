"""Adaptive Metropolis, with an exact mode by delayed acceptance."""

from layg_samplers.metropolis._sampler import Metropolis

__all__ = ["Metropolis"]
