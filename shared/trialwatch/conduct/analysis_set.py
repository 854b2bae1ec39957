"""Whom a decision counted, and as what. The rules themselves are asked, so that this cannot drift from them."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import replace

from trialwatch.conduct.drivers.base import AnyDriver
from trialwatch.conduct.drivers.parts import Part
from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Participant
from trialwatch.conduct.saved.treatment_key import TreatmentKey
from trialwatch.conduct.state import TrialState
from trialwatch.conduct.trial import Trial
from trialwatch.protocol.events import Event
from trialwatch.protocol.model import Protocol


def places_of(participant: Participant, rules: dict[str, AnyDriver]) -> Iterator[tuple[str, int]]:
    for name, rule in rules.items():
        if share := participant.shares.get(name):
            yield from ((name, place) for place in rule.places_of(share))


class AnalysisSet:
    def __init__(self, decision: Decision, protocol: Protocol, rule: AnyDriver) -> None:
        """`protocol` is the one that the decision was made under, and `rule` is the rule as it stands today."""
        self._decision, self._protocol, self._rule = decision, protocol, rule
        self.places, self.size, self.caveat, self.is_warning = rule.reach_of(decision)

    def part_of(
        self,
        name: str,
        place: int,
        events: Sequence[Event],
        key: TreatmentKey | None = None,
        steps: Container[str] = (),
    ) -> Part | None:
        """What the rule made of a participant with these events and `steps` in their cases, if it counted them."""
        alone, participant = Trial(self._protocol, TrialState(now=self._decision.at)), Participant(name, 1)
        known = self._rule.trial.roster.get(name)
        causes = known.causes_by(steps) if known else None
        record = ParticipantRecord(name, events, self._protocol, self._decision.at, key=key, causes=causes)
        rule, live, census = alone.rules[self._decision.rule], self._rule.trial, alone.state.census
        alone.roster.put(participant, None)
        alone.state.unseen.doses_are_reported = live.state.unseen.doses_are_reported
        census.opened, census.gaps = live.state.census.opened, live.state.census.gaps
        if census.opened or census.gaps or (known and known.seat.kept_to):
            if known:
                participant.seat = replace(known.seat, arm=None)  # with no arm, it is not yet in this census
            census.place(participant.seat, record.enrolment, self._protocol)
            record.missed_arms = participant.seat.missed
        for observer in [alone.rules[rule.follows], rule] if rule.follows else [rule]:
            list(observer.observe(participant, record.seen_in(observer.protocol)))
        share = participant.shares.get(rule.name)
        if share is None or record.enrolment is None:
            return None
        return self._rule.part_in(self._decision, place, share, record.seen_in(rule.protocol), rule)
