"""The emulator with its error model, gate and failure classifier."""
