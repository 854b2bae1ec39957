"""Trials with arms, many at a time."""
