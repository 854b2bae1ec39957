"""Whom a decision counted, and as what. The rules themselves are asked, so that this cannot drift from them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

from trialwatch.conduct.drivers.base import AnyRule
from trialwatch.conduct.drivers.doses.looks import LookingRule
from trialwatch.conduct.drivers.looks.adjusting import AdjustingDriver
from trialwatch.conduct.drivers.looks.harms import HarmDriver
from trialwatch.conduct.drivers.looks.scheduled import ScheduledRule
from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Participant, Share
from trialwatch.conduct.state import TrialState
from trialwatch.conduct.trial import Trial
from trialwatch.protocol.events import Event
from trialwatch.protocol.fields import Scalar
from trialwatch.protocol.model import Protocol

_WATCHED = 0  # a safety rule's place for everyone enrolled on its arms; its looks count from 1
_NO_END = 2**31 - 1

_WARNING = (
    "A warning counts the events seen so far against the size of the next analysis. So everyone then enrolled on the "
    "rule's arms is listed, with or without an outcome, and the list need not be the size that the warning assumed."
)
_DOSES = (
    "Everyone enrolled for this decision is listed. An outcome that was not known adds nothing to the counts, "
    "unless the rule imputes it."
)
_SINCE = (
    "The participants are exactly those counted. Their outcomes are as they were at the correction, and may "
    "include events that were reported only after the analysis was first done, which the counts leave out."
)


def places_of(participant: Participant, rules: dict[str, AnyRule]) -> Iterator[tuple[str, int]]:
    """Where they stand in each rule's order: at the first look to count them, or at their rank. It never changes."""
    for name, rule in rules.items():
        if share := participant.shares.get(name):
            if isinstance(rule, HarmDriver):
                yield name, _WATCHED
            if (place := share.first_look if isinstance(rule, ScheduledRule) else share.rank) is not None:
                yield name, place


@dataclass(frozen=True, slots=True)
class Part:
    """One participant's part in a decision."""

    arm: str | None
    dose: int | None
    outcomes: dict[str, Scalar | None]


class AnalysisSet:
    """A decision counted those in `places` who have a part in it; if there is a `size`, only the first so many."""

    def __init__(self, decision: Decision, protocol: Protocol, rule: AnyRule) -> None:
        """`protocol` is the one that the decision was made under, and `rule` is the rule as it stands today."""
        self._decision, self._protocol, self._rule = decision, protocol, rule
        self.places, self.size, self.caveat = range(_NO_END), None, None
        self.is_warning = isinstance(rule, ScheduledRule) and decision.look is None
        if self.is_warning:
            self.places, self.caveat = range(_WATCHED, _WATCHED + 1), _WARNING
        elif isinstance(rule, ScheduledRule):
            self.places = range(1, (decision.look or 0) + 1)
            self.caveat = _SINCE if decision.supersedes and self._leaves_out_later_events(rule) else None
        elif isinstance(rule, LookingRule):
            self.places = range(rule.memory.looks[decision.look - 1].through if decision.look else _NO_END)
            self.caveat = _DOSES
        else:
            self.size = decision.inputs.get("count", decision.n)  # a trigger counts in order of rank, until it fires

    def part_of(self, name: str, place: int, events: Sequence[Event]) -> Part | None:
        """What the rule made of a participant with these events, if it counted them."""
        alone, participant = Trial(self._protocol, TrialState(now=self._decision.at)), Participant(name, 1)
        rule, record = (
            alone.rules[self._decision.rule],
            ParticipantRecord(name, events, self._protocol, self._decision.at),
        )
        alone.roster.put(participant, None)
        live = self._rule.trial
        if opened := live.state.census.opened:
            known = live.roster.get(name)
            alone.state.census.opened, participant.seat.drawn_among = opened, known.seat.drawn_among if known else None
            alone.state.census.place(participant.seat, record.enrolment, self._protocol)
        for observer in [alone.rules[rule.follows], rule] if rule.follows else [rule]:
            list(observer.observe(participant, record))
        share = participant.shares.get(rule.name)
        if share is None or record.enrolment is None:
            return None
        if isinstance(rule, LookingRule):
            return self._dosed(rule, place)
        if not (share.watched if self.is_warning else share.counted):
            return None
        if (cut_off := self._cut_off) and record.enrolment.occurred_at > cut_off:
            return None
        return Part(record.enrolment.arm, record.enrolment.dose, self._outcomes(rule, share, record))

    @property
    def _cut_off(self) -> datetime | None:
        """A decision of release 0.3.0 had none, even if its look has since been given one."""
        look = self._decision.look
        return self._rule.memory.taken[look - 1].cut_off if look and "cut_off" in self._decision.values else None

    def _dosed(self, rule: AnyRule, place: int) -> Part:
        (patient,), settings = rule.memory.participants, rule.settings
        if self._decision.look:
            patient = self._rule.memory.looks[self._decision.look - 1].saw(place, patient)
        efficacy = {settings.efficacy: patient.efficacy} if settings.efficacy else {}
        return Part(None, patient.dose, {settings.toxicity: patient.toxicity} | efficacy)

    def _outcomes(self, rule: AnyRule, share: Share, record: ParticipantRecord) -> dict[str, Scalar | None]:
        endpoint = getattr(rule.settings, "endpoint", None)
        if endpoint is None:
            return {}
        if isinstance(rule, HarmDriver):  # it may take an adverse event for the endpoint, with no outcome reported
            had_it = any(cell.endswith("=yes") for cell in (share.watched if self.is_warning else share.counted))
            return {endpoint: had_it or (record.value(endpoint) if self.is_warning else False)}
        if self._protocol.endpoints[endpoint].type == "time_to_event":
            until = self._cut_off or self._rule.memory.taken[(self._decision.look or 1) - 1].at
            if follow_up := record.follow_up(endpoint, until):
                return {endpoint: follow_up.event}
            return {endpoint: False if self._cut_off and endpoint in record.readings else None}
        return {endpoint: record.value(endpoint)}

    def _leaves_out_later_events(self, rule: AnyRule) -> bool:
        leader = rule.trial.rules[rule.follows] if rule.follows else rule
        timed = self._protocol.endpoints[rule.settings.endpoint].type == "time_to_event"
        return timed or (isinstance(leader, AdjustingDriver) and leader.design.adjusts_for is not None)
