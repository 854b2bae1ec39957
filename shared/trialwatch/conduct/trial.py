"""The fold itself: one logged entry at a time, with time running on between them."""

import json
import logging
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import asdict
from datetime import datetime, timedelta
from importlib.metadata import version
from operator import methodcaller

from pydantic import TypeAdapter

from trialwatch.conduct.admission import Admission
from trialwatch.conduct.chart import Chart, Query
from trialwatch.conduct.gate import Hold, NotPermitted, Refused
from trialwatch.conduct.inputs import ActionTaken, Allocation, Demand, Input, Tick
from trialwatch.conduct.outputs import Decision, Finding, Notice, Output
from trialwatch.conduct.roster import Archive, ArchiveUnavailable, Participant, Roster, move
from trialwatch.conduct.rules import KINDS
from trialwatch.conduct.rules.base import AnyRule, Ruling, Surroundings
from trialwatch.conduct.state import TrialState
from trialwatch.protocol.actions import RULE_VERBS, Action
from trialwatch.protocol.events import AdverseEvent, Event, as_json
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.roles import Role

SOFTWARE_VERSION = version("trialwatch")

_MEMORIES = {name: TypeAdapter(kind.memory_type) for name, kind in KINDS.items()}
_TOLD_OF: dict[str, tuple[Role, ...]] = {"conflict": ("data_manager",), "deviation": ("safety_monitor", "data_manager")}
_QUIET_TIME = timedelta(days=1)  # an import can raise thousands of queries; one alert a day points to them all

log = logging.getLogger(__name__)


class Trial:
    """A trial in progress. The same entries always give the same outputs, however they are split into steps."""

    def __init__(self, protocol: Protocol, state: TrialState | None = None, archive: Archive | None = None) -> None:
        self.protocol, self.state = protocol, state or TrialState()
        self.roster = Roster(archive or Archive())
        self.rules: dict[str, AnyRule] = {}
        surroundings = Surroundings(protocol, self.state, self.roster, self.rules)
        for name, settings in sorted(protocol.rules.items()):  # the log's canonical JSON does not keep their order
            kind = KINDS[settings.kind]
            memory = _MEMORIES[settings.kind].validate_python(self.state.memories.get(name, {}))
            self.rules[name] = kind(name, settings, memory, surroundings)
        self._leaders_first = sorted(
            (rule for rule in self.rules.values() if not rule.settings.retired),
            key=lambda rule: rule.follows is not None,
        )
        self.admission = Admission(self.state, surroundings)
        self._announced = self._openness()
        self._outputs: list[Output] = []

    def apply(self, entry: Input, recorded_at: datetime) -> list[Output]:
        if self.protocol.clock == "recorded":
            self._run_until(recorded_at)
        match entry:
            case Tick():
                pass
            case Allocation():
                self.state.allocations[entry.participant] = entry
                self.state.draws += 1
            case Demand():
                self._meet_demand(cause=None)
            case ActionTaken():
                self._act(entry.action, entry.role)
            case _:
                if self.protocol.clock == "occurred":
                    self._run_until(entry.occurred_at)
                self._record(entry)
        return self._drain()

    def advance_to(self, moment: datetime) -> list[Output]:
        self._run_until(moment)
        return self._drain()

    def next_due_at(self) -> datetime | None:
        """When time alone will next change something."""
        later = (due for rule in self._leaders_first if (due := rule.due_at) and due > self.state.now)
        return min(filter(None, [self.roster.next_due_at(), self.state.gate.settles_at, *later]), default=None)

    @property
    def awaits_demand(self) -> bool:
        return any(rule.awaits_demand for rule in self._leaders_first)

    def snapshot(self) -> TrialState:
        for name, rule in self.rules.items():
            adapter = _MEMORIES[rule.settings.kind]
            self.state.memories[name] = adapter.dump_python(rule.memory, mode="json", exclude_defaults=True)
        return self.state

    def check_action(self, action: Action, role: Role) -> None:
        """Raise unless this role can take this action now."""
        if role not in action.permitted_roles(self.protocol):
            raise NotPermitted(f"The {role} role may not {action.action.replace('_', ' ')} here.")
        if action.action == "resume":
            self.state.gate.lifted_by(role, action.rule, self.protocol)
        if action.participant and action.participant not in self.state.allocations:
            raise Refused("This participant has no allocation that awaits an enrolment.")
        if action.to and action.to < self.state.now:
            raise Refused("Trial time is already past that, and cannot go back.")
        if action.rule and action.action in RULE_VERBS:
            rule = self.rules[action.rule]
            if action.action not in rule.verbs or rule.settings.retired:
                raise Refused(f"The action {action.action} does not apply to rule {rule.name}.")
            rule.check_action(action)

    def _run_until(self, moment: datetime) -> None:
        """Let each window end in turn, so that a look falls on the very participant who completes it."""
        state = self.state
        while (due := self.next_due_at()) and due <= moment:
            state.now = max(state.now, due)
            if due == self.roster.next_due_at():
                participant = self.roster.pop_due()
                self._review(participant, cause=participant.events[-1].id)
            else:
                if due == state.gate.settles_at:
                    state.gate.settles_at = None
                self._conclude(cause=None)
        state.now = max(state.now, moment)

    def _record(self, event: Event) -> None:
        self.state.events += 1
        if isinstance(event, AdverseEvent) and event.serious:
            summary = f"Serious adverse event for {event.participant}: {event.term}"
            about = {"event": as_json(event)}
            self._emit(
                Notice("serious_adverse_event", "urgent", ("safety_monitor",), summary, about, event.participant)
            )
        participant = self.roster.get(event.participant)
        if participant is None:
            self.state.participants += 1
            participant = Participant(event.participant, order=self.state.participants)
        participant.events.append(event)
        self._review(participant, cause=event.id, by_correction=event.corrects is not None)

    def _review(self, participant: Participant, cause: str, *, by_correction: bool = False) -> None:
        chart = Chart(participant.id, participant.events, self.protocol, self.state.now, by_correction=by_correction)
        if chart.enrolment and not participant.enrolled:
            self._meet_demand(cause)
            self.admission.admit(participant, chart.enrolment.baseline)
        self.state.enrolled += bool(chart.enrolment) - participant.enrolled
        participant.enrolled = bool(chart.enrolment)
        participant.site = chart.enrolment.site if chart.enrolment else None
        self.roster.put(participant, chart.changes_at)
        self._set_queries(participant, [*chart.queries, *self.admission.deviations(participant, chart)], cause)
        self._consult(methodcaller("observe", participant, chart), cause)
        self._conclude(cause)

    def _act(self, action: Action, role: Role) -> None:
        gate = self.state.gate
        match action:
            case Action(action="hold", rule=rule):
                gate.place(Hold(rule, self.protocol.rules[rule].held_population if rule else None, placed_by=role))
            case Action(action="resume"):
                # Checked when it was taken. It can only fail now if a rebuild has not reproduced the hold.
                with suppress(Refused, NotPermitted):
                    lifted = gate.lifted_by(role, action.rule, self.protocol)
                    gate.holds = [hold for hold in gate.holds if hold not in lifted]
            case Action(action="stop" | "close"):
                gate.closed_by_person = True
            case Action(rule=str(name)) if action.action in RULE_VERBS:
                self._consult(lambda rule: rule.act(action) if rule.name == name else iter(()), cause=None)
            case Action(participant=str(participant)):
                self.state.allocations.pop(participant, None)
            case Action(to=datetime() as moment):
                self._run_until(moment)
        self._conclude(cause=None)

    def _meet_demand(self, cause: str | None) -> None:
        if self.awaits_demand:
            self._consult(lambda rule: rule.on_demand() if rule.awaits_demand else iter(()), cause)
            self._conclude(cause)

    def _note_fullness(self) -> None:
        most = self.protocol.max_participants
        full = (most is not None and self.state.enrolled >= most) or any(rule.full for rule in self._leaders_first)
        self.state.gate.set_full(full, self.state.now)

    def _conclude(self, cause: str | None) -> None:
        state = self.state
        self._note_fullness()
        self._consult(methodcaller("conclude"), cause)
        self._note_fullness()
        if state.allocations:
            self._emit(*self.admission.withdraw_lapsed(cause))
        if (openness := self._openness()) != self._announced:
            self._announced = openness
            self._emit(Notice("enrolment", "urgent", ("site",), openness, must_reach_someone=False))

    def _consult(self, ask: Callable[[AnyRule], Iterator[Ruling]], cause: str | None) -> None:
        for rule in self._leaders_first:
            try:
                for ruling in ask(rule):
                    self._decide(rule, ruling, cause)
            except (ArchiveUnavailable, MemoryError):
                raise
            except Exception as error:
                self._fail(rule, error, cause)

    def _decide(self, rule: AnyRule, ruling: Ruling, cause: str | None) -> None:
        judgement = ruling.judgement
        json.dumps([judgement.values, judgement.inputs], allow_nan=False)  # what cannot be logged is this rule's fault
        decision = Decision(
            id=ruling.id,
            rule=rule.name,
            kind=rule.settings.kind,
            look=ruling.look,
            fired=ruling.fired,
            holds=ruling.holds,
            caused_by=cause,
            supersedes=ruling.supersedes,
            at=self.state.now,
            protocol_version=self.state.protocol_version,
            software_version=SOFTWARE_VERSION,
            **asdict(judgement),
        )
        self._emit(decision)
        if ruling.holds:
            self.state.gate.place(Hold(rule.name, rule.settings.held_population))
        if ruling.fired:
            about = {"rule": rule.name, "decision": decision.id}
            urgent = ruling.urgent or ruling.holds
            self._emit(
                Notice(
                    "decision", "urgent" if urgent else "routine", tuple(rule.settings.notify), decision.reason, about
                )
            )
        if ruling.announces and (announce := rule.settings.announce):
            self._emit(Notice("announcement", "urgent", tuple(announce.to), announce.text, must_reach_someone=False))

    def _fail(self, rule: AnyRule, error: Exception, cause: str | None) -> None:
        """The rule is still consulted, but its counts cannot be trusted until the trial is rebuilt."""
        if rule.name not in self.state.failures:
            log.error("rule %s of trial %s failed with %s", rule.name, self.protocol.id, type(error).__name__)
            message = self.state.failures[rule.name] = f"Rule {rule.name} failed: {ascii(error)[:500]}"
            self._emit(
                Finding("failure", message, rule=rule.name, caused_by=cause),
                Notice("failure", "urgent", ("statistician",), message, {"rule": rule.name}),
            )

    def _set_queries(self, participant: Participant, queries: list[Query], cause: str) -> None:
        before, participant.queries = participant.queries, queries
        move(self.state.queries, (query.kind for query in before), (query.kind for query in queries))
        for query in queries:
            if query not in before and (query.kind == "conflict" or query.kind == "deviation"):
                self._emit(Finding(query.kind, query.message, participant.id, caused_by=cause))
                told = self.state.last_told.get(query.kind)
                if told is None or self.state.now - told >= _QUIET_TIME:
                    self.state.last_told[query.kind] = self.state.now
                    summary = f"{participant.id}: {query.message} The trial's queries list any that follow."
                    self._emit(Notice(query.kind, "routine", _TOLD_OF[query.kind], summary, must_reach_someone=False))

    def _openness(self) -> str:
        gate = self.state.gate
        if gate.status == "open" and gate.holds:
            return f"Enrolment is open, but paused for {', '.join(gate.paused_populations)}."
        return {"open": "Enrolment is open.", "hold": "Enrolment is on hold.", "closed": "Enrolment is closed."}[
            gate.status
        ]

    def _emit(self, *outputs: Output) -> None:
        self._outputs += outputs

    def _drain(self) -> list[Output]:
        outputs, self._outputs = self._outputs, []
        return outputs
