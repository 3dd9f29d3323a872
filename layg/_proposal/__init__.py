"""A posterior's shape as a distribution to draw from, and particles that follow it."""
