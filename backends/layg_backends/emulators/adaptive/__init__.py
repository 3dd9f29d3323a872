"""The default emulator: polynomial where that will do, and local where it will not."""

from layg_backends.emulators.adaptive._emulator import Adaptive

__all__ = ["Adaptive"]
