"""Implementations of `layg.NeighborIndex`."""
