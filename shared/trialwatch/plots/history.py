"""What there is to draw of one rule."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.status import RuleStatus
from trialwatch.protocol.model import Protocol


@dataclass(frozen=True, slots=True)
class RuleHistory:
    protocol: Protocol
    decisions: Sequence[Decision]  # those that stand, with the newest data last
    now: RuleStatus | None
    records: Sequence[ParticipantRecord]
    locked: bool  # so no outcome is still to come

    @property
    def looks(self) -> list[Decision]:
        return [decision for decision in self.decisions if decision.look]

    @property
    def latest(self) -> Decision | None:
        return self.decisions[-1] if self.decisions else None

    def current(self, key: str) -> Any:
        """A value of the running view, or None."""
        return self.now.values.get(key) if self.now else None


def standing(decisions: Sequence[Decision]) -> list[Decision]:
    """Each decision that has been superseded gives its place to its successor."""
    places: dict[str, int] = {}
    kept: list[Decision] = []
    for decision in decisions:
        if decision.supersedes in places:
            place = places[decision.supersedes]
            kept[place] = decision
        elif decision.supersedes and decision.look and any((it.look or 0) > decision.look for it in kept):
            continue  # it mends a look from before these decisions begin
        else:
            place = len(kept)
            kept.append(decision)
        places[decision.id] = place
    return kept


def between_looks(decision: Decision) -> str:
    if decision.kind in ("count", "rate_gap"):
        return "further case"
    return "early hold" if decision.kind == "bayes_safety" and decision.holds else "early warning"


def occasion(decision: Decision) -> str:
    if decision.look is None:
        return f"the {between_looks(decision)}"
    remark = " (provisional)" if decision.provisional else " (as corrected)" if only_informs(decision) else ""
    return f"look {decision.look}{remark}"


def only_informs(decision: Decision) -> bool:
    """Its figures are of data corrected after the cut was signed, while its verdict is still the signed one."""
    return "corrected_verdict" in decision.values
