"""Lays REDCap's XML out as its CSV export is, so that one mapping reads both alike."""

from dataclasses import dataclass, field

from trialwatch.edc.odm.places import FIRST
from trialwatch.edc.records import Place, Record, Row
from trialwatch.edc.redcap import names
from trialwatch.edc.redcap.wanted import named_forms
from trialwatch.protocol.sources import Source


@dataclass(slots=True)
class RedcapLayout:
    is_described: bool = False  # an export of the data alone does not say what repeats
    repeating: set[tuple[str, str]] = field(default_factory=set)  # event and form; a whole event has no form

    def add_repeating(self, event: str, form: str) -> None:
        # A project without events names one here, and none in its data.
        self.repeating |= {(event, form), ("", form)} if form else {(event, "")}

    def place(self, event: str, event_key: str, form: str, form_key: str) -> Place:
        """Item groups are only the sections of a page, and have no place of their own."""
        if keys := [key for key in (event_key, form_key) if key not in FIRST]:
            return Place(event, form, "/".join(keys))
        repeats = not self.is_described or not self.repeating.isdisjoint({(event, form), (event, "")})
        return Place(event, form, "1" if repeats else "")

    def arrange(self, records: list[Record], source: Source) -> list[str]:
        """Join the forms of each visit into one row, but for those that repeat or that the mapping names."""
        named, waiting = named_forms(source), 0
        for record in records:
            rows: dict[Place, Row] = {}
            for row in record.rows:
                if _is_untouched(row):
                    row.cells.update((name, "") for name in row.cells if names.CHOICE in name)
                elif _must_wait(row, source):
                    waiting += 1
                    continue
                event, form, instance = row.place
                repeats = not self.is_described or (event, form) in self.repeating
                place = Place(event, form if repeats or form in named else "", instance)
                keys = {names.EVENT: event, names.INSTRUMENT: form if repeats else "", names.INSTANCE: instance}
                rows.setdefault(place, Row(place, keys if form else {}, row.line)).cells.update(row.cells)
            record.rows = list(rows.values())
        return [f"Forms that were passed over, as they are not yet {source.form_status}: {waiting}."] if waiting else []


def _is_untouched(row: Row) -> bool:
    """A form that nobody has opened still exports zeros, and they do not mean "no"."""
    status = row.place.form + names.STATUS
    return all(cell in ("", "0") and (names.CHOICE in name or name == status) for name, cell in row.cells.items())


def _must_wait(row: Row, source: Source) -> bool:
    """An adverse event never waits for its form to be finished."""
    harms = source.adverse_events
    if source.form_status == "any" or not row.place.form:
        return False
    if harms and any(it.column.lower() in row.cells for it in (harms.term, *harms.serious)):
        return False
    return row.cells.get(row.place.form + names.STATUS) not in names.ACCEPTED_STATUSES[source.form_status]
