"""The steps that every entry in a trial's log comes down to."""

from collections.abc import Callable, Iterator
from functools import partial
from operator import methodcaller

from trialwatch.conduct.admission import Admission
from trialwatch.conduct.blinding.arm_doubts import settle_doubt
from trialwatch.conduct.cases.reporting import Reporting
from trialwatch.conduct.criteria.kept_results import sift
from trialwatch.conduct.drivers.base import AnyDriver, RuleContext, Ruling
from trialwatch.conduct.drivers.doses.escalations import dose_rule_for, dose_rules
from trialwatch.conduct.holds.first_doses import hold_first_doses
from trialwatch.conduct.inputs import Demand
from trialwatch.conduct.late_values import recount_late_values
from trialwatch.conduct.mending import FURTHER_REPORT
from trialwatch.conduct.outputs import Decision, Notice, Output
from trialwatch.conduct.packed_events import PackedEvents
from trialwatch.conduct.queries import set_queries
from trialwatch.conduct.readings import Assessments
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.review import review, review_after_lock
from trialwatch.conduct.roster import Archive, Participant, Roster
from trialwatch.conduct.runner import RuleRunner
from trialwatch.conduct.state import TrialState
from trialwatch.conduct.unrecorded_deaths import recount_deaths
from trialwatch.protocol.events import Baseline
from trialwatch.protocol.model import Protocol
from trialwatch.rules.doses import escalations_of


class Conductor:
    """Reviews participants and consults the rules, under the protocol in force. `Trial` says when."""

    def __init__(self, protocol: Protocol, state: TrialState | None = None, archive: Archive | None = None) -> None:
        archive = archive or PackedEvents()
        self.state, self.roster = state or TrialState(), Roster(archive)
        for name, shelf in self.state.shelves.items():
            shelf.read_with(partial(archive.shelved, name))
        self.adopt(protocol)
        self._announced = self.state.enrolment.describe(protocol)
        self.outputs: list[Output] = []

    def adopt(self, protocol: Protocol, *, mending: bool = False) -> None:
        self.protocol, self.rules = protocol.lacking(self.state.lacking), dict[str, AnyDriver]()
        self.context = RuleContext(self.protocol, self.state, self.roster, self.rules, mending)
        self._assessments: dict[str, Assessments] = {}
        self.runner = RuleRunner(self.context)
        self.admission = Admission(self.context)

    @property
    def awaits_demand(self) -> bool:
        return any(rule.awaits_demand for rule in self.runner.active)

    def reporting(self, participant: Participant, *, by_correction: bool = False, whole: bool = False) -> Reporting:
        """With `whole`, it knows an event by the id of any of its versions."""
        read = partial(self.roster.history_of, participant)
        sift(participant.all_events, self.protocol, self.state.now, self.state.leaps, read)
        events = read() if whole else participant.all_events
        now, earlier = self.state.now, self._assessments.get(participant.id)
        awaited = self.protocol.derivations if self.state.awaits_data or self.state.refused_files else ()
        record = ParticipantRecord(
            participant.id,
            events,
            self.protocol,
            now,
            by_correction=by_correction,
            earlier=earlier,
            key=participant.key,
            causes=participant.causes,
            awaited={it: participant.met_at.get(it) for it in awaited if it not in participant.cleared},
        )
        if record.enrolment:
            self._assessments[participant.id] = record.assessments
        return Reporting(participant, record)

    def consult(
        self, ask: Callable[[AnyDriver], Iterator[Ruling]], cause: str | None = None, why: str | None = None
    ) -> None:
        self.outputs += self.runner.consult(ask, cause, why)

    def review(self, reporting: Reporting, cause: str | None, why: str | None = None) -> None:
        """Bring everything that depends on one participant into line with their record."""
        participant, record = reporting.participant, reporting.record
        self.outputs += reporting.follow_up()
        if self.state.enrolment.locked:
            self.outputs += review_after_lock(self.context, reporting, cause)
            self._settle_doubt(participant)
            return
        if self.protocol.derivations:
            self.state.unenrolled.note(record, allocated=not record.enrolment and record.id in self.state.allocations)
        if record.enrolment and not participant.enrolled and self._look_is_put_off(record.enrolment.baseline):
            self.state.put_off[participant.id] = True
            self.roster.put(participant, participant.due_at)
            return
        participant.cleared = tuple(
            name for name in self.protocol.derivations if record.value(name) not in (None, True)
        )
        participant.met_at = {
            name: record.readings[name].report.occurred_at
            for name in self.protocol.derivations
            if record.value(name) and name in record.readings
        }
        if record.put_off:
            self.state.put_off[participant.id] = False
        needs_a_dose = not participant.enrolled and not self._is_allocated_to_backfill(participant)
        if record.enrolment and needs_a_dose and (demand := self.demand_of(record.enrolment.baseline)):
            self.meet_demand(demand.rule, cause)
        recount_deaths(self.state, participant, record)
        recount_late_values(self.state, participant, record)
        doses_were_reported = self.state.unseen.doses_are_reported
        self.outputs += review(self.context, self.admission, reporting, cause)
        self._settle_doubt(participant)
        waits = [(it, it.waiting_on(record.id)) for it in dose_rules(self.context) if it.settings.sentinels]
        self.consult(lambda rule: rule.observe(participant, record.seen_in(rule.protocol)), cause, why)
        for rule, (ended_at, names) in waits:
            ends_at, others = rule.waiting_on(record.id)
            if ends_at != ended_at:  # so who was too soon may have changed
                for name in dict.fromkeys([*names, *others]):
                    other = self.reporting(self.context.participant(name))
                    self.outputs += review(self.context, self.admission, other, cause)
        if self.state.unseen.doses_are_reported and not doses_were_reported:
            self._query_those_counted_without_a_dose(cause)

    def _query_those_counted_without_a_dose(self, cause: str | None) -> None:
        """Only the trial's first dosing event shows that it reports doses, and so that theirs are missing."""
        for rule in dose_rules(self.context):
            for participant in map(self.context.participant, rule.counted_as_tolerating()):
                if added := list(rule.counted_without_a_dose(self.reporting(participant).record)):
                    queries = [*participant.queries, *added]
                    self.outputs += set_queries(self.state, participant, queries, participant.site, cause)
                    self.roster.put(participant, participant.due_at)

    def review_put_off(self) -> None:
        """Once all the data are in. In order of enrolment, so that each look counts whom it would have."""
        names, self.state.put_off = list(self.state.put_off), {}
        self.roster.fetch(names)
        found = filter(None, map(self.roster.get, names))
        for participant in sorted(found, key=lambda it: (not it.enrolled, it.enrolled_at or self.state.now)):
            cause, reporting = participant.all_events.latest, self.reporting(participant)
            undone = not all(map(reporting.record.value, participant.met_at))
            reporting.record.by_correction = self.state.by_correction = undone
            why = None if undone else FURTHER_REPORT
            self.review(reporting, cause, why)
            self.conclude(cause, why)
            self.state.by_correction = False

    def demand_of(self, baseline: Baseline) -> Demand | None:
        """What must be met before someone with this baseline is placed, if a look is waiting for them."""
        if not self.awaits_demand:
            return None
        if not escalations_of(self.protocol):
            return Demand()
        rule = dose_rule_for(self.context, baseline)
        return Demand(rule.name) if rule and rule.awaits_demand else None

    def _is_allocated_to_backfill(self, participant: Participant) -> bool:
        """Their enrolment must not bring a look, whose hold would withdraw the dose that they have just been given."""
        allocation = self.state.allocations.get(participant.id)
        if allocation is None or (rule := dose_rule_for(self.context, allocation.baseline)) is None:
            return False
        return allocation.dose in rule.open_for_backfill([])

    def meet_demand(self, rule: str | None, cause: str | None) -> None:
        if self.awaits_demand:
            self.consult(lambda it: it.on_demand() if it.awaits_demand and rule in (None, it.name) else iter(()), cause)
            self.conclude(cause)

    def conclude(self, cause: str | None, why: str | None = None) -> None:
        if self.state.enrolment.locked:
            return
        self.outputs += self.runner.note_fullness(cause)
        self.outputs += (concluded := self.runner.consult(methodcaller("conclude"), cause, why, concludes=True))
        self.outputs += self.runner.note_fullness(cause)
        if any(isinstance(output, Decision) and output.look for output in concluded):
            # If the trial's very last outcome completed an interim look, the final one is owed too.
            self.consult(methodcaller("conclude"), cause)
            self.outputs += self.runner.note_fullness(cause)
        if self.state.unenrolled.untold and not (self.state.importing or self.state.awaits_data):
            self.outputs += self.state.unenrolled.alerts()  # not sooner, as later rows may have the enrolment
        self.outputs += hold_first_doses(self.context)
        self.tell_sites(cause)

    def tell_sites(self, cause: str | None) -> None:
        self.outputs += self.admission.withdraw_lapsed(cause)
        if (description := self.state.enrolment.describe(self.protocol)) != self._announced:
            self._announced = description
            self.outputs.append(Notice("enrolment", "urgent", ("site",), description, must_reach_someone=False))

    def _look_is_put_off(self, baseline: Baseline) -> bool:
        """A later cohort in the same files is admitted after the look that chooses its dose.

        It does not wait for a refused file, which could keep it from the halting rules for days.
        """
        waiting = self.state.put_off if self.state.awaits_data else {}
        return bool(waiting and self.protocol.doses) and (any(waiting.values()) or self.admission.has_no_dose(baseline))

    def _settle_doubt(self, participant: Participant) -> None:
        if self.protocol.is_double_blind:
            self.outputs += settle_doubt(self.context, participant)

    def drain(self) -> list[Output]:
        outputs, self.outputs = self.outputs, []
        if notices := self.admission.dispensary.notices:
            outputs += notices
            notices.clear()
        return outputs
