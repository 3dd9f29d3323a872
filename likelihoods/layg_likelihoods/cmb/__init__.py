"""Likelihoods of the cosmic microwave background, with CAMB as their theory."""
