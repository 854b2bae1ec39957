"""What a source's mapping says about REDCap's events, forms and codes."""

from collections import defaultdict
from collections.abc import Iterator

from pydantic import BaseModel

from trialwatch.edc.delimited import folded
from trialwatch.protocol.sources import Column, Rows, Source

UNMAPPED = Source().participant.column  # then the participant is REDCap's record


def named_events(source: Source) -> set[str]:
    return {rows.event.lower() for rows in _choices_of_rows(source) if rows.event}


def named_forms(source: Source) -> set[str]:
    return {rows.form.lower() for rows in _choices_of_rows(source) if rows.form}


def named_columns(source: Source) -> set[str]:
    """Those that must exist, unlike those that are only looked for under the protocol's own names."""
    columns = {*source.row_key, *(name for it in source.endpoints.values() for name in it.timing)}
    columns.update(name for rows in (source.adverse_events, source.samples, *source.series) if rows for name in rows.id)
    for rows in _choices_of_rows(source):
        columns.update(rows.where, getattr(rows, "items", ()))
        if isinstance(rows, Column) and rows.column != UNMAPPED:
            columns.add(rows.column)
    return {name.lower() for name in columns}


def named_codes(source: Source) -> dict[str, set[str]]:
    """For each column, the values that the mapping spells out, folded."""
    codes: dict[str, set[str]] = defaultdict(set)
    for rows in _choices_of_rows(source):
        for name, values in rows.where.items():
            codes[name.lower()].update(map(folded, values))
        if isinstance(rows, Column):
            for name in (rows.column, *getattr(rows, "items", ())):
                codes[name.lower()].update(map(folded, [*(rows.codes or ()), *rows.missing]))
    return codes


def _choices_of_rows(part: object) -> Iterator[Rows]:
    if isinstance(part, Rows):
        yield part
    within = dict(part) if isinstance(part, BaseModel) else part
    if isinstance(within, dict | list):
        for inner in within.values() if isinstance(within, dict) else within:
            yield from _choices_of_rows(inner)
