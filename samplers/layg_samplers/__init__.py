"""The built-in implementations of `layg.Sampler`."""
