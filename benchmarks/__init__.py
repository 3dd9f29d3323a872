"""Measurements of layg against its targets. Run them with `python -m benchmarks`."""
