"""Makes laboratory results, vital signs and doses of one participant's rows."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import datetime
from math import isclose
from typing import Any

from trialwatch.edc.columns import code_of
from trialwatch.edc.mapping.cells import Moment
from trialwatch.edc.mapping.facts import digest, maker
from trialwatch.edc.mapping.fields import Fault
from trialwatch.edc.mapping.layout import Layout
from trialwatch.edc.mapping.result_cells import Limits, Range, Reading
from trialwatch.edc.mapping.series import FixedRange, Series
from trialwatch.edc.mapping.series_rows import keyed_rows
from trialwatch.edc.records import Row
from trialwatch.protocol.calendar import whole_date, zone_named
from trialwatch.protocol.events import Dosing, Event, LabResult
from trialwatch.protocol.fields import parse_instant
from trialwatch.protocol.laboratory.results import series_in, series_named
from trialwatch.protocol.laboratory.units import converted

_result, _dosing = maker(LabResult), maker(Dosing)


class SeriesReader:
    def __init__(
        self, layout: Layout, participant: str, rows: list[Row], site: str | None, fitted: Callable[[Moment], Moment]
    ) -> None:
        """`fitted` moves a partial date up to the enrolment."""
        self._layout, self._participant, self._rows, self._site, self._fitted = layout, participant, rows, site, fitted
        self._of_participant: dict[str, set[str]] = {}

    def entries(self, apart: list[Row], source: str) -> Iterator[tuple[Series, Row, str]]:
        """Each row that may report something, with its event's id.

        The source's name is in the id: a central and a local laboratory can each measure one analyte on one day.
        """
        by_form = defaultdict[str, list[Row]](list)
        for row in apart:
            by_form[row.place.form].append(row)
        for series in self._layout.series:
            theirs = series.rows_in(series.known_by.rows_in(by_form[series.form]))
            keyed = [*((row, row.place.instance) for row in theirs), *keyed_rows(series, self._rows, self._layout)]
            for row, key in keyed:
                yield series, row, f"{self._participant}/{series.kind}/{digest(f'{source}/{key}')}"

    def event(self, series: Series, row: Row, event_id: str) -> Event | None:
        """None if the row reports nothing."""
        if (first := series.known_by.read(row)) is None:
            return None
        if name := next((it for it in series.id if not row.cells.get(it)), None):
            raise Fault(row, name, "is empty, and tells this row from the others; fill it in")
        rows, fields = self._rows, series.fields
        values = series.fixed | {key: it.beside(row, rows) for key, it in fields.items() if key != "occurred_at"}
        moment = self._moment(series, row, values)
        known: dict[str, Any] = {"id": event_id, "participant": self._participant}
        if series.kind == "dosing":
            return self._dose(series, row, self._fitted(moment), values | known)
        known |= {"occurred_at": moment.at, "date_as_reported": moment.as_reported}
        return self._result(series, row, first, values | known)

    def can_do_without(self, series: Series, fault: Fault) -> bool:
        """A row of SDTM that nobody asked for does not keep back the rest of its file. One that a rule reads does."""
        if not series.is_sdtms_own:
            return False
        if series.kind == "dosing":  # the first dose decides which events and results a rule counts
            return not self._layout.protocol.watchers
        column = series.fields["analyte"].name
        needed = {it.analyte for test in self._layout.lab_tests for it in series_in(test)}
        return not needed or (fault.column != column and series_named(fault.row.cells[column]).analyte not in needed)

    def _moment(self, series: Series, row: Row, values: dict[str, Any]) -> Moment:
        date, layout = series.fields["occurred_at"], self._layout
        if (moment := date.date_of(row, self._rows)) is None:
            raise date.absent(row, self._rows, "give the date")
        if (clock := values.pop("time", None)) is not None and (day := whole_date(moment.as_reported)):
            zone = zone_named(layout.protocol.zone_of(layout.source))
            return Moment(parse_instant(datetime.combine(day, clock, zone)))
        return Moment(*moment)

    def _dose(self, series: Series, row: Row, moment: Moment, values: dict[str, Any]) -> Event:
        if end := values.get("ended_at"):
            zone = self._layout.protocol.zone
            if not (end.partial or moment.partial) and end.day(zone) < moment.day(zone):
                raise Fault(row, series.fields["ended_at"].name, "is before the first dose of the row; check both")
            values["ended_at"] = max(end.at, moment.at)
        if (amount := values.get("amount")) is not None:
            if amount < 0:
                raise Fault(row, series.fields["amount"].name, "is negative; correct it, or list it under `missing`")
            values["amount"] = float(amount)
        return _dosing(occurred_at=moment.at, date_as_reported=moment.as_reported, **values)

    def _result(self, series: Series, row: Row, reading: Reading, values: dict[str, Any]) -> Event:
        if values.get("analyte") is None:
            raise series.fields["analyte"].absent(row, self._rows, "name the test")
        stated: Range = values.pop("normal_range", None) or Range()
        units = [it for it in (values.get("unit"), reading.unit, stated.unit) if it]
        if not all(_is_one_unit(units[0], it) for it in units[1:]):
            raise Fault(row, series.known_by.name, f"has several units, {' and '.join(units)}; keep to one")
        unit = units[0] if units else None
        lower, upper = _either((values.get("lower_limit"), values.get("upper_limit")), (stated.lower, stated.upper))
        if series.ranges and (fixed := self._fixed_range(series, row, values["analyte"], unit)):
            unit = unit or fixed.stated.unit
            lower, upper = _either((lower, upper), (fixed.stated.lower_limit, fixed.stated.upper_limit))
        if lower is not None and upper is not None and lower > upper:
            column = series.fields.get("lower_limit") or series.fields["normal_range"]
            raise Fault(row, column.name, "has a lower limit above the upper one; check the range")
        comparator = None if reading.value is None else reading.comparator or values.get("comparator")
        values |= {"value": reading.value, "comparator": comparator, "text": reading.text, "unit": unit}
        values |= {"lower_limit": lower, "upper_limit": upper, "is_baseline": bool(values.get("is_baseline"))}
        return _result(**values)

    def _fixed_range(self, series: Series, row: Row, analyte: str, unit: str | None) -> FixedRange | None:
        """The first that fits. One in another unit than the result's never does."""
        for it in series.ranges.get(code_of(analyte), ()):
            in_unit = not (unit and it.stated.unit) or _is_one_unit(unit, it.stated.unit)
            if in_unit and all(self._codes(name, row) <= codes for name, codes in it.where.items()):
                return it
        return None

    def _codes(self, name: str, row: Row) -> set[str]:
        """What the row has in this column, or else what the participant has."""
        if cell := row.cells.get(name):
            return {code_of(cell)}
        if name not in self._of_participant:
            cells = {cell for it in self._rows if (cell := it.cells.get(name))}
            site = self._site if name == self._layout.site.name else None
            self._of_participant[name] = set(map(code_of, cells or [site or ""]))
        return self._of_participant[name]


def left_out(fault: Fault) -> str:
    """It quotes no cell and names nobody, as blinded people read a file's notes."""
    cause = "is empty" if fault.message.startswith(("is empty", "is missing")) else "cannot be used"
    return f"{f'Line {fault.row.line}' if fault.row.line else 'A row'} was left out, as its {fault.column} {cause}."


def _either(own: Limits, other: Limits) -> Limits:
    return other if own == (None, None) else own


def _is_one_unit(one: str, other: str) -> bool:
    return isclose(converted(1, one, other) or 0, 1)
