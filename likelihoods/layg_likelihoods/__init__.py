"""The built-in implementations of `layg.Likelihood`."""
