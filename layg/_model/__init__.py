"""The user's model: parameters, priors and the likelihood."""
