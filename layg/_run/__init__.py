"""The emulate-or-compute loop, and the course of a run."""
