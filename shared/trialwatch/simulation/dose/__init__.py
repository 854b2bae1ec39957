"""Dose-finding trials, many at a time."""
