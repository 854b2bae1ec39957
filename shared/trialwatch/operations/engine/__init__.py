"""Runs the fold on a stored log."""
