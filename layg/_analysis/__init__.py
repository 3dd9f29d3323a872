"""Judges a result: its errors, its figures and its report."""
