"""What a test of efficacy sets out to show. To make a claim is to reject its null hypothesis."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Claim:
    """That `treated` does better than `control` or, with `null`, better than that value.

    `null` is on the endpoint's own scale, whichever way is better: treated minus control for a `difference`, treated
    over control for a `ratio` or `hazard_ratio`, and the arm's own for a `rate`.
    """

    name: str  # among the rule's claims; empty for its main one
    endpoint: str
    treated: str | None
    control: str | None
    population: str | None = None
    verdicts: tuple[str, ...] = ("benefit",)
    scale: Literal["difference", "ratio", "hazard_ratio", "rate"] | None = None
    null: float | None = None
    retested: bool = False  # a decision that supersedes a look can make it

    def is_made_by(self, verdict: str, values: Mapping[str, Any]) -> bool:
        return verdict in self.verdicts
