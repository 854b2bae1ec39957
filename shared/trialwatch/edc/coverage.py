"""How much of its mapping a file covers: what it must have, what it lacks, and what it is complete of."""

from trialwatch.edc.mapping.fields import OBSERVED, OWN_FORM, Field
from trialwatch.edc.mapping.layout import Layout
from trialwatch.edc.records import EVERYTHING, WITHOUT_DATES, Extract, Row, Scope
from trialwatch.edc.table import no_assignment, no_column, no_enrolment_date, refuse_lacking
from trialwatch.protocol.problems import quoted

_UNTIMED = "To read {0} from a status and a time, name them {0} and {0}_days, or map its `column`, `time` and `unit`."


def check_columns(columns: set[str] | None, extract: Extract, layout: Layout) -> None:
    """A table of participants that stands alone needs their arms, and every column that the source names."""
    if columns is None:
        return
    if not layout.enrols(columns) and (_is_listing(extract) or layout.row_key or layout.screening):
        return
    if not layout.enrols(columns):
        _assume_the_arm(columns, extract, layout)
    named = (layout.spelling(column.column) for column in layout.source.columns)
    arms = filter(None, [layout.assignments.get("arm"), *layout.randomised.values()])
    optional = {it.name for it in arms if layout.protocol.is_double_blind}
    lacking = (it for it in named if it and it not in columns and it not in optional)
    refuse_lacking(dict.fromkeys(lacking))


def _assume_the_arm(columns: set[str], extract: Extract, layout: Layout) -> None:
    """With one arm, everyone in a table that has no dates is enrolled on it."""
    if layout.implied_arm is None:
        raise no_assignment(layout, extract.unused)
    if any(field.name in columns for field in layout.dates):
        raise no_enrolment_date(layout)
    columns.add(name := layout.assignments["arm"].name)
    for row in (row for record in extract.records for row in record.rows):
        row.cells[name] = layout.implied_arm


def notes_on_lacking(columns: set[str] | None, layout: Layout) -> list[str]:
    listed = [*(it.known_by.name for it in layout.series), *(it.known_by for it in layout.listings)]
    if columns and not layout.enrols(columns) and not columns.isdisjoint(listed):
        return []  # a table of adverse events, samples, results or doses is not expected to have any
    measures = {it.name: it for it in layout.measures}
    reported = [name for name, it in layout.protocol.measured.items() if not it.has_criteria]
    fields = {name: [it for way in measures[name].ways for it in way.value.parts] for name in reported}
    fields |= {name: [*layout.baseline[name].parts] for name in layout.protocol.baseline}
    fields |= {} if layout.protocol.is_double_blind else {layout.assignment: layout.enrolling}
    fields["enrolled_at"] = [it for it in (layout.enrolled_at, layout.started) if it]
    lacking = [
        name for name, ways in fields.items() if columns is not None and columns.isdisjoint(it.name for it in ways)
    ]
    notes = [f"The file has no column for: {', '.join(lacking)}."] if lacking else []
    if layout.enrols(columns or ()):
        notes += [_UNTIMED.format(it.name) for it in layout.measures if it.timing and it.name in lacking][:1]
    return notes


def notes_on_unseen(whole: Extract, kept: Extract, layout: Layout) -> list[str]:
    """A misspelt name must not pass for missing data. Each of SDTM's files has only its own domain's columns."""
    rows = [row for record in kept.records for row in record.rows]
    if not rows and any(record.rows for record in whole.records):
        return ["Nothing in the file is mapped; name its columns in the protocol's `sources`."]
    if not rows or layout.source.format == "sdtm":
        return []
    named = {layout.spelling(column.column) for column in layout.source.columns}
    unseen = sorted({it.name for it in layout.fields if it.name in named and not _is_found(it, kept)})
    return [f"No row that the mapping chooses has: {', '.join(map(quoted, unseen))}."] if unseen else []


def allow_for_no_dates(extract: Extract, layout: Layout) -> None:
    """A de-identified REDCap export has no dates. As in a table, its participants are then taken in order."""
    names = {name for record in extract.records for row in record.rows for name in row.cells}
    present = set(map(layout.spelling, names))
    if not layout.enrols(present) or layout.enrolled_at.name in present or layout.source.enrolled_at:
        return
    if any(field.name in present for field in layout.dates):
        raise no_enrolment_date(layout)
    for record in extract.records:
        record.rows.append(Row(WITHOUT_DATES, {}))
    extract.notes.append("The export has no dates, so its records were taken in order, all dated from 1 January 2000.")


def declare_complete(columns: set[str] | None, extract: Extract, layout: Layout) -> None:
    if layout.source.format == "sdtm":  # complete of its own domain, and of no other
        extract.covers = list({scope for record in extract.records for scope in record.replaces})
        return
    extract.covers = extract.covers or ([EVERYTHING] if columns is None else _scopes_of(columns, extract, layout))
    for record in (it for it in extract.records if not it.spared):
        record.replaces = list(dict.fromkeys([*record.replaces, *extract.covers]))


def _is_listing(extract: Extract) -> bool:
    """No other table may be empty."""
    forms = (row.place.form for record in extract.records for row in record.rows)
    return not extract.records or any(form.startswith(OWN_FORM) for form in forms)


def _is_found(column: Field, extract: Extract) -> bool:
    return any(column.rows_in(record.rows) for record in extract.records)


def _scopes_of(columns: set[str], extract: Extract, layout: Layout) -> list[Scope]:
    """A complete listing says nothing of who is enrolled, and a complete table of participants nothing of a listing."""
    listed = [OWN_FORM + it.kind for it in layout.listings if it.known_by in columns]
    listed += [it.form for it in layout.series if layout.lists(it, columns)]
    if layout.enrols(columns):
        if len(listed) == len(layout.listings) + len(layout.series):
            return [EVERYTHING]
        return [Scope(form=form) for form in ("", *listed, *(OBSERVED + it.value.name for it in layout.measures))]
    forms = {row.place.form for record in extract.records for row in record.rows} - {""}
    if not forms and (not listed or (extract.records and columns.intersection(layout.row_key))):
        raise no_column(layout.enrolling[0].name)
    return [Scope(form=form) for form in sorted({*forms, *listed})]
