"""Shares of a whole, as a scenario writes them."""

from collections.abc import Iterator

from trialwatch.protocol.problems import Problem

_ROUNDED_SHARES = 0.011  # printed percentages seldom come to exactly 100


def check_total(key: str, shares: list[float]) -> Iterator[Problem]:
    if abs(sum(shares) - 1) > _ROUNDED_SHARES:
        yield Problem((key,), f"has shares that add up to {sum(shares):g}; they should add up to 1")
