"""The fold itself: one logged entry at a time, with time running on between them."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from operator import methodcaller

from trialwatch.conduct.cases.case import Case
from trialwatch.conduct.cases.steps import take_step
from trialwatch.conduct.conductor import Conductor
from trialwatch.conduct.corrections import Standing
from trialwatch.conduct.drivers.base import AnyDriver
from trialwatch.conduct.effects import close_arm, reopen, stop_randomisation
from trialwatch.conduct.enrolment import Hold, NotPermitted, Refused, closures_named
from trialwatch.conduct.holds.dosing import hold_dosing, is_dosing_held, lift_dosing, tell_of_hold
from trialwatch.conduct.holds.lifting import lifted_by
from trialwatch.conduct.inputs import (
    ActionTaken,
    Allocation,
    Amendment,
    CaseStep,
    CodeList,
    Demand,
    Input,
    LoggedAction,
    Person,
    Seed,
    Tick,
    Upgrade,
)
from trialwatch.conduct.kit_entries import KitEntry
from trialwatch.conduct.late_arms import take_code_list, take_kit_entry
from trialwatch.conduct.lock import AFTER_LOCK, lock_notices, release_notice
from trialwatch.conduct.mending import FURTHER_REPORT, TIME_PASSED
from trialwatch.conduct.misdating import FAR, is_leap, leap_notice
from trialwatch.conduct.outputs import Notice, Output
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.refused_files import still_awaited
from trialwatch.conduct.review import earliest
from trialwatch.conduct.revisions import add_site, take_amendment, take_upgrade
from trialwatch.conduct.roster import Participant
from trialwatch.conduct.saved.case_file import Closing
from trialwatch.conduct.saved.dosing_holds import DosingHold
from trialwatch.conduct.state import TrialState
from trialwatch.protocol.actions import RULE_VERBS, Action
from trialwatch.protocol.adverse_events.causality import substance
from trialwatch.protocol.errata import ERRATA
from trialwatch.protocol.events import Enrolment, Event, LabResult
from trialwatch.protocol.laboratory.results import Laboratory
from trialwatch.protocol.roles import Role
from trialwatch.protocol.sites import Site
from trialwatch.rules.effects import HoldDosing

NEXT_FILE_AWAITED = timedelta(hours=1)


class Trial(Conductor):
    """A trial in progress. The same entries always give the same outputs, however they are split into steps."""

    def apply(self, entry: Input, recorded_at: datetime) -> list[Output]:
        if self.protocol.clock == "recorded":
            self._run_until(recorded_at)
        elif self.state.more_until and self.state.more_until <= recorded_at:
            self._stop_waiting()
        if self.state.enrolment.closures and _builds_on_closures(entry):
            self.state.enrolment.confirm_closures()
        match entry:
            case Tick(refused=refused) if refused:
                if refused not in self.state.refused_files and not self.state.enrolment.locked:
                    self.state.refused_files.append(refused)
            case Tick(importing=None, correcting=None, gathering=None):
                pass
            case Tick():
                self._mark(entry, recorded_at)
            case Seed():
                self._sow(entry, recorded_at)
            case Upgrade():
                take_upgrade(self, entry)
            case Amendment():
                take_amendment(self, entry)
            case Demand(rule):
                self.meet_demand(rule, cause=None)
            case Allocation():
                self.admission.give(entry)
                self.conclude(cause=None)
            case CodeList():
                take_code_list(self, entry)
            case ActionTaken():
                self._act(entry.action, entry.role)
            case CaseStep():
                self._add_to_case(entry)
            case _ if isinstance(entry, KitEntry):
                take_kit_entry(self, entry)
            case _:
                if self.protocol.clock == "occurred":
                    self._reach(entry, recorded_at)
                self._record(entry)
        return self.drain()

    def apply_visit(self, events: Sequence[Event]) -> list[Output]:
        """Under `clock: occurred`, take in what one participant reports at one moment, and consult the rules once.

        A simulation saves much time so. All but the last must be first reports, and none an adverse event.
        """
        *others, last = events
        self._reach(last, last.occurred_at)
        participant = self.context.participant(last.participant)
        self.roster.put(participant, participant.due_at)
        for event in others:
            self.roster.add(participant, event, locked=self.state.enrolment.locked)
            self.admission.codes.note(participant, event)
        self.state.events += len(others)
        self._record(last)
        return self.drain()

    def advance_to(self, moment: datetime) -> list[Output]:
        self._run_until(moment)
        return self.drain()

    def advance_for(self, event: Event) -> list[Output]:
        """Under `clock: occurred`, let time run up to an event that is about to be applied."""
        self._reach(event, event.occurred_at)
        return self.drain()

    def next_window_at(self) -> datetime | None:
        """When a window or deadline next ends. Unlike reminders, these run out."""
        return earliest(self.roster.next_due_at(), None if self.state.enrolment.locked else self.runner.due_at())

    def next_due_at(self) -> datetime | None:
        """When time alone will next change something."""
        reminder = earliest(self.state.reminders.due_at(self.protocol.clocks), self.state.stock.due_at)
        reminder = earliest(reminder, self.state.unseen.due_at)
        reminder = earliest(reminder, self.state.more_until if self.protocol.clock == "recorded" else None)
        return earliest(self.next_window_at(), None if self.state.enrolment.locked else reminder)

    @property
    def active_rules(self) -> list[AnyDriver]:
        return self.runner.active

    def records(self) -> list[ParticipantRecord]:
        """Of everyone enrolled, in order of enrolment. It reads the whole trial, so no rule may ask for it."""
        enrolled = sorted((it.enrolled_at, it.order, it) for it in self.roster.everyone() if it.enrolled_at)
        records = [
            ParticipantRecord(
                it.id, self._with_samples(it), self.protocol, self.state.now, key=it.key, causes=it.causes
            )
            for *_, it in enrolled
        ]
        for record, (*_, participant) in zip(records, enrolled, strict=True):
            record.missed_arms = participant.seat.missed
        return records

    def cases(self) -> list[Case]:
        """Every serious case, also from after the lock, in order of receipt. It reads the whole trial."""
        found = (case for it in self.roster.everyone() if it.serious for case in self.reporting(it).cases())
        return sorted(found, key=lambda case: (case.received_at, case.id))

    def laboratory(self, participant: str) -> Laboratory:
        """All of one participant's results in force, as of any lock. It reads their part of the log."""
        known = self.roster.get(participant)
        events = self.roster.history_of(known, counted=True) if known else []
        return ParticipantRecord(participant, events, self.protocol, self.state.now).laboratory

    def snapshot(self) -> TrialState:
        self.runner.save()
        return self.state

    def _with_samples(self, participant: Participant) -> Standing:
        """All that they had before any lock, but for the laboratory results that no rule needs."""
        whole, kept = Standing.after(self.roster.history_of(participant, counted=True)), participant.events
        whole.keep_results({it.id for it in kept.results})
        return whole

    def _mark(self, tick: Tick, recorded_at: datetime) -> None:
        """A file's events begin or end here."""
        state = self.state
        state.gathering = state.gathering if tick.gathering is None else tick.gathering
        if tick.importing is not None:
            state.more_until = recorded_at + NEXT_FILE_AWAITED if tick.more and not state.enrolment.locked else None
        if tick.imported:
            state.refused_files = still_awaited(state.refused_files, tick.imported)
        if not state.awaits_data:
            self.review_put_off()
        state.importing = state.importing if tick.importing is None else tick.importing or bool(state.more_until)
        state.by_correction, state.correcting = state.correcting, bool(tick.correcting)
        self.conclude(cause=None)
        state.by_correction = False

    def _stop_waiting(self) -> None:
        """The file that was promised has not come."""
        summary = "A further file was to be imported, and none has been. The rules now take the data as they stand."
        self.outputs.append(Notice("unseen_data", "urgent", ("safety_monitor", "data_manager"), summary))
        self._mark(Tick(importing=False, correcting=self.state.correcting), self.state.now)

    def _sow(self, seed: Seed, recorded_at: datetime) -> None:
        if not self.state.seed:
            self.runner.save()
            self.state.lacking = [erratum for erratum in ERRATA if erratum not in seed.corrections]
            self.adopt(self.protocol)
        self.state.seed, self.state.reseeded = seed.secret, bool(self.state.seed)
        self.state.activated_since_restore = []
        if self.protocol.clock == "recorded":
            self.state.reminders.heard_at = recorded_at  # a feed that never starts is a quiet one

    def _reach(self, event: Event, recorded_at: datetime) -> None:
        now = self.state.now if self.state.events else recorded_at
        if event.occurred_at - now > FAR:
            known, waiting = self.roster.get(event.participant), self.roster.next_due_at() is not None
            if is_leap(event, now, known.enrolled_at if known else None, self.protocol, waiting=waiting):
                self.state.leaps.append(event.id)
                self.outputs.append(leap_notice(event, now, self.protocol.zone))
        self._run_until(event.occurred_at)

    def _run_until(self, moment: datetime) -> None:
        """Let each window end in turn, so that a look falls on the very participant who completes it."""
        state = self.state
        while (due := self.next_due_at()) and due <= moment:
            state.now = max(state.now, due)
            if due == self.roster.next_due_at():
                participant = self.roster.pop_due()
                cause = participant.all_events.latest
                self.review(self.reporting(participant), cause, TIME_PASSED)
                self.conclude(cause, TIME_PASSED)
                continue
            if due == state.more_until:
                self._stop_waiting()
                continue
            if due == state.stock.due_at:
                self.outputs += self.admission.dispensary.review_in_time()
                continue
            if due == state.unseen.due_at:
                self.outputs += state.unseen.ring(self.protocol, state.census, state.now)
                continue
            expected = state.enrolment.status == "open" or self.roster.next_due_at() is not None
            self.outputs += state.reminders.ring(self.protocol, state.now, moment, data_expected=expected)
            self.conclude(cause=None)
        state.now = max(state.now, moment)

    def _record(self, event: Event) -> None:
        self.state.events += 1
        self.state.reminders.heard_at = self.state.now
        participant = self.context.participant(event.participant)
        was_held = is_dosing_held(self.context, participant.id)
        self.roster.add(participant, event, locked=self.state.enrolment.locked)
        self.admission.codes.note(participant, event)
        self.admission.dispensary.note(participant, event)
        self.state.by_correction = event.corrects is not None
        reporting = self.reporting(participant, by_correction=self.state.by_correction)
        self.outputs += reporting.take(event)
        why = None if self.state.by_correction else FURTHER_REPORT
        self.review(reporting, event.id, why)
        if not was_held and is_dosing_held(self.context, participant.id):  # they have come into a group that is held
            self.outputs += tell_of_hold([participant])
        if isinstance(event, LabResult):
            self.outputs += self.state.unseen.note_result(event, self.protocol)
        self.conclude(event.id, why)
        self.state.by_correction = False

    def _act(self, action: Action, role: Role) -> None:
        enrolment = self.state.enrolment
        if enrolment.locked and action.action not in AFTER_LOCK:
            return
        match action:
            case Action(action="hold"):
                self._hold(action, role)
            case Action(action="resume"):
                # Checked when it was taken. It can only fail now if a rebuild has not reproduced the hold.
                with suppress(Refused, NotPermitted):
                    lifting = lifted_by(action, role, self.state, self.protocol)
                    enrolment.lift(lifting.enrolment)
                    self.outputs += lift_dosing(self.context, lifting.dosing)
            case Action(action="stop" | "close"):
                enrolment.closed_by_person, enrolment.stopped = True, enrolment.stopped or action.action == "stop"
            case Action(action="close_population", population=str(population)):
                enrolment.close_population(population, action.rule)
            case Action(action="close_arm", arm=str(arm)):
                self.outputs += close_arm(self.context, arm, action.rule)
            case Action(action="stop_randomisation", arm=str(arm)):
                self.outputs += stop_randomisation(self.context, arm, action.rule)
            case Action(action="end_rule", rule=str(name)):
                enrolment.end_rule(name)
            case Action(action="reopen", rule=str(name)):
                for closure in closures_named(name, action, self.protocol):
                    self.outputs += reopen(self.context, closure)
            case Action(action="lock"):
                self._lock()
            case Action(action="unblind"):
                self.state.released = True
                self.outputs.append(release_notice())
            case Action(action="sign_cut", rule=name):
                self.consult(lambda it: it.sign_cut() if it.name == name else iter(()))
            case Action(action="add_site", site=str(site)):
                add_site(self, site, Site(name=action.site_name, time_zone=action.time_zone))
            case Action(action="activate_site" | "halt_site", site=str(site)):
                summary = enrolment.halt(site, role) if action.action == "halt_site" else enrolment.activate(site)
                if action.action == "activate_site" and self.state.reseeded:
                    self.state.activated_since_restore.append(site)
                self.outputs.append(Notice("site", "urgent", ("site",), summary, site=site, must_reach_someone=False))
            case Action(action="cancel_allocation", participant=str(name)):
                self.admission.release(name)
            case Action(action="close_report", participant=str(name), event=str(event)):
                reporting = self.reporting(self.context.participant(name), whole=True)
                case = reporting.find(event, self.roster.history_of(reporting.participant))
                if case and (case.deadlines or case.memory.untold):
                    by = action.by.person if isinstance(action, LoggedAction) else Person(role)
                    case.memory.close(Closing(by, self.state.now, action.reason, substance(case.event)))
                self.review(reporting, cause=None)
            case Action(action="record_review"):
                self.state.reminders.reviewed_at = self.state.now
            case Action(action="advance_clock", to=datetime() as moment):
                self._run_until(moment)
            case Action(rule=str(name)) if action.action in RULE_VERBS:
                self.consult(lambda it: it.act(action) if it.name == name else iter(()))
                if action.resume:  # choosing a dose answers the rule, but not a person's own hold
                    enrolment.lift([Hold(name, self.protocol.rules[name].held_population)])
        self.conclude(cause=None)

    def _add_to_case(self, taken: CaseStep) -> None:
        """The sponsor's view of cause can change what the rules count, as a follow-up can."""
        participant = self.roster.get(taken.step.participant)
        history = self.roster.history_of(participant) if participant else []
        if participant and (case := self.reporting(participant, whole=True).find(taken.step.event, history)):
            causes = participant.causes
            self.outputs += take_step(case, taken, locked=self.state.enrolment.locked)
            self.state.by_correction = changed = participant.causes != causes
            self.review(self.reporting(participant, by_correction=changed), case.event.id if changed else None)
            self.conclude(case.event.id if changed else None)
            self.state.by_correction = False

    def _hold(self, action: Action, role: Role) -> None:
        rule, name = action.rule, action.participant
        population = self.protocol.rules[rule].held_population if rule and not name else None
        if not name:
            self.state.enrolment.place(Hold(rule, population, placed_by=role))
        if action.holds_dosing:
            hold = DosingHold(HoldDosing(name, population), self.state.now, rule, placed_by=role)
            self.outputs += hold_dosing(self.context, hold)

    def _lock(self) -> None:
        self.state.gathering, self.state.more_until, self.state.refused_files = False, None, []
        self.review_put_off()
        self.state.enrolment.lock()
        self.state.dosing.lift(list(self.state.dosing.in_force), self.state.now)  # nobody could lift them later
        self.state.correcting = False  # the rest of the file will not count
        self.state.last_told.clear()  # the first event after the lock is news, whatever was told just before it
        self.outputs += lock_notices(self.runner.active)
        self.consult(methodcaller("on_lock"))
        self.tell_sites(cause=None)


def _builds_on_closures(entry: Input) -> bool:
    """Whether someone is placed, or a person decides something, with the arms and populations as they now are."""
    is_newcomer = isinstance(entry, Enrolment) and entry.corrects is None
    return is_newcomer or isinstance(entry, Allocation | ActionTaken | Amendment)
