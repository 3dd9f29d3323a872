"""Implementations of `layg.Emulator`."""
