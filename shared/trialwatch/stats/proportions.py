"""Tests that compare two proportions."""

from math import sqrt


def pooled_z(events_1: int, n_1: int, events_0: int, n_0: int) -> float | None:
    """Positive when the first group's rate is higher; no continuity correction. None when a group is empty."""
    if not n_1 or not n_0:
        return None
    pooled = (events_1 + events_0) / (n_1 + n_0)
    if pooled in (0, 1):
        return 0.0
    return (events_1 / n_1 - events_0 / n_0) / sqrt(pooled * (1 - pooled) * (1 / n_1 + 1 / n_0))
