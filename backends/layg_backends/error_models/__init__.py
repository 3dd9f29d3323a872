"""Implementations of `layg.ErrorModel`."""
