"""What one participant's record amounts to."""

from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

from trialwatch.edc.mapping.cells import UNDATED, Moment, label
from trialwatch.edc.mapping.facts import checked, id_of, maker, room_beside
from trialwatch.edc.mapping.fields import NOWHERE, OWN_FORM, Fault, Field, Lacking, whereabouts
from trialwatch.edc.mapping.follow_up import FollowUp
from trialwatch.edc.mapping.layout import Layout, Listing
from trialwatch.edc.mapping.listings import AdverseEventRow, keyed_rows, missing_id, sample_in
from trialwatch.edc.mapping.measures import Measure
from trialwatch.edc.mapping.outcomes import reports_of
from trialwatch.edc.mapping.randomised import cell_in
from trialwatch.edc.mapping.readers import Group
from trialwatch.edc.mapping.series import SERIES_FORMS
from trialwatch.edc.mapping.series_events import SeriesReader, left_out
from trialwatch.edc.records import WITHOUT_DATES, Mapped, Record, Row
from trialwatch.protocol.events import AdverseEvent, Enrolment, Event, Outcome
from trialwatch.protocol.fields import YEARS, Scalar
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.partial_dates import span_of
from trialwatch.protocol.problems import Problem
from trialwatch.protocol.sources import Source

_SHORT = 100  # a participant of this length leaves room in an id for any endpoint's name, a key and a version
_LONG_AGO = datetime(2000, 1, 1, tzinfo=UTC)  # not UNDATED itself, which marks a whole table as having no dates
_LISTED = (f"{OWN_FORM}adverse_event", f"{OWN_FORM}sample")
_MAP_THE_DOSES = "a table with a row for each dose belongs under `dosing` in `sources`"
_ONLY_THE_FIRST = f"`treatment` keeps only each participant's first date, so later rows are no doses; {_MAP_THE_DOSES}."
_enrolment, _outcome = maker(Enrolment), maker(Outcome)


class Mapper:
    def __init__(self, source: Source, protocol: Protocol, name: str | None = None) -> None:
        self.layout, self._name = Layout(source, protocol), name or ""

    def map(self, record: Record, *, partial: bool = False) -> Mapped:
        """With `partial` the record is only news of the participant, so a column that it lacks is no problem."""
        columns, rows = self.layout.columns, record.rows
        for row in rows:
            if not columns.issuperset(row.cells):
                rows = [self.trimmed(row) for row in rows]
                break
        return _Casebook(self.layout, record, rows, partial).mapped(self._name)

    def trimmed(self, row: Row) -> Row:
        """A copy with only the mapped cells, under the mapping's spelling of their names."""
        spelling = self.layout.spelling
        cells = {known: cell.strip() for name, cell in row.cells.items() if (known := spelling(name))}
        return Row(row.place, cells, row.line, row.set_apart)


class _Casebook:
    def __init__(self, layout: Layout, record: Record, rows: list[Row], partial: bool) -> None:
        self._in_series = [row for row in rows if row.place.form.startswith(SERIES_FORMS)]
        rows = [row for row in rows if not row.place.form.startswith(SERIES_FORMS)] if self._in_series else rows
        self._layout, self._record, self._all_rows, self._partial = layout, record, rows, partial
        self._rows = [row for row in rows if row.place.form not in _LISTED] if layout.listings else rows
        self._participant = record.participant
        self._mapped = Mapped([], [], set(), [])
        self._faults: list[Fault] = []

    def mapped(self, source: str) -> Mapped:
        layout, participant = self._layout, self._participant
        plain = 0 < len(participant) <= _SHORT and participant.isprintable() and participant == participant.strip()
        if not plain and (problem := self._unusable_participant()):
            return Mapped(problems=[problem], unsure={f"{participant}/"})
        if layout.screening:
            self._attempt("screening", self._screen, layout.screening)
        self._attempt("enrolment", self._enrol)
        if layout.treatment:
            self._attempt("treatment", self._treat, layout.treatment)
        for measure in layout.measures:
            self._report(measure)
        if layout.adverse_events:
            self._list_adverse_events(layout.adverse_events)
        if layout.samples:
            self._list_samples(layout.samples)
        if self._in_series or len(layout.series) > len(layout.usual):
            self._list_series(source)
        self._attempt("withdrawal", self._withdraw)
        if layout.evaluable:
            self._attempt("unevaluable", self._mark_unevaluable, layout.evaluable)
        if self._faults:  # one bad date of enrolment is the fault of every fact that is counted from it
            self._mapped.problems = list(dict.fromkeys(fault.problem(participant) for fault in self._faults))
        return self._mapped

    def _attempt(self, subject: str, make: Callable[..., Event | None], *arguments: Any) -> None:
        event_id = f"{self._participant}/{subject}"
        try:
            if event := make(event_id, *arguments):
                self._mapped.facts.append(event)
        except Fault as fault:
            self._hide(event_id, fault)

    def _hide(self, event_id: str, *faults: Fault) -> None:
        self._mapped.unsure.add(event_id)
        self._complain(*faults)

    def _complain(self, *faults: Fault) -> None:
        self._faults += (fault for fault in faults if not (self._partial and isinstance(fault, Lacking)))

    def _enrol(self, event_id: str) -> Event | None:
        layout, rows = self._layout, self._rows
        arm = layout.assignments["arm"] if layout.implied_arm else None
        signs = [arm] if arm and arm.rows_in(rows) else layout.enrolling  # a blank arm is never filled in
        if (enrolling := next((it for it in signs if it.one(rows) is not None), None)) is None:
            if self._is_one_row_of_a_table() and (empty := [it for it in layout.enrolling if it.rows_in(rows)]):
                raise empty[0].absent(rows[0], rows)
            if (code := layout.assignments.get("code")) and layout.source.code and code.one(rows):
                self._no_enrolment_date(code.rows_in(rows)[0])
            return None
        baseline = {name: value for name, field in layout.baseline.items() if (value := field.one(rows)) is not None}
        at, as_reported = self._enrolled() or self._no_enrolment_date(enrolling.rows_in(rows)[0])
        return _enrolment(
            id=event_id,
            participant=self._participant,
            occurred_at=at,
            date_as_reported=as_reported,
            site=self._site(),
            baseline=baseline,
            **self._assigned(),
        )

    def _assigned(self) -> dict[str, Any]:
        layout, rows = self._layout, self._rows
        given = {key: field.one(rows) or layout.implied_arm for key, field in layout.assignments.items()}
        if (factorial := layout.protocol.factorial) and (cell := cell_in(rows, layout.randomised, factorial)):
            if given.get("arm") not in (None, cell):
                field = layout.assignments["arm"]
                raise Fault(field.rows_in(rows)[0], field.name, "is not the cell that the other columns make; check it")
            given["arm"] = cell
        return given

    def _is_one_row_of_a_table(self) -> bool:
        """Everyone in such a table is enrolled, unless it is a screening log too."""
        source = self._layout.source
        return source.format == "table" and not source.screening and [row.place for row in self._all_rows] == [NOWHERE]

    def _enrolled(self) -> Moment | None:
        layout, rows = self._layout, self._rows
        moment: Moment | None = layout.enrolled_at.one(rows)
        if moment or layout.source.enrolled_at or layout.enrolled_at.rows_in(rows):
            return moment
        if layout.started and (holders := layout.started.rows_in(rows)):
            return min(filter(None, map(layout.started.read, holders)), key=lambda it: it.at, default=None)
        undated = layout.source.format == "table" or any(row.place == WITHOUT_DATES for row in rows)
        return Moment(UNDATED) if undated and any(it.rows_in(rows) for it in layout.enrolling) else None

    def _counted_from(self, row: Row) -> Moment:
        return self._enrolled() or self._no_enrolment_date(row)

    def _no_enrolment_date(self, row: Row) -> Moment:
        raise self._layout.enrolled_at.absent(row, self._rows)

    def _since_enrolment(self, moment: Moment) -> Moment:
        """The earliest that March can mean, for what must follow an enrolment on 15 March, is 15 March."""
        if moment.partial and (span := span_of(moment.partial)):
            with suppress(Fault):
                enrolled = self._enrolled()
                if (
                    enrolled
                    and moment.at < enrolled.at
                    and enrolled.day(self._layout.protocol.zone) <= span.latest.date()
                ):
                    return moment._replace(at=enrolled.at)
        return moment

    def _site(self) -> str | None:
        if self._layout.source.site or not self._record.site:
            site: str | None = self._layout.site.one(self._rows)
            return site
        try:
            return label(self._record.site)
        except ValueError as error:
            raise Fault(Row(NOWHERE, {}), None, f"the site {error}") from None

    def _report(self, measure: Measure) -> None:
        subject, faults = f"{self._participant}/outcome/{measure.name}", list[Fault]()
        follow_up, rows = None, self._rows
        if measure.timing:
            if not measure.value.rows_in(rows):
                measure = next((it for it in measure.others if it.value.rows_in(rows)), measure)
            follow_up = FollowUp(measure, rows, self._counted_from, self._layout.protocol.zone, self._mapped.notes)
        for row, value, moment, key in reports_of(measure, rows, faults, follow_up):
            try:
                at, as_reported = self._since_enrolment(moment) if moment else self._undated(measure, row, value)
            except Fault as fault:
                faults.append(fault)
                continue
            self._mapped.facts.append(
                _outcome(
                    id=id_of(subject, key),
                    participant=self._participant,
                    occurred_at=at,
                    date_as_reported=as_reported,
                    endpoint=measure.name,
                    value=value,
                    # With no date of entry, nobody can be owed follow-up up to a look's cut-off.
                    final=bool(follow_up and follow_up.undated and not value),
                )
            )
        if faults:
            self._hide(subject, *faults)

    def _undated(self, measure: Measure, row: Row, value: Scalar) -> Moment:
        """At the end of its window or, if that is sooner, when the participant left."""
        at = self._counted_from(row).at + (measure.endpoint.window or timedelta())
        try:
            left = self._left() if measure.endpoint.window else None
        except Fault:
            if not self._layout.protocol.is_harm(measure.name, value):
                raise
            left = None  # it is the withdrawal's fault, and must not keep back a harm
        if left and left.at < at:
            self._mapped.notes.append(
                f"Values of {measure.name} that have no date are dated at the withdrawal of those who left before the "
                "window ended, and so are early assessments. If they were made later, give their dates."
            )
            return left
        if at.year not in YEARS:
            raise Fault(row, self._layout.enrolled_at.name, f"puts {measure.name} in the year {at.year}; check it")
        if measure.endpoint.window and self._layout.protocol.clock == "recorded" and at > datetime.now(UTC):
            self._mapped.notes.append(
                f"Values of {measure.name} that have no date are dated at the end of their windows, and some of those "
                "have not ended. A live trial counts a harm at once, and any other value only when its window ends."
            )
        return Moment(at)

    def _left(self) -> Moment | None:
        moment = self._layout.withdrawn_at.one(self._rows)
        return self._since_enrolment(moment) if moment else None

    def _withdraw(self, event_id: str) -> Event | None:
        return self._dated(self._rows[0], left, id=event_id, type="withdrawal") if (left := self._left()) else None

    def _mark_unevaluable(self, event_id: str, evaluable: Field) -> Event | None:
        """It has no date of its own, and holds for the whole window."""
        if evaluable.one(self._rows) is not False:
            return None
        row = evaluable.rows_in(self._rows)[0]
        return self._dated(row, self._counted_from(row), id=event_id, type="unevaluable")

    def _treat(self, event_id: str, group: Group) -> Event | None:
        rows, date = group.rows_in(self._rows), group.fields.get("occurred_at")
        stated = ((key, it, it.one(rows)) for key, it in group.fields.items() if it is not date)
        try:
            received = next((it for it in stated if it[2] is not None), None)
        except Fault as fault:
            if date and len({it.cells[date.name] for it in date.rows_in(rows)}) > 1:
                fault.message += f"; {_MAP_THE_DOSES}"
            raise
        if received is None:
            return None
        key, field, given = received
        if (factorial := self._layout.protocol.factorial) and key in factorial.randomisations:
            key, given = "arm", cell_in(rows, {it: group.fields[it] for it in factorial.randomisations}, factorial)
        row = field.rows_in(rows)[0]
        if date is None or given is False:
            moment = (date and date.one(rows)) or self._enrolled() or self._no_enrolment_date(row)
        else:  # a treatment that is given many times began with the first
            moments = [date.date_of(it, self._rows) for it in field.rows_in(rows) if field.read(it) is not None]
            if (moment := min(filter(None, moments), key=lambda it: it.at, default=None)) is None:
                raise date.absent(row, self._rows, "give the date on which treatment began")
            if not self._layout.source.dosing and any(it and it.at != moment.at for it in moments):
                self._mapped.notes.append(_ONLY_THE_FIRST)
        moment = self._since_enrolment(moment)
        return self._dated(row, moment, id=event_id, type="treatment", **{key: given or None})

    def _screen(self, event_id: str, group: Group) -> Event | None:
        rows, fields = group.rows_in(self._rows), group.fields
        if (result := fields["result"].one(rows)) is None:
            return None
        row = next(it for it in fields["result"].rows_in(rows) if fields["result"].read(it))
        if (moment := fields["occurred_at"].date_of(row, self._rows)) is None:
            raise fields["occurred_at"].absent(row, self._rows, "give the date of screening")
        reason = fields["reason"].one(rows) if "reason" in fields else None
        return self._dated(row, moment, id=event_id, type="screening", result=result, reason=reason, site=self._site())

    def _list_adverse_events(self, listing: Listing) -> None:
        subject, site, enrolled = f"{self._participant}/{listing.kind}", None, None
        with suppress(Fault):  # these are the enrolment's faults, and must not keep back a harm
            site = self._site()
        with suppress(Fault):
            enrolled = self._enrolled()
        found: list[tuple[Row, Event]] = []
        for row, key in keyed_rows(listing, self._all_rows, self._layout):
            reading, event_id = AdverseEventRow(listing, row, self._all_rows), id_of(subject, key)
            content = reading.content(enrolled.at if enrolled else _LONG_AGO)
            if contradiction := reading.contradiction:
                self._mapped.notes.append(str(contradiction.problem(self._participant)))
            if missing_id(listing, row):
                self._hide(f"{subject}/")
            if reading.faults and not reading.serious:
                self._hide(event_id, *reading.faults)
                continue
            self._complain(*reading.faults)
            try:
                found.append((row, self._event(row, id=event_id, type=listing.kind, site=site, **content)))
            except Fault as fault:
                self._hide(event_id, fault)
        self._add_distinct(found)

    def _list_samples(self, listing: Listing) -> None:
        subject, found = f"{self._participant}/{listing.kind}", []
        for row, key in keyed_rows(listing, self._all_rows, self._layout):
            event_id = id_of(subject, key)
            if fault := missing_id(listing, row):
                self._hide(f"{subject}/", fault)
                continue
            try:
                content = sample_in(listing, row, self._all_rows, self._counted_from)
                found.append((row, self._event(row, id=event_id, type=listing.kind, **content)))
            except Fault as fault:
                self._hide(event_id, fault)
        self._add_distinct(found)

    def _list_series(self, source: str) -> None:
        reader = SeriesReader(self._layout, self._participant, self._rows, self._record.site, self._since_enrolment)
        found: list[tuple[Row, Event]] = []
        for series, row, event_id in reader.entries(self._in_series, source):
            try:
                if event := reader.event(series, row, event_id):
                    found.append((row, event))
                elif note := series.when_empty:
                    self._mapped.notes += [note] * (note not in self._mapped.notes)
            except Fault as fault:
                if reader.can_do_without(series, fault):
                    self._mapped.unsure.add(event_id)
                    self._mapped.notes.append(left_out(fault))
                else:
                    self._hide(event_id, fault)
        self._add_distinct(found)

    def _add_distinct(self, found: list[tuple[Row, Event]]) -> None:
        """Of rows that share an id and disagree, none is used, unless one is serious."""
        firsts: dict[str, tuple[Row, Event]] = {}
        clashing = set()
        for row, event in found:
            first_row, first = firsts.setdefault(event.id, (row, event))
            if first is not event and first != event:
                clashing.add(event.id)
                message = f"this row has the id of the one {whereabouts(first_row)}, with other values; change one id"
                self._hide(event.id, Fault(row, None, message))
                if _is_serious(event) and not _is_serious(first):
                    firsts[event.id] = row, event
        self._mapped.facts += [it for _, it in firsts.values() if it.id not in clashing or _is_serious(it)]

    def _dated(self, row: Row, moment: Moment, **content: Any) -> Event:
        return self._event(row, occurred_at=moment.at, date_as_reported=moment.as_reported, **content)

    def _event(self, row: Row, **content: Any) -> Event:
        return checked(row, self._layout.protocol, participant=self._participant, **content)

    def _unusable_participant(self) -> Problem | None:
        room = room_beside(["adverse_event", *(f"outcome/{it.name}" for it in self._layout.measures)])
        try:
            if len(label(self._participant)) > room:
                raise ValueError(f"has over {room} characters, too many for its events' ids; shorten it")
        except ValueError as error:
            line = self._all_rows[0].line if self._all_rows else None
            return Problem((f"column {self._layout.source.participant.column}",), str(error), line)
        return None


def _is_serious(event: Event) -> bool:
    return isinstance(event, AdverseEvent) and event.serious
