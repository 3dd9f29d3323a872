"""A run from start to finish: the posterior, the audit and the result."""
