"""A participant's record: what their events amount to at one moment, once corrections and windows are applied."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import product

from trialwatch.conduct.composites import first_exit, first_reading
from trialwatch.conduct.corrections import Standing
from trialwatch.conduct.criteria.derived_endpoints import Derivation
from trialwatch.conduct.date_of_death import date_of_death
from trialwatch.conduct.misdating import AHEAD, comes_at, future_dates, is_undated
from trialwatch.conduct.particulars import Particulars, out_of_range
from trialwatch.conduct.query import Query
from trialwatch.conduct.readings import Assessments, Reading, alarms_at, event_or_last_contact, values_seen
from trialwatch.conduct.saved.treatment_key import TreatmentKey
from trialwatch.protocol.adverse_events.causality import SponsorCause
from trialwatch.protocol.calendar import INSTANT, Moment, days_between, is_before
from trialwatch.protocol.clauses import Clause, Measure
from trialwatch.protocol.events import Enrolment, Event, LabResult, Outcome, Sample, Screening, Withdrawal
from trialwatch.protocol.fields import Scalar
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.windows import Window
from trialwatch.rules.imputation import ImputedValue, impute
from trialwatch.rules.participant import FollowUp, Measurement


class ParticipantRecord(Particulars):
    def __init__(
        self,
        participant: str,
        events: Sequence[Event] | Standing,
        protocol: Protocol,
        now: datetime,
        *,
        by_correction: bool = False,
        earlier: Assessments | None = None,
        key: TreatmentKey | None = None,
        causes: Mapping[str, SponsorCause] | None = None,
        awaited: Mapping[str, datetime | None] | None = None,
    ) -> None:
        """`earlier` are those of the participant's last record under this protocol, which spare work.

        Without the participant's `key`, the record of a double-blind trial has no arm. Without their `causes`, it
        has only the site's view of what caused an adverse event. The derived endpoints that are `awaited` cannot be a
        "no", since more data are on their way. Meanwhile one that is given with a date stays a "yes" of that date.
        """
        super().__init__(participant, events, protocol, key, causes)
        self.now, self.awaited = now, awaited or {}
        self.put_off: set[str] = set()  # those awaited whose value must be settled once the data are in
        self.by_correction = by_correction  # it was a correction or retraction that called for this record
        self.readings: dict[str, Reading] = {}
        self.first_events: dict[str, str] = {}  # by composite, the component whose event it counts
        self.follow_up_until: datetime | None = None  # in a copy for a past look, when times to event are cut off
        self.changes_at: datetime | None = None  # when time alone will next alter this record
        self._outcomes: dict[str, list[Outcome]] = {}  # those that can be used, by endpoint
        self._after_window: dict[str, list[Outcome]] = {}  # those that the protocol treats as missing for being late

        if reported := self._reported_enrolment:
            dose = self.first_dose if protocol.derivations else None
            same = earlier is not None and earlier.enrolment is reported and earlier.first_dose is dose
            self.assessments = earlier if earlier and same else Assessments(reported, dose, protocol)
            self._read_outcomes(reported)
        # A concentration gives away the arm, and blinded people read queries, so none may come of a sample.
        elif waiting := tuple(fact.id for fact in self.facts if not isinstance(fact, Screening | Sample | LabResult)):
            self.queries.append(Query("not_enrolled", "Events are waiting for this participant's enrolment.", waiting))
        if protocol.safety_criteria:
            self.queries += self._matcher.queries()
        if protocol.clock == "recorded":
            ahead = self.standing.dated_after(now + AHEAD)
            if self._waits_for_dates:
                ahead = [fact for fact in ahead if not is_undated(fact, self.enrolment, protocol)]
            self.queries += future_dates(ahead)

    def measurements(self, endpoint: str, *, late: bool = False) -> list[Measurement]:
        outcomes = self._reports_of(endpoint, late=late)
        return self._measured(endpoint, self.assessments.of(outcomes).distinct(late=late) if outcomes else [])

    def every_measurement(self, endpoint: str) -> list[Measurement]:
        """With the late ones, and those that repeat another, as two bills of one day can."""
        outcomes = self._reports_of(endpoint, late=True)
        return self._measured(endpoint, self.assessments.of(outcomes).every(late=True) if outcomes else [])

    def _measured(self, endpoint: str, reports: list[Outcome]) -> list[Measurement]:
        window, value_of = self.window(endpoint), self.protocol.value_of
        return [Measurement(max(window.elapsed(it), timedelta(0)), value_of(endpoint, it.value)) for it in reports]

    def value(self, endpoint: str) -> Scalar | None:
        """The final value, or None while it is missing or provisional. A harm that a rule counts need not be final."""
        if endpoint in self.protocol.watched_harms and any(self._seen(endpoint)):
            return True
        if self.protocol.questionnaires and (score := self.score_in_death(endpoint)) is not None:
            return self.protocol.value_of(endpoint, score)
        reading = self.readings.get(self.protocol.source_of(endpoint))
        value = self.protocol.value_of(endpoint, reading.report.value) if reading and reading.final else None
        return None if not value and endpoint in self.unevaluable_for else value

    def score_in_death(self, endpoint: str) -> float | None:
        """What the questionnaire gives the dead, if they died before its window closed and their answers do not stand.

        It waits until the visit is due, or an interim mean would have too many of the dead. It makes no reading,
        so that no query depends on who has died.
        """
        source, score = self.protocol.timing_of(endpoint), self.protocol.score_of_the_dead(endpoint)
        if score is None or not self.followed_up(endpoint) or (died_at := date_of_death(self)) is None:
            return None
        closes_at, reading = self.window(endpoint).closes_at, self.readings.get(self.protocol.source_of(endpoint))
        superseded = source.repeated == "latest" and source.window is None
        answered = reading and reading.final and not superseded and not self.is_after_death(reading.report)
        return None if answered or (closes_at and died_at > closes_at) else score

    def is_after_death(self, report: Outcome) -> bool:
        died_at = date_of_death(self)
        return died_at is not None and days_between(Moment(died_at), report, self.protocol.zone) > 0

    def imputed(self, endpoint: str, choices: Sequence[ImputedValue]) -> Scalar | None:
        missing = self.value(endpoint) is None and self.window_ended(endpoint)
        return impute(endpoint, choices, self.value, self.protocol) if missing else None

    def has_had(self, endpoint: str) -> bool:
        """Whether any report shows this harm, even one that came after the window. Only triggers ask."""
        return endpoint in self.protocol.watched_harms and any(self._seen(endpoint, late=True))

    def window(self, endpoint: str) -> Window:
        """How the endpoint's window falls for this participant, who must be enrolled."""
        return self.assessments.window(endpoint)

    def follow_up(self, endpoint: str, until: datetime | None = None) -> FollowUp | None:
        """A time to event, from the reports dated up to `until`, and censored at the end of its window."""
        if parts := self.protocol.composites.get(endpoint):
            return first_exit([self.follow_up(part, until) for part in parts])
        until = until or self.follow_up_until
        reports = [it for it in self._outcomes.get(endpoint, ()) if until is None or it.occurred_at <= until]
        if not reports:
            return None
        report, window = event_or_last_contact(reports), self.protocol.measured[endpoint].window
        time = max(self.window(endpoint).elapsed(report), timedelta(0))
        return FollowUp(window, event=False) if window and time > window else FollowUp(time, bool(report.value))

    def followed_up(self, endpoint: str) -> bool:
        """Whether enough time has passed for a "no" to be final, so that counting a "yes" biases nothing."""
        definition = self.protocol.timing_of(endpoint)
        if self.enrolment is None:
            return False
        return definition.window is None or self.now >= self.window(endpoint).opens_at

    def window_ended(self, endpoint: str) -> bool:
        closes_at = self.window(endpoint).closes_at if self.enrolment else None
        return closes_at is not None and self.now > closes_at and not self._is_put_off(endpoint)

    @property
    def is_replaced(self) -> bool:
        """They had no treatment, in a trial of one arm that puts another in their place. So they owe no outcome."""
        rules = self.protocol.rules.values()
        replacing = (it for it in rules if it.replaces_untreated and not it.retired)
        return bool(self.protocol.sole_arm and self.enrolment and not self.treated and any(replacing))

    def read(self, measure: Measure) -> Scalar | None:
        assert self.enrolment
        return self.value(measure.endpoint) if measure.endpoint else self.enrolment.baseline.get(measure.baseline or "")

    def meets(self, clauses: Sequence[Clause]) -> bool:
        """Whether any values that were reported meet all the clauses, with one value for each endpoint."""
        if self.protocol.lacks("repeated_values"):
            return all(clause.holds(self.read) for clause in clauses)
        names = list(dict.fromkeys(name for clause in clauses for name in clause.endpoints))
        choices = []
        for name in names:
            own = [clause for clause in clauses if clause.endpoints == {name}]
            fitting = [it for it in self._seen(name, late=True) if self._hold(own, {name: it})]
            # Only a difference between two endpoints calls for trying their values in pairs.
            choices.append(fitting if any(clause.endpoints > {name} for clause in clauses) else fitting[:1])
        return any(self._hold(clauses, dict(zip(names, values, strict=True))) for values in product(*choices))

    def _hold(self, clauses: Sequence[Clause], values: dict[str, Scalar]) -> bool:
        assert self.enrolment
        return all(clause.holds_for(values, self.enrolment.baseline) for clause in clauses)

    def _seen(self, endpoint: str, *, late: bool = False) -> list[Scalar]:
        if parts := self.protocol.composites.get(endpoint):
            seen = [self._seen(part, late=late) for part in parts]
            return [True] if any(map(any, seen)) else [False] * all(seen)
        reports = self._reports_of(endpoint, late=late)
        if not reports or self.enrolment is None:
            return []
        return values_seen(self.assessments.of(reports).candidates(late=late), endpoint, self.protocol)

    def _reports_of(self, endpoint: str, *, late: bool) -> list[Outcome]:
        source = self.protocol.source_of(endpoint)
        usable = self._outcomes.get(source, [])
        return usable + self._after_window[source] if late and source in self._after_window else usable

    def _is_after_window(self, outcome: Outcome) -> bool:
        window = self.window(outcome.endpoint)
        return window.endpoint.closes is not None and window.elapsed(outcome) > window.endpoint.closes

    def _read_outcomes(self, enrolment: Enrolment) -> None:
        changes: list[datetime] = []
        reported: dict[str, list[Outcome]] = {}
        ahead: dict[str, set[str]] = {}  # the ids of those whose dates have not come
        measured, waits = self.protocol.measured, self._waits_for_dates
        for outcome in self._scored() if self.protocol.questionnaires else self.standing.of(Outcome):
            if (endpoint := measured.get(outcome.endpoint)) is None:
                continue  # a log that is replayed under another protocol may have others
            if endpoint.range and not endpoint.in_range(outcome.value):
                self.queries.append(out_of_range(outcome.endpoint, endpoint, outcome))
                continue
            if endpoint.after_window == "missing" and self._is_after_window(outcome):
                self._after_window.setdefault(outcome.endpoint, []).append(outcome)
                words = "is dated after its window, so it is not the outcome; check the date."
                self.queries.append(
                    Query("outside_window", f"{outcome.endpoint} ({outcome.id}) {words}", (outcome.id,))
                )
                continue
            reported.setdefault(outcome.endpoint, []).append(outcome)
            if moment := self._still_to_come(outcome) if waits else None:
                changes.append(moment)
                ahead.setdefault(outcome.endpoint, set()).add(outcome.id)
            if not moment or self._is_alarming(outcome, enrolment):
                self._outcomes.setdefault(outcome.endpoint, []).append(outcome)
        for name, endpoint in self.protocol.measured_by_name.items():
            if name in reported:
                # Queries go by all the reports. Otherwise they would show which of them were harms.
                reports = self.assessments.of(reported[name])
                self.queries += reports.queries
                self.queries += self._after_withdrawal(name, reported[name]) if self.withdrawn else ()
                if name not in ahead:
                    self.readings[name] = reports.reading
                elif name in self._outcomes:
                    self.readings[name] = self._reading_so_far(name, ahead[name])
            if endpoint.window is None:
                continue
            if endpoint.has_criteria:
                window = self.window(name)
                self._derive(Derivation(name, window, enrolment, self.standing, reported, self._matcher, self.protocol))
            reading, window = self.readings.get(name), self.window(name)
            may_count = reading and (reading.final or self._shows_harm(name) or self._counts_as_they_left)
            changes += [window.opens_at] if may_count else []
            if not (reading and reading.final) and (closes_at := window.closes_at):
                # No outcome is overdue after a withdrawal, but a rule may impute once the window has ended.
                changes.append(closes_at + INSTANT)
                is_owed = self.now > closes_at and not (self.is_excused(name) or self.is_replaced)
                if is_owed and name not in ahead and name not in self.put_off:
                    self.queries += self._lateness(name, reading)
        for name in self.protocol.composites:
            self._compose(name)
            changes += [self.window(name).opens_at] if name in self.readings else []
        self.changes_at = min([moment for moment in changes if moment > self.now], default=None)

    def _scored(self) -> Iterator[Outcome]:
        """The outcomes, with each set of answers turned into its score. One with too few is no report."""
        for outcome in self.standing.of(Outcome):
            endpoint = self.protocol.measured.get(outcome.endpoint)
            if not (endpoint and (questionnaire := self.protocol.questionnaire_of(endpoint))):
                yield outcome
            elif (score := questionnaire.score(outcome.value)) is not None:
                yield replace(outcome, value=score)

    def _compose(self, name: str) -> None:
        parts = {part: self._as_component(part) for part in self.protocol.composites[name]}
        for known in (self.readings, self._outcomes, self.first_events):
            known.pop(name, None)
        if found := first_reading(name, parts, self.window(name)):
            part, reading = found
            self.readings[name], self._outcomes[name] = reading, [reading.report]
            self.first_events |= {name: part} if reading.report.value else {}

    def _as_component(self, name: str) -> Reading | None:
        """A binary one says nothing until it has a value."""
        reading = self.readings.get(self.protocol.source_of(name))
        if reading is None or self.protocol.endpoints[name].type == "time_to_event":
            return reading
        value = self.value(name)
        return None if value is None else Reading(replace(reading.report, value=bool(value), final=True), final=True)

    def _derive(self, derivation: Derivation) -> None:
        """A yes counts whether it is reported or derived. A no is derived only if nothing final is reported."""
        name = derivation.name
        if occurrence := derivation.first_occurrence():
            self.queries += derivation.contradictions(occurrence)
            self.settle(name, derivation.yes(occurrence))
            return
        reading = self.readings.get(name)
        reported = reading.report if reading and reading.final else None
        outcome = reported or derivation.no(self.now)
        if outcome is None or outcome.value:
            return
        if name in self.awaited:
            self.put_off.add(name)
            met_at = self.awaited[name]
            self.settle(name, derivation.yes(Moment(met_at)) if met_at else None)
        elif name in self.unevaluable_for:
            return
        elif not reported and (query := derivation.lack_of_results()):
            self.queries.append(query)
        elif not reported:
            self.settle(name, outcome)

    def settle(self, endpoint: str, outcome: Outcome | None) -> None:
        """Let this be all that is known of a derived endpoint."""
        self.readings.pop(endpoint, None)
        self._outcomes.pop(endpoint, None)
        if outcome:
            self.readings[endpoint], self._outcomes[endpoint] = Reading(outcome, final=True), [outcome]
        for name in self.protocol.composites:
            self._compose(name)

    @property
    def _counts_as_they_left(self) -> bool:
        return self.withdrawn and any(it.counts_early_assessments for it in self.protocol.rules.values())

    def _is_put_off(self, endpoint: str) -> bool:
        return bool(self.put_off) and not self.put_off.isdisjoint(self.protocol.sources_of(endpoint))

    def _shows_harm(self, measured: str) -> bool:
        protocol = self.protocol
        return any(protocol.source_of(harm) == measured and self.value(harm) for harm in protocol.watched_harms)

    @property
    def _waits_for_dates(self) -> bool:
        return self.protocol.clock == "recorded" and not self.protocol.lacks("calendar_days")

    def _still_to_come(self, outcome: Outcome) -> datetime | None:
        """When its date comes, if it has not. Until then an early "no" would pass for a final one."""
        if self.now - outcome.occurred_at > AHEAD:
            return None
        moment = comes_at(outcome, self.window(outcome.endpoint))
        return moment if moment > self.now else None

    def _is_alarming(self, outcome: Outcome, enrolment: Enrolment) -> bool:
        """A harm counts whatever its date."""
        protocol, endpoint = self.protocol, self.protocol.measured[outcome.endpoint]
        death = endpoint.type == "time_to_event" and endpoint.better != "shorter" and bool(outcome.value)
        return death or protocol.is_harm(outcome.endpoint, outcome.value) or alarms_at(outcome, enrolment, protocol) > 0

    def _reading_so_far(self, name: str, ahead: set[str]) -> Reading:
        """A grade 3 that is dated ahead fires its trigger, but does not yet say that there will be no grade 4."""
        endpoint, usable = self.protocol.measured[name], self._outcomes[name]
        reading = self.assessments.of(usable).reading
        if endpoint.yes_or_no or endpoint.window is None or endpoint.final_at_once(reading.report.value):
            return reading
        past = [report for report in usable if report.id not in ahead]
        return reading if past and self.assessments.of(past).reading.final else Reading(reading.report, False)

    def _after_withdrawal(self, name: str, reports: list[Outcome]) -> Iterator[Query]:
        """A "no" vouches for the whole window. Asking about those alone gives the value away, unless all is open."""
        protocol, window = self.protocol, self.window(name)
        endpoint, left = window.endpoint, min(self.standing.of(Withdrawal), key=lambda it: it.occurred_at)
        if endpoint.type == "time_to_event" or not endpoint.window or window.elapsed(left) >= endpoint.opens:
            return
        for report in reports if name not in self.unevaluable_for else ():
            is_yes = protocol.is_harm(name, report.value) or (endpoint.yes_or_no and report.value)
            if is_before(left, report, protocol.zone) and not (is_yes and protocol.is_open_label):
                message = (
                    f"{name} ({report.id}) is dated after the withdrawal. If they were not followed up until then, "
                    "date it when they were last assessed."
                )
                yield Query("after_withdrawal", message, (report.id,))

    def _lateness(self, name: str, provisional: Reading | None) -> Iterator[Query]:
        if provisional:
            last = max(reversed(self._outcomes[name]), key=lambda report: report.occurred_at).id  # not the worst
            advice = "report a later one, or correct it and mark it as final"
            yield Query("provisional", f"{name} was last assessed before its window ({last}); {advice}.", (last,))
        elif self.protocol.measured[name].scored_by and any(it.endpoint == name for it in self.standing.of(Outcome)):
            yield Query("overdue", f"{name} is overdue, since what was reported gives no score.")
        else:
            yield Query("overdue", f"{name} is overdue.")
