"""Finds the posterior and learns it, before any sampling."""
