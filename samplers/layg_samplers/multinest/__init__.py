"""MultiNest, through pymultinest. `python -m layg_samplers.multinest` builds the library."""

from layg_samplers.multinest._sampler import MultiNest

__all__ = ["MultiNest"]
