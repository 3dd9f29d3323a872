"""Implementations of `layg.Sharing`."""
