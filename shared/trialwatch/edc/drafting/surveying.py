"""Looks through a file, with no mapping to go by, for all that it offers."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from itertools import islice

from trialwatch.edc import delimited
from trialwatch.edc.archives import is_workbook, unpacked
from trialwatch.edc.delimited import DELIMITERS, NoHeader, SourceTable, column_key, first_rows, open_table
from trialwatch.edc.drafting.json_fields import survey_of_messages
from trialwatch.edc.drafting.odm_items import described_items
from trialwatch.edc.drafting.offers import Kind, Offer, Survey
from trialwatch.edc.event_files import is_json, without_comments
from trialwatch.edc.formats import first_object, is_event, is_sdtm_sheet, opening_of, sheet_as_csv
from trialwatch.edc.misfits import refuse_other_formats, why_no_header
from trialwatch.edc.odm import read_odm
from trialwatch.edc.records import Extract, Row
from trialwatch.edc.redcap import Field, is_redcap, names, read_dictionary
from trialwatch.edc.redcap.export import refuse_unless_raw
from trialwatch.edc.redcap.tables import read_table
from trialwatch.edc.sdtm import is_sdtm, read_sdtm
from trialwatch.edc.sdtm.domains import ASSIGNED
from trialwatch.protocol import limits
from trialwatch.protocol.documents import decode
from trialwatch.protocol.problems import InvalidInput, TooLarge
from trialwatch.protocol.sources import Source

_DICTIONARY_HEADINGS = ("Variable / Field Name", "select_choices_or_calculations", "field_label")
_ROWS_AT_ONCE = 1000
_NOT_DATA = ("file", "descriptive")


def survey_of(content: bytes, source: Source, likely_columns: Collection[Collection[str]]) -> Survey:
    """`likely_columns` are names by which to know a table's header, the surest first."""
    if len(content) > limits.FILE_BYTES:
        raise TooLarge("the file", limits.FILE_BYTES, "give its first rows")
    content = unpacked(content)
    survey = _survey(content, source, likely_columns)
    survey.offers = [offer for offer in survey.offers if can_be_named(offer.column)]
    for offer in survey.offers:
        offer.infer_kind()
    return survey


def _survey(content: bytes, source: Source, likely_columns: Collection[Collection[str]]) -> Survey:
    if not (opening := opening_of(content)):
        raise InvalidInput("the file is empty")
    if is_workbook(content):
        table = _open_sheet(content, source.sheet, likely_columns)
        if is_sdtm_sheet(table):
            return _sdtm(read_sdtm(sheet_as_csv(table), Source()))
        return (
            _dictionary(read_dictionary(sheet_as_csv(table))) if _is_dictionary(table.header.cells) else _table(table)
        )
    refuse_other_formats(content)
    if opening.startswith(b"<"):
        return _odm(content, source)
    if is_sdtm(content):
        return _sdtm(read_sdtm(content, source))
    text = decode(content, source.encoding, fallback="cp1252")
    if is_json(text):
        return _json(without_comments(text))
    table = _open_text(text, likely_columns)
    return _dictionary(read_dictionary(text.encode())) if _is_dictionary(table.header.cells) else _table(table)


def _json(text: str) -> Survey:
    keys = first_object(text)
    if is_event(keys):
        raise InvalidInput(
            "these are trialwatch's own events, which need no mapping; replay or import them as they are"
        )
    if _is_dictionary(keys):
        return _dictionary(read_dictionary(text.encode()))
    if not is_redcap(keys):
        return survey_of_messages(text)
    export = read_table(text.encode(), ())
    rows = (delimited.Row(number, cells) for number, (_, cells) in enumerate(export.lines, 1))
    return _table(SourceTable(delimited.Row(0, export.header), ",", lambda _: rows))


def _is_dictionary(header: Iterable[str]) -> bool:
    keys = set(map(column_key, header))
    return "variable / field name" in keys or {"field name", "form name"} <= keys


def can_be_named(text: str) -> bool:
    return 0 < len(text) <= 200 and text.isprintable() and text == text.strip()


def _dictionary(fields: list[Field]) -> Survey:
    offers = [offer for field in fields if field.type not in _NOT_DATA for offer in _offers_of(field)]
    return Survey("redcap", offers, next(iter(offers), None))


def _offers_of(field: Field) -> Iterator[Offer]:
    if field.type != "checkbox":
        kind = _kind_of(field)
        yield Offer(field.name, field.label, field.form, kind=kind, choices=field.choices, identifier=field.identifier)
        return
    for column, choice in zip(field.columns, field.choices.values(), strict=True):
        label = f"{field.label}: {choice}"
        yield Offer(column, label, field.form, choices={"1": "Yes", "0": "No"}, identifier=field.identifier)


def _kind_of(field: Field) -> Kind:
    if field.validation.startswith("date"):
        return "date"
    if field.validation.startswith(("int", "number", "float")) or field.type in ("calc", "slider"):
        return "number"
    return "text" if field.validation or field.type == "notes" else "unknown"


def _open_sheet(content: bytes, sheet: str | None, likely_columns: Collection[Collection[str]]) -> SourceTable:
    from trialwatch.edc.workbooks import open_workbook

    for keys in (_DICTIONARY_HEADINGS, *likely_columns):
        with suppress(NoHeader):
            return open_workbook(content, keys, [sheet] if sheet else [])
    raise InvalidInput("no sheet has a header that is recognised; save the table as CSV")


def _open_text(text: str, likely_columns: Collection[Collection[str]]) -> SourceTable:
    ids = next(iter(likely_columns))
    with suppress(NoHeader):
        return open_table(text, [*_DICTIONARY_HEADINGS, *ids])
    if cause := why_no_header(text, ["participant", "record_id", "USUBJID"]):
        raise cause
    with suppress(NoHeader):
        return open_table(text, _first_full_row(text))
    raise InvalidInput("no row of this file looks like a header; give a table with named columns")


def _first_full_row(text: str) -> list[str]:
    """A title has fewer cells than the header below it. Returns those that no row above shares."""
    ways = [[list(filter(None, row.cells)) for row in first_rows(text, delimiter)] for delimiter in DELIMITERS]
    best = max(ways, key=lambda rows: sum(map(len, rows)))
    widest, above = max(map(len, best), default=0), set[str]()
    for row in best:
        if 3 * len(row) > 2 * widest:
            return [cell for cell in row if cell not in above]
        above.update(row)
    return []


def _table(table: SourceTable) -> Survey:
    header = [" ".join(cell.split()) for cell in table.header.cells]
    keys = list(map(column_key, header))
    survey = Survey("redcap" if is_redcap(header) else "table", [Offer(name) for name in header])
    event = keys.index(column_key(names.EVENT)) if column_key(names.EVENT) in keys else None
    rows = table.rows(dict.fromkeys(range(len(header)), "text"))
    try:
        for row in islice(rows, _ROWS_AT_ONCE):
            for offer, cell in zip(survey.offers, row.cells, strict=True):
                offer.see([cell], "" if event is None else names.event_name(row.cells[event]))
        while some := [row.cells for row in islice(rows, _ROWS_AT_ONCE)]:
            for offer, cells in zip(survey.offers, zip(*some, strict=True), strict=True):
                offer.see(dict.fromkeys(cells))
    except InvalidInput as error:
        survey.notes.append(f"Only the rows before this fault were seen: {error}")
    survey.notes += table.notes
    if survey.format == "redcap":
        refuse_unless_raw(header)  # a draft would be of no use for an export that cannot be read
        survey.key = survey.offers[0]
        survey.offers = _in_forms(survey.offers)
    return survey


def _in_forms(offers: list[Offer]) -> list[Offer]:
    """In REDCap's export, each form's columns end with its status."""
    form = ""
    for offer in reversed(offers):
        offer.column = offer.column.lower()
        form = offer.form = offer.column.removesuffix(names.STATUS) if offer.column.endswith(names.STATUS) else form
    return [it for it in offers if it.column not in names.PLUMBING and not it.column.endswith(names.STATUS)]


def _odm(content: bytes, source: Source) -> Survey:
    extract, offers = read_odm(content, source), described_items(content, source.encoding)
    first = next(iter(offers.values()), None)  # REDCap's, which alone marks identifiers, is the subject's key
    for row in _rows_of(extract):
        for column, cell in row.cells.items():
            offer = offers.get(column) or offers.setdefault(column, Offer(column, alias=column.rpartition(".")[2]))
            offer.form = offer.form or row.place.form.partition("[")[0]
            offer.see([cell], row.place.event)
    return Survey("odm", list(offers.values()), first if first and first.identifier else None)


def _sdtm(extract: Extract) -> Survey:
    """A domain of findings has a row for each test, so each test is offered as a column would be."""
    offers: dict[str, Offer] = {}
    for row in _rows_of(extract):
        form, cells = row.place.form, row.cells
        code = cells.get("DOMAIN") or form[:2]
        if test := cells.get(f"{code}TESTCD"):
            result = next((code + it for it in ("STRESC", "ORRES", "STRESN") if code + it in cells), "")
            offer = Offer(result, cells.get(f"{code}TEST", ""), form, test, where={f"{code}TESTCD": test})
            offer.date = f"{code}DTC" if f"{code}DTC" in cells else None
            offers.setdefault(test, offer).see([cells.get(result, "")], row.place.event)
        elif cells.get("SUBJECT_STANDING", ASSIGNED) == ASSIGNED:
            for column, cell in cells.items():
                (offers.get(column) or offers.setdefault(column, Offer(column, form=form))).see([cell])
    return Survey("sdtm", list(offers.values()))


def _rows_of(extract: Extract) -> Iterator[Row]:
    return (row for record in extract.records for row in record.rows)
