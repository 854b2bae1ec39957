"""The clocks on a serious adverse event: the site's to tell us, and the sponsor's to tell the regulator."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cached_property

from trialwatch.conduct.cases.alert import REPORT_NAMES, case_alert
from trialwatch.conduct.cases.appraisal import Appraisal
from trialwatch.conduct.cases.case import Case, Deadline, Lapse
from trialwatch.conduct.cases.deaths import date_of_death, unexplained_death, was_over_by
from trialwatch.conduct.cases.doubts import contradictions, missing_onset, precedes, unknown_words
from trialwatch.conduct.cases.notices import changed, local, naming, to_monitor
from trialwatch.conduct.cases.unreported_deaths import death_notices, death_queries, needs_adverse_event
from trialwatch.conduct.outputs import Notice
from trialwatch.conduct.query import Query
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Participant
from trialwatch.conduct.saved.case_file import Listing
from trialwatch.conduct.saved.serious_event import Gravity, SeriousEvent, likeness
from trialwatch.protocol.adverse_events.seriousness import counts_as_serious, is_fatal, is_life_threatening, is_serious
from trialwatch.protocol.events import AdverseEvent, Event, Withdrawal

_REMINDER_AHEAD = timedelta(days=2)
_DIED = "The participant has died, and no adverse event is reported as fatal."
_OUTDATED = "The sponsor's assessment was made before this news. Assess it again."
_UNDOSED = "The participant is reported to have received no treatment, so a reaction is not assumed."
_DOSED = "The participant is no longer reported to have received no treatment."


class Reporting:
    """One participant's serious events, each followed through its corrections."""

    def __init__(self, participant: Participant, record: ParticipantRecord) -> None:
        self.participant, self.record, self.protocol = participant, record, record.protocol
        self._death = unexplained_death(record)

    def take(self, event: Event) -> list[Notice]:
        """Start the clocks on any version that is serious, and tell the safety monitor."""
        if not (isinstance(event, AdverseEvent) and is_serious(event)):
            return []
        self._refile()
        original = self.record.standing.original_of(event.id)
        memory = self.participant.serious.setdefault(original, SeriousEvent(self.record.now))
        receipt = self._receipt_of(event)
        if precedes(event, "received_at", self.protocol) and not self.protocol.lacks("serious_cases"):
            memory.doubtful_receipt, receipt = receipt, self.record.now
        memory.note_receipt(receipt)
        if not is_serious(event, self.protocol):
            return []  # until an upgrade knows its words
        if is_fatal(event, self.protocol) or is_life_threatening(event):
            memory.was_grave = True
            if self._in_force.get(original) != event:  # its correction came first
                memory.seven_days.crossed, memory.seven_days.by_news_at = True, None
        case = self.appraise(original, event)
        in_force = self._in_force.get(original) == event  # not if its correction came first
        is_clerical = memory.is_only_coded_by(event)
        news = self._update(case) if in_force else []
        if not counts_as_serious(event, self.protocol):
            return []
        if in_force:
            memory.told_version, memory.told_deadline = event.id, _due_at(case.deadline)
        return [] if is_clerical and not news else [case_alert(case, news, self._doubts(case))]

    def follow_up(self) -> Iterator[Notice]:
        """Tell the monitor whatever else has changed a case: a retraction, a death, an amendment or an upgrade."""
        self._refile()
        for original, memory in self.participant.serious.items():
            event = self._in_force.get(original)
            if event and is_serious(event, self.protocol):
                yield from self._follow(self.appraise(original, event))
            elif memory.told_version and not self.protocol.lacks("reporting_deadlines"):
                yield self._lapse(original, event)
        unreported = needs_adverse_event(self.record, self._death)
        if unreported and not self.participant.death_told:
            heard = any(case.memory.gravity.followed_by_death for case in self._cases())  # in that case's own alert
            yield from death_notices(self.record, self.participant.id, tell_monitor=not heard)
        self.participant.death_told = unreported
        self._relist()

    def regrade(self) -> None:
        """Read each version in force afresh, so that a new way of reading its words is not taken for graver news."""
        for case in self._cases():
            died = case.memory.gravity.followed_by_death
            case.memory.gravity = Gravity.of(case.event, self.protocol, followed_by_death=died)

    def cases(self) -> Iterator[Case]:
        return map(self.describe, self._cases())

    def describe(self, case: Appraisal) -> Case:
        """With what the rest of the participant's record adds."""
        return replace(
            case.as_case(self.participant.site),
            died_at=date_of_death(self.record),
            withdrawal=next(reversed(self.record.standing.of(Withdrawal)), None),
            duplicates=tuple(it.id for it in self._twins(case)),
        )

    def find(self, event_id: str, history: Sequence[Event] = ()) -> Appraisal | None:
        """The case of any version that the record knows. With the `history`, also one that is no longer serious."""
        original_of = self.record.standing.original_of
        original = original_of(event_id)
        if case := next((case for case in self._cases() if case.id == original), None):
            return case
        for event in reversed(history if original in self.participant.serious else ()):
            if isinstance(event, AdverseEvent) and is_serious(event) and original_of(event.id) == original:
                lapse: Lapse = "downgraded" if original in self._in_force else "retracted"
                return replace(self.appraise(original, event), lapsed=lapse, downgraded_to=self._in_force.get(original))
        return None

    def appraise(self, original: str, event: AdverseEvent) -> Appraisal:
        return Appraisal(original, event, self.participant.serious[original], self.protocol, self.record.now)

    def earliest_deadline(self) -> datetime | None:
        if not self.participant.serious:
            return None  # as for nearly everyone, and this is asked at every event
        return min((it.due_at for case in self._cases() for it in case.deadlines), default=None)

    def queries(self) -> Iterator[Query]:
        if needs_adverse_event(self.record, self._death):
            yield from death_queries(self.protocol)
        for event in self.record.adverse_events:
            yield from unknown_words(event, self.protocol)
            yield from missing_onset(event, self.protocol)
        for case in self._cases():
            event = case.event
            if not event.serious:
                advice = "its other answers make it serious, and it is taken as such; correct whichever is wrong"
                yield Query("conflict", f"Event {event.id} is marked not serious, but {advice}.", (event.id,))
            yield from self._doubts(case)
            if (late := case.lateness) and late.is_queried:
                yield Query("late_report", f"Event {event.id}: {late.remark}", (event.id,))
            for deadline in case.deadlines[:1]:
                message = f"Event {event.id}: a regulatory report may be due by {self._when(deadline)}."
                yield Query("report_due", message, (event.id,))

    def reminders(self) -> Iterator[Notice]:
        """One as a deadline nears, and one when it passes."""
        for case in self._cases():
            for deadline, clock in ((case.deadline, case.memory), (case.completion, case.memory.completion)):
                if deadline and clock:
                    stage = 2 if deadline.overdue else 1 if self.record.now >= _near(deadline) else 0
                    if stage > clock.reminders:
                        due = f"{'was' if deadline.overdue else 'is'} due by {self._when(deadline)}"
                        which = f"event {case.event.id} of {self.participant.id} ({case.event.term})"
                        yield naming(
                            "report_due", f"{REPORT_NAMES[deadline.report]} on {which} {due}.", case.id, case.event
                        )
                    clock.reminders = stage

    def changes_at(self) -> datetime | None:
        if not self.participant.serious:
            return None
        moments = (moment for case in self._cases() for it in case.deadlines for moment in (_near(it), it.due_at))
        return min((moment for moment in moments if moment > self.record.now), default=None)

    def _cases(self) -> Iterator[Appraisal]:
        for original in self.participant.serious:
            event = self._in_force.get(original)
            if event and counts_as_serious(event, self.protocol):
                yield self.appraise(original, event)

    def _relist(self) -> None:
        if self.participant.serious:
            cases = (it.as_case(None) for it in self._cases())
            listings = {it.id: Listing(it.received_at, it.due_at, it.needs) for it in cases}
            for original, memory in self.participant.serious.items():
                untold = Listing(memory.first_receipt, needs=("untold",)) if memory.untold else None
                memory.listing = listings.get(original, untold)

    def _twins(self, case: Appraisal) -> Iterator[Appraisal]:
        return (it for it in self._cases() if it.id != case.id and it.memory.likeness == case.memory.likeness)

    def _doubts(self, case: Appraisal) -> Iterator[Query]:
        yield from contradictions(case.event, self.protocol)
        if not self.protocol.lacks("serious_cases") and (twin := next(self._twins(case), None)):
            ids = tuple(sorted((case.event.id, twin.event.id)))
            advice = "If they are one event, retract either: the first receipt is kept."
            yield Query("duplicate", f"Event {case.event.id} has the term and onset of {twin.event.id}. {advice}", ids)

    def _lapse(self, original: str, event: AdverseEvent | None) -> Notice:
        memory = self.participant.serious[original]
        change = f"downgraded to not serious, by {event.id} ({event.term})" if event else "retracted"
        summary = f"Serious adverse event {memory.told_version} of {self.participant.id} has been {change}."
        if memory.reports:
            summary += " It has been reported: tell those who had the report. It stays on the worklist until you have."
        memory.told_version = memory.told_deadline = None
        memory.lapsed_after, memory.closed_since_lapse = len(memory.reports), False
        its_own = event and event.received_at != memory.stated_receipt and event.received_at
        memory.news_at = its_own if its_own and memory.first_receipt < its_own < self.record.now else self.record.now
        if event:
            return naming("no_longer_serious", summary, original, event)
        return to_monitor("no_longer_serious", summary, original, self.participant.id)

    def _refile(self) -> None:
        """When versions come out of order, a case's first version may turn out to correct a still earlier one."""
        cases = self.participant.serious
        for name in list(cases):
            if (original := self.record.standing.original_of(name)) != name:
                memory = cases.pop(name)
                if earlier := cases.get(original):
                    memory.absorb(earlier)
                cases[original] = memory

    def _follow(self, case: Appraisal) -> Iterator[Notice]:
        news, memory = self._update(case), case.memory
        deadline = _due_at(case.deadline)
        if not case.as_released:
            if deadline and memory.told_deadline and deadline < memory.told_deadline:
                news.append("Its deadline has moved earlier.")
            if news or memory.told_version != case.event.id or (deadline and not memory.told_deadline):
                memory.told_version = case.event.id
                yield case_alert(case, news, self._doubts(case))
        memory.told_deadline = deadline

    def _update(self, case: Appraisal) -> list[str]:
        """Bring a case into line with the version in force, and say what the version alone does not show."""
        event, memory = case.event, case.memory
        died = self._death is not None and not was_over_by(event, self._death)
        news = [changed(fields)] if (fields := memory.note_parts(event)) else []
        news += [_DIED] if died and not memory.gravity.followed_by_death else []
        news += [*self._settle_receipt(case), *self._keep_first_receipt(case)]
        memory.was_grave |= is_fatal(event, self.protocol)
        gravity = Gravity.of(event, self.protocol, followed_by_death=died)
        is_news = memory.note_version(event, gravity, self._receipt_of(event), self.record.now)
        if self._is_undosed != memory.undosed:
            memory.undosed = self._is_undosed
            news.append(_UNDOSED if memory.undosed else _DOSED)
        if not case.as_released:
            news_at = memory.news_at if is_news else self.record.now if _DOSED in news else None
            memory.reportable.note(is_over=case.is_reportable, news_at=news_at)
            memory.seven_days.note(is_over=case.may_be_grave, news_at=memory.news_at)
        if is_news:
            news += [_OUTDATED] if case.outdated else []
            if memory.excused and not (memory.closed or memory.earlier_reports):
                memory.reopen(memory.news_at)
            memory.excused &= not case.is_reportable
        if not case.may_be_grave:
            memory.completion = None  # the 7 days were only assumed
        if memory.worsened_at and not case.as_released:
            memory.reopen(memory.worsened_at)
            news.append("It is graver than when its report was closed, so the case is open again.")
        if memory.lapsed_after is not None:
            if memory.reports[memory.lapsed_after :] or memory.closed_since_lapse:
                memory.reopen(self.record.now if not is_news else memory.news_at)
                news.append("It is serious again, after its case was settled as not, so the case is open again.")
            memory.lapsed_after, memory.closed_since_lapse = None, False
        return news

    def _settle_receipt(self, case: Appraisal) -> Iterator[str]:
        """A receipt before onset stands if the onset was the slip, and is dropped if it was the slip itself."""
        memory, event = case.memory, case.event
        if memory.doubtful_receipt and memory.doubtful_receipt != event.received_at:
            if precedes(replace(event, received_at=memory.doubtful_receipt), "received_at", self.protocol):
                yield "Its earlier receipt was before its onset, and no longer counts, so its deadline may be later."
            else:
                memory.note_receipt(memory.doubtful_receipt)
            memory.doubtful_receipt = None

    def _keep_first_receipt(self, case: Appraisal) -> list[str]:
        """Retracting the earlier of two reports of one event must not postpone its deadline."""
        memory, news = case.memory, []
        memory.likeness = likeness(case.event, self.protocol)
        for name, other in () if self.protocol.lacks("serious_cases") else self.participant.serious.items():
            is_its_double = name not in self._in_force and other.likeness == memory.likeness
            if is_its_double and other.first_receipt < memory.first_receipt:
                memory.note_receipt(other.first_receipt)
                news.append(f"It has the term and onset of {name}, which was retracted, so it keeps that receipt.")
        return news

    @cached_property
    def _in_force(self) -> dict[str, AdverseEvent]:
        return {self.record.standing.original_of(event.id): event for event in self.record.adverse_events}

    @property
    def _is_undosed(self) -> bool:
        """Only a `treatment` event says so. Doses that are merely not on record prove nothing."""
        said = self.record.treatment is not None and self.record.enrolment is not None and not self.record.treated
        would_tell = self.protocol.arms and not self.protocol.is_double_blind  # the control may be no treatment at all
        return said and not would_tell and not self.protocol.lacks("serious_cases")

    def _receipt_of(self, event: AdverseEvent) -> datetime:
        """Nothing is received after it is logged, but under `clock: occurred` the log's time may lag."""
        now, dosings = self.record.now, self.record.dosings
        if self.protocol.clock == "recorded":
            return min(event.received_at or now, now)
        # One from before the first dose is put after it (`in_judging_order`), which is no delay of the site's.
        was_put_off = self.protocol.safety_criteria and dosings and event.occurred_at < dosings[0].occurred_at == now
        return event.received_at or (event.occurred_at if was_put_off else now)

    def _when(self, deadline: Deadline) -> str:
        return local(deadline.due_at, self.protocol)


def _due_at(deadline: Deadline | None) -> datetime | None:
    return deadline.due_at if deadline else None


def _near(deadline: Deadline) -> datetime:
    return deadline.due_at - min(_REMINDER_AHEAD, (deadline.due_at - deadline.since) / 2)
