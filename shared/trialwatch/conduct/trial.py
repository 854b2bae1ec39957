"""The fold itself: one logged entry at a time, with time running on between them."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from functools import partial
from operator import methodcaller

from trialwatch.conduct.admission import Admission
from trialwatch.conduct.amendments import hand_over, note_amendment
from trialwatch.conduct.drivers.base import AnyRule, RuleContext
from trialwatch.conduct.effects import reopen, settle
from trialwatch.conduct.enrolment import Closure, Hold, NotPermitted, Refused
from trialwatch.conduct.inputs import ActionTaken, Allocation, Amendment, Demand, Input, Seed, Tick, Upgrade
from trialwatch.conduct.lock import AFTER_LOCK, lock_notices, upgrade_notice
from trialwatch.conduct.mending import AMENDED, LATER_VISIT, Mending, Rereading
from trialwatch.conduct.misdating import FAR, is_leap, leap_notice
from trialwatch.conduct.outputs import Decision, Notice, Output
from trialwatch.conduct.randomiser import Balance
from trialwatch.conduct.readings import Assessments
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.reporting import Reporting
from trialwatch.conduct.review import earliest, review, review_after_lock
from trialwatch.conduct.roster import Archive, Participant, Roster
from trialwatch.conduct.runner import RuleRunner
from trialwatch.conduct.state import TrialState
from trialwatch.conduct.visits import new_visit
from trialwatch.protocol.actions import RULE_VERBS, Action
from trialwatch.protocol.errata import ERRATA
from trialwatch.protocol.events import Event
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.roles import Role


class Trial:
    """A trial in progress. The same entries always give the same outputs, however they are split into steps."""

    def __init__(self, protocol: Protocol, state: TrialState | None = None, archive: Archive | None = None) -> None:
        archive = archive or Archive()
        self.state, self.roster = state or TrialState(), Roster(archive)
        for name, shelf in self.state.shelves.items():
            shelf.read_with(partial(archive.shelved, name))
        self._adopt(protocol)
        self._announced = self.state.enrolment.describe(protocol)
        self._outputs: list[Output] = []

    def apply(self, entry: Input, recorded_at: datetime) -> list[Output]:
        if self.protocol.clock == "recorded":
            self._run_until(recorded_at)
        match entry:
            case Tick(importing=bool(importing)):
                self.state.importing = importing
                self._conclude(cause=None)
            case Tick():
                pass
            case Seed():
                self._sow(entry, recorded_at)
            case Upgrade():
                self._upgrade(entry)
            case Amendment():
                self._amend(entry)
            case Demand():
                self._meet_demand(cause=None)
            case Allocation():
                self.admission.give(entry)
                self._conclude(cause=None)
            case ActionTaken():
                self._act(entry.action, entry.role)
            case _:
                if self.protocol.clock == "occurred":
                    self._reach(entry, recorded_at)
                self._record(entry)
        return self._drain()

    def apply_visit(self, events: Sequence[Event]) -> list[Output]:
        """Under `clock: occurred`, take in what one participant reports at one moment, and consult the rules once.

        A simulation saves much time so. All but the last must be first reports, and none an adverse event.
        """
        *others, last = events
        self._reach(last, last.occurred_at)
        participant = self._context.participant(last.participant)
        self.roster.put(participant, participant.due_at)
        for event in others:
            self.roster.add(participant, event, locked=self.state.enrolment.locked)
        self.state.events += len(others)
        self._record(last)
        return self._drain()

    def advance_to(self, moment: datetime) -> list[Output]:
        self._run_until(moment)
        return self._drain()

    def advance_for(self, event: Event) -> list[Output]:
        """Under `clock: occurred`, let time run up to an event that is about to be applied."""
        self._reach(event, event.occurred_at)
        return self._drain()

    def next_window_at(self) -> datetime | None:
        """When a window or deadline next ends. Unlike reminders, these run out."""
        return earliest(self.roster.next_due_at(), None if self.state.enrolment.locked else self._runner.due_at())

    def next_due_at(self) -> datetime | None:
        """When time alone will next change something."""
        reminder = None if self.state.enrolment.locked else self.state.reminders.due_at(self.protocol.clocks)
        return earliest(self.next_window_at(), reminder)

    @property
    def active_rules(self) -> list[AnyRule]:
        return self._runner.active

    @property
    def awaits_demand(self) -> bool:
        return any(rule.awaits_demand for rule in self._runner.active)

    def reporting(self, participant: Participant, *, by_correction: bool = False, whole: bool = False) -> Reporting:
        """With `whole`, it knows an event by the id of any of its versions."""
        events = self.roster.history_of(participant) if whole else participant.all_events
        now, earlier = self.state.now, self._assessments.get(participant.id)
        record = ParticipantRecord(
            participant.id, events, self.protocol, now, by_correction=by_correction, earlier=earlier
        )
        if record.enrolment:
            self._assessments[participant.id] = record.assessments
        return Reporting(participant, record, self.protocol.clocks)

    def records(self) -> list[ParticipantRecord]:
        """Of everyone enrolled, in order of enrolment. It reads the whole trial, so no rule may ask for it."""
        enrolled = sorted((it.enrolled_at, it.order, it) for it in self.roster.everyone() if it.enrolled_at)
        history_of = partial(self.roster.history_of, counted=True)
        return [ParticipantRecord(it.id, history_of(it), self.protocol, self.state.now) for *_, it in enrolled]

    def snapshot(self) -> TrialState:
        self._runner.save()
        return self.state

    def _adopt(self, protocol: Protocol, *, mending: bool = False) -> None:
        self.protocol, self.rules = protocol.lacking(self.state.lacking), dict[str, AnyRule]()
        self._context = RuleContext(self.protocol, self.state, self.roster, self.rules, mending)
        self._assessments: dict[str, Assessments] = {}
        self._runner = RuleRunner(self._context)
        self.admission = Admission(self._context)

    def _sow(self, seed: Seed, recorded_at: datetime) -> None:
        if not self.state.seed:
            self._runner.save()
            self.state.lacking = [erratum for erratum in ERRATA if erratum not in seed.corrections]
            self._adopt(self.protocol)
        self.state.seed, self.state.reseeded = seed.secret, bool(self.state.seed)
        if self.protocol.clock == "recorded":
            self.state.reminders.heard_at = recorded_at  # a feed that never starts is a quiet one

    def _upgrade(self, upgrade: Upgrade) -> None:
        """The corrections go in one by one, to see what each does. Only then is anything decided."""
        mending, errata = Mending(), [it for it in self.state.lacking if it in upgrade.corrections]
        for erratum in errata:
            self._outputs += self._runner.consult(mending.note, None)
            self._runner.save()
            self.state.lacking.remove(erratum)
            self._adopt(self.protocol, mending=True)
            self._outputs += self._runner.consult(partial(mending.begin, erratum), None)
            for participant in self.roster.everyone():
                self._review(self.reporting(participant, by_correction=True), cause=None)
            self._outputs += self._runner.consult(partial(mending.end, erratum), None)
        self._runner.save()
        self._adopt(self.protocol)
        self._runner.upgrade = mending
        self._outputs += self._runner.consult(lambda it: it.reconsider() if mending.bearing_on(it) else iter(()), None)
        self._conclude(cause=None)
        self._runner.upgrade = None
        if errata and self.state.enrolment.locked:
            self._outputs.append(upgrade_notice())

    def _reach(self, event: Event, recorded_at: datetime) -> None:
        now = self.state.now if self.state.events else recorded_at
        if event.occurred_at - now > FAR:
            known, waiting = self.roster.get(event.participant), self.roster.next_due_at() is not None
            if is_leap(event, now, known.enrolled_at if known else None, self.protocol, waiting=waiting):
                self.state.leaps.append(event.id)
                self._outputs.append(leap_notice(event, now))
        self._run_until(event.occurred_at)

    def _run_until(self, moment: datetime) -> None:
        """Let each window end in turn, so that a look falls on the very participant who completes it."""
        state = self.state
        while (due := self.next_due_at()) and due <= moment:
            state.now = max(state.now, due)
            if due == self.roster.next_due_at():
                participant = self.roster.pop_due()
                cause = participant.all_events.latest
                self._review(self.reporting(participant), cause)
                self._conclude(cause)
                continue
            expected = state.enrolment.status == "open" or self.roster.next_due_at() is not None
            self._outputs += state.reminders.ring(self.protocol.clocks, state.now, moment, data_expected=expected)
            self._conclude(cause=None)
        state.now = max(state.now, moment)

    def _record(self, event: Event) -> None:
        self.state.events += 1
        self.state.reminders.heard_at = self.state.now
        participant = self._context.participant(event.participant)
        self.roster.add(participant, event, locked=self.state.enrolment.locked)
        reporting = self.reporting(participant, by_correction=event.corrects is not None)
        self._outputs += reporting.take(event)
        self._review(reporting, event.id)
        self._conclude(event.id)

    def _review(self, reporting: Reporting, cause: str | None) -> None:
        """Bring everything that depends on one participant into line with their record."""
        participant, record = reporting.participant, reporting.record
        self._outputs += reporting.follow_up()
        if self.state.enrolment.locked:
            self._outputs += review_after_lock(self._context, reporting, cause)
            return
        if record.enrolment and not participant.enrolled:
            self._meet_demand(cause)
        why = LATER_VISIT if (visit := new_visit(record)) and visit.id == cause else None
        self._outputs += review(self._context, self.admission, reporting, cause)
        self._outputs += self._runner.consult(methodcaller("observe", participant, record), cause, why)

    def _act(self, action: Action, role: Role) -> None:
        enrolment = self.state.enrolment
        if enrolment.locked and action.action not in AFTER_LOCK:
            return
        match action:
            case Action(action="hold", rule=rule):
                enrolment.place(Hold(rule, self.protocol.rules[rule].held_population if rule else None, placed_by=role))
            case Action(action="resume"):
                # Checked when it was taken. It can only fail now if a rebuild has not reproduced the hold.
                with suppress(Refused, NotPermitted):
                    enrolment.lift(enrolment.lifted_by(role, action.rule, self.protocol))
            case Action(action="stop" | "close"):
                enrolment.closed_by_person, enrolment.stopped = True, enrolment.stopped or action.action == "stop"
            case Action(action="close_population", population=str(population)):
                enrolment.close_population(population, action.rule)
            case Action(action="reopen", rule=str(name)):
                self._outputs += reopen(self._context, Closure(name, action.arm, action.population))
            case Action(action="lock"):
                self._lock()
            case Action(action="sign_cut", rule=name):
                self._outputs += self._runner.consult(lambda it: it.sign_cut() if it.name == name else iter(()), None)
            case Action(action="activate_site" | "halt_site", site=str(site)):
                summary = enrolment.halt(site, role) if action.action == "halt_site" else enrolment.activate(site)
                self._outputs.append(Notice("site", "urgent", ("site",), summary, site=site, must_reach_someone=False))
            case Action(action="cancel_allocation", participant=str(name)):
                self.admission.release(name)
            case Action(action="close_report", participant=str(name), event=str(event)):
                reporting = self.reporting(self._context.participant(name), whole=True)
                if case := reporting.open_case(event):
                    case.closed = True
                self._review(reporting, cause=None)
            case Action(action="record_review"):
                self.state.reminders.reviewed_at = self.state.now
            case Action(action="advance_clock", to=datetime() as moment):
                self._run_until(moment)
            case Action(rule=str(name)) if action.action in RULE_VERBS:
                self._outputs += self._runner.consult(lambda it: it.act(action) if it.name == name else iter(()), None)
                if action.resume:  # choosing a dose answers the rule, but not a person's own hold
                    enrolment.lift([Hold(name)])
        self._conclude(cause=None)

    def _lock(self) -> None:
        self.state.enrolment.lock()
        self.state.last_told.clear()  # the first event after the lock is news, whatever was told just before it
        self._outputs += lock_notices(self._runner.active)
        self._outputs += self._runner.consult(methodcaller("on_lock"), None)
        self._tell_sites(cause=None)

    def _amend(self, amendment: Amendment) -> None:
        if amendment.version <= self.state.protocol_version:
            return
        old, new = self.protocol, amendment.protocol
        note_amendment(self._context, new, amendment.version)
        self._runner.save()
        rebalanced = (new.allocation, new.arms) != (old.allocation, old.arms)
        if rebalanced:
            self.state.balance = Balance()
        self.state.protocol_version = amendment.version
        reread, rereading = not old.reads_as(new), Rereading(old)
        self._adopt(new, mending=reread)
        self._outputs += settle(self._context)
        self._outputs += self._runner.consult(partial(hand_over, old), None)
        if reread:
            self._outputs += self._runner.consult(rereading.begin, None)
        # A new rule must count those who are already enrolled. It then takes one look, however many it has missed.
        added = any(
            getattr(new, part).keys() != getattr(old, part).keys() for part in ("rules", "endpoints", "populations")
        )
        if rebalanced or added or reread or new.clocks != old.clocks:
            for participant in self.roster.everyone():
                participant.placement = None if rebalanced else participant.placement
                self._review(self.reporting(participant, by_correction=reread), cause=None)
        if reread:  # only now, so that nothing is decided on data that are half converted
            self._runner.save()
            self._adopt(new)
            self._outputs += self._runner.consult(rereading.end, None, AMENDED)
        if rebalanced:
            self.state.balance.start_blocks_afresh()
        self._conclude(cause=None)

    def _meet_demand(self, cause: str | None) -> None:
        if self.awaits_demand:
            self._outputs += self._runner.consult(lambda it: it.on_demand() if it.awaits_demand else iter(()), cause)
            self._conclude(cause)

    def _conclude(self, cause: str | None) -> None:
        if self.state.enrolment.locked:
            return
        self._note_fullness(cause)
        self._outputs += (concluded := self._runner.consult(methodcaller("conclude"), cause))
        self._note_fullness(cause)
        if any(isinstance(output, Decision) and output.look for output in concluded):
            # If the trial's very last outcome completed an interim look, the final one is owed too.
            self._outputs += self._runner.consult(methodcaller("conclude"), cause)
            self._note_fullness(cause)
        self._tell_sites(cause)

    def _tell_sites(self, cause: str | None) -> None:
        self._outputs += self.admission.withdraw_lapsed(cause)
        if (description := self.state.enrolment.describe(self.protocol)) != self._announced:
            self._announced = description
            self._outputs.append(Notice("enrolment", "urgent", ("site",), description, must_reach_someone=False))

    def _note_fullness(self, cause: str | None) -> None:
        self._outputs += self._runner.note_fullness(cause)

    def _drain(self) -> list[Output]:
        outputs, self._outputs = self._outputs, []
        return outputs
