"""Ensemble slice sampling with zeus."""

from layg_samplers.zeus._sampler import Zeus

__all__ = ["Zeus"]
