"""Runs the fold on a stored log, and keeps its state."""
