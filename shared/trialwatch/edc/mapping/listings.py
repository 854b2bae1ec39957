"""Adverse events and samples: a participant may have many of each, one to a row."""

from collections import Counter
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from typing import Any

from trialwatch.edc.columns import code_of
from trialwatch.edc.mapping.cells import BelowLimit, Moment, PartlyKnown
from trialwatch.edc.mapping.criteria import criteria_of
from trialwatch.edc.mapping.facts import digest, key_of
from trialwatch.edc.mapping.fields import NOWHERE, OWN_FORM, Fault, Field, Lacking
from trialwatch.edc.mapping.layout import Layout, Listing
from trialwatch.edc.records import Row
from trialwatch.protocol.adverse_events.outcome_words import tells_of_death
from trialwatch.protocol.adverse_events.seriousness import CRITERIA
from trialwatch.protocol.problems import clipped
from trialwatch.protocol.reported_dates import LATER_DATES, NOT_GIVEN

UNNAMED = "Not yet named"
# What a row without a key is known by. The rest of it can change, and it is still the same event.
_IDENTITY = ("term", "analyte", "specimen", "occurred_at", "nominal_hours", "hours_after_enrolment")
_MOST_HOURS = 100 * 365 * 24


def keyed_rows(listing: Listing, rows: list[Row], layout: Layout, placing: bool = False) -> Iterator[tuple[Row, str]]:
    """The rows that report an event, each with what tells it from the others: its ids, its place, or its content."""
    own_form, seen = OWN_FORM + listing.kind, Counter[str]()
    moved = any(row.place.form == own_form for row in rows)
    for row in rows:
        if row.place.form != own_form and (row.place.form.startswith(OWN_FORM) or (moved and row.place == NOWHERE)):
            continue
        follows_up = placing and listing.id and not missing_id(listing, row)
        if not (follows_up or _reports_one(listing, row, rows)):
            continue
        if listing.id and not missing_id(listing, row):
            yield row, key_of(layout.key_part(name, row.cells[name]) for name in listing.id)
        elif row.place.form == own_form:
            yield row, row.place.instance
        elif row.place != NOWHERE:
            yield row, key_of(filter(None, row.place))
        else:
            names = (listing.fields[key].name for key in _IDENTITY if key in listing.fields)
            content = digest(key_of(code_of(layout.key_part(name, row.cells.get(name, ""))) for name in names))
            seen[content] += 1
            yield row, f"{content}-{seen[content]}"


def missing_id(listing: Listing, row: Row) -> Fault | None:
    name = next((name for name in listing.id if not row.cells.get(name)), None)
    return Fault(row, name, "is empty, and tells this event from the others; fill it in") if name else None


def _reports_one(listing: Listing, row: Row, rows: list[Row]) -> bool:
    """An untouched form has empty cells and unticked boxes, and reports nothing."""
    telling = (listing.fields[key] for key in ("term", "grade", "value") if key in listing.fields)
    found = any(_says(it, row, rows) is not None for it in telling) or any(
        _says(it, row, rows) for it in (*listing.serious, *(field for _, field in listing.criteria))
    )
    return found and (listing.choice is None or listing.choice.takes(row, rows))


def _says(field: Field, row: Row, rows: list[Row]) -> Any:
    """The value in this very row. What cannot be read counts as something."""
    try:
        return (
            field.read(row) if field.name in row.cells and (not field.choice or field.choice.takes(row, rows)) else None
        )
    except Fault:
        return True


def sample_in(listing: Listing, row: Row, rows: list[Row], enrolled: Callable[[Row], Moment]) -> dict[str, Any]:
    values = {key: field.beside(row, rows) for key, field in listing.fields.items() if key != "occurred_at"}
    if date := listing.fields.get("occurred_at"):
        values["occurred_at"] = date.date_of(row, rows)
    for key in ("occurred_at", "hours_after_enrolment", "analyte"):
        if key in values and values[key] is None:
            raise listing.fields[key].absent(row, rows)
    if (hours := values.pop("hours_after_enrolment", None)) is not None:
        if abs(hours) > _MOST_HOURS:
            raise Fault(row, listing.fields["hours_after_enrolment"].name, "is over 100 years; give it in hours")
        values["occurred_at"] = Moment(enrolled(row).at + timedelta(hours=hours))
    values.setdefault("analyte", listing.fields["value"].name)
    values["occurred_at"], values["date_as_reported"] = values["occurred_at"]
    if isinstance(below := values["value"], BelowLimit):  # a diluted sample's own limit is above the assay's
        values |= {"value": None, "below_limit": True, "lower_limit": below.limit or values.get("lower_limit")}
    return values


class AdverseEventRow:
    """Reads all that it can, since a serious event must get through whatever else is wrong with its row."""

    def __init__(self, listing: Listing, row: Row, rows: list[Row]) -> None:
        self._listing, self._row, self._rows = listing, row, rows
        self.faults: list[Fault] = [fault] if (fault := missing_id(listing, row)) else []
        self._answers = [self._read(field) for field in listing.serious]
        self._criteria = {criterion: self._read(field) for criterion, field in listing.criteria}
        self._values = {key: self._read(it) for key, it in listing.fields.items() if key not in ("term", "occurred_at")}
        # The first column is the overall answer. Any of these is enough, whatever that says.
        self._grounds = [field.name for field, says in zip(listing.serious, self._answers, strict=True) if says]
        self._grounds += [field.name for criterion, field in listing.criteria if self._criteria[criterion]]
        if (listed := self._values.pop("criteria", None)) is not None:
            self._criteria = {criterion: criterion in listed for criterion in CRITERIA}
            self._grounds += [listing.fields["criteria"].name] if listed else []
        fatal = {"grade": self._values.get("grade") == 5, "outcome": tells_of_death(self._values.get("outcome"))}
        self._grounds += [listing.fields[key].name for key, says in fatal.items() if says]
        if any(fatal.values()):
            self._criteria["death"] = True
        self.serious = bool(self._grounds)
        self.faults[:] = list({(it.column, it.message): it for it in self.faults}.values())
        if not (self.faults or self.serious) and all(answer is None for answer in self._answers):
            self.faults.append(listing.serious[0].absent(row, rows, "say whether the event was serious"))

    @property
    def contradiction(self) -> Fault | None:
        if not self.serious or self._answers[0] is not False:
            return None
        message = f"says not serious, but {self._grounds[0]} says yes; taken as serious"
        return Fault(self._row, self._listing.serious[0].name, message)

    def content(self, no_earlier_than: datetime) -> dict[str, Any]:
        fields, faults_before = self._listing.fields, len(self.faults)
        term = self._read(fields["term"])
        if term is None and len(self.faults) == faults_before:
            self.faults.append(fields["term"].absent(self._row, self._rows, "name the event"))
        onset = self._onset(no_earlier_than)
        values = dict(self._values)
        if self.serious:
            are_boxes = any("___" in field.name for _, field in self._listing.criteria)  # REDCap's checkboxes
            values["criteria"] = criteria_of(self._criteria, are_boxes=are_boxes)
        reported = [onset.partial]
        for key in LATER_DATES:
            if moment := values.get(key):
                values[key] = moment.at
                reported.append(moment.partial and f"{key} {moment.partial}")
        as_reported = "; ".join(filter(None, reported)) or onset.as_reported
        known = {"term": term or UNNAMED, "serious": self.serious, "occurred_at": onset.at}
        return values | known | {"date_as_reported": as_reported}

    def _onset(self, no_earlier_than: datetime) -> Moment:
        field = self._listing.fields["occurred_at"]
        try:
            moment = field.date_of(self._row, self._rows)
            if moment is None and isinstance(lacking := field.absent(self._row, self._rows), Lacking):
                raise lacking
        except Fault as fault:
            self.faults.append(fault)
            if isinstance(fault.__cause__, PartlyKnown):
                return fault.__cause__.earliest
            return Moment(no_earlier_than, clipped(fault.row.cells.get(field.name, "")).strip() or NOT_GIVEN)
        if moment is None:  # it is queried once it is logged
            end = self._values.get("resolved_at")
            return Moment(min(no_earlier_than, end.at) if end else no_earlier_than, NOT_GIVEN)
        return Moment(*moment)

    def _read(self, field: Field) -> Any:
        try:
            return field.beside(self._row, self._rows)
        except Fault as fault:
            self.faults.append(fault)
            return None
