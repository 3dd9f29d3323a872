"""Exact results on disk."""
