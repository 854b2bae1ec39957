"""What there is to draw of one rule."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.status import RuleStatus
from trialwatch.protocol.model import Protocol
from trialwatch.rules import Verdict
from trialwatch.rules.doses import DoseSettings
from trialwatch.rules.monitors import MonitorSettings
from trialwatch.rules.registry import KINDS, chooses_doses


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

    @property
    def alpha_share(self) -> float | None:
        """Of a rule among the hypotheses: as it stands, or else at its last decision."""
        if self.now:
            return self.now.hypothesis.share if self.now.hypothesis else None
        family, last = self.protocol.hypotheses, self.looks[-1].values if self.looks else {}
        return float(last["alpha_held"]) / family.alpha if family and "alpha_held" in last else None

    def current(self, key: str) -> Any:
        """A value of the running view, or None."""
        return self.now.values.get(key) if self.now else None


def current_decisions(decisions: Sequence[Decision]) -> list[Decision]:
    """Each decision that has been superseded gives its place to its successor."""
    places: dict[str, int] = {}
    kept: list[Decision] = []
    for decision in decisions:
        if decision.supersedes in places:
            place = places[decision.supersedes]
            kept[place] = decision
        elif decision.supersedes and decision.look and any((it.look or 0) > decision.look for it in kept):
            continue  # it corrects a look from before these decisions begin
        else:
            place = len(kept)
            kept.append(decision)
        places[decision.id] = place
    return kept


def reversals(decisions: Sequence[Decision]) -> list[tuple[Decision, Decision]]:
    """Each analysis that was decided again with another verdict: as it first was, and as it became."""
    settled = {it.id: it for it in decisions if it.look and it.final is not None and not it.provisional}
    pairs = ((settled.get(it.supersedes or ""), it) for it in settled.values())

    def first_given(it: Decision) -> Decision:
        while (before := settled.get(it.supersedes or "")) and before.verdict == it.verdict:
            it = before
        return it

    return [(first_given(was), now) for was, now in pairs if was and was.verdict != now.verdict]


def verdict_of(decision: Decision) -> Verdict:
    return KINDS.for_display(decision.kind).verdict(decision.verdict, decision.thresholds)


def occasion(decision: Decision) -> str:
    """What the decision is called in a sentence."""
    settings = KINDS.for_display(decision.kind).settings
    if issubclass(settings, DoseSettings):
        return f"dose decision {decision.look}" if decision.look else "early warning"
    if settings.sets_weights:
        return f"update {decision.look}" if decision.look else "adjustment"
    if issubclass(settings, MonitorSettings):
        return f"trigger {decision.look}" if decision.look else "further case"
    if decision.look is None:
        return "early hold" if decision.holds else "early warning"
    if decision.final is None:
        return f"analysis {decision.look}"
    return "final analysis" if decision.final else f"interim analysis {decision.look}"


def at_occasion(decision: Decision) -> str:
    remark = " (provisional)" if decision.provisional else " (as corrected)" if only_informs(decision) else ""
    said = occasion(decision)
    return f"at {said if said[-1].isdigit() else f'the {said}'}{remark}"


def further_effects(decision: Decision) -> list[str]:
    """What to say after its reason. That of a dose decision, or of new weights, has said it all."""
    return [] if chooses_doses(decision.kind) or decision.kind == "response_adaptive" else decision.effects_in_words


def only_informs(decision: Decision) -> bool:
    """Its figures are of data corrected after the cut was signed, while its verdict is still the signed one."""
    return "corrected_verdict" in decision.values
