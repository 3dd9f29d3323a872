"""Nested sampling with dynesty, which needs nothing but pip."""

from layg_samplers.dynesty._sampler import Dynesty

__all__ = ["Dynesty"]
