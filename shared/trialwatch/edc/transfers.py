"""The order in which to import the files of one transfer, so that no rule judges a fact without what it rests on."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from enum import IntEnum
from typing import NamedTuple

from trialwatch.edc.files import Read, first_part
from trialwatch.edc.formats import sources_by_sheet
from trialwatch.edc.mapping import Mapper
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput


class File(NamedTuple):
    """A file, or one sheet of a workbook."""

    name: str
    content: bytes
    source: str | None = None
    is_sheet: bool = False

    def __str__(self) -> str:
        return f"{self.name} ({self.source})" if self.is_sheet else self.name


class _Turn(IntEnum):
    DOSES = 1  # these wait for the enrolment, which would otherwise stand for the first dose
    DETAILS_OF_ENROLMENT = 2
    PARTICIPANTS = 3
    THE_REST = 4


class _Survey(NamedTuple):
    turn: _Turn
    topics: set[Hashable]


def sheets_of(file: File, protocol: Protocol) -> list[File]:
    """A workbook stands for each of its sheets that a source maps."""
    sources = [] if file.source else sources_by_sheet(file.content, protocol.sources)
    return [file._replace(source=it, is_sheet=True) for it in sources] or [file]


def in_order_of_dependence(files: Sequence[File], protocol: Protocol, overrides: Mapping[str, str]) -> list[File]:
    """Those with a topic in common keep their order, as the later one is newer."""
    if len(files) == 1:
        return list(files)
    surveys = [_survey(it, protocol, overrides) for it in files]
    turns = [it.turn for it in surveys]
    for place in reversed(range(len(surveys))):
        overlapping = (it for it in range(place + 1, len(surveys)) if surveys[it].topics & surveys[place].topics)
        turns[place] = min([turns[place], *(turns[it] for it in overlapping)])
    return [files[place] for place in sorted(range(len(files)), key=turns.__getitem__)]


def _survey(file: File, protocol: Protocol, overrides: Mapping[str, str]) -> _Survey:
    with suppress(InvalidInput):  # the import will say why
        return _survey_of(*first_part(file.content, protocol, source=file.source, overrides=overrides))
    return _Survey(_Turn.THE_REST, set())


def _survey_of(read: Read, mapper: Mapper) -> _Survey:
    layout, records = mapper.layout, read.extract.records if read.extract else []
    rows = [row for record in records for row in record.rows]
    facts = read.events or [fact for record in records for fact in mapper.map(record, partial=True).facts]
    types = {fact.type for fact in facts}
    # An empty cell gives no fact, but it erases what an earlier file put there.
    keys = (layout.source.participant.column, layout.site.name)
    columns = {(read.name, row.place.form, name) for row in rows for name in row.cells if name not in keys}
    topics: set[Hashable] = {*types, *columns} if read.extract else {*types, "events in their own order"}
    if "dosing" in types or any(
        it.kind == "dosing" and it.form == row.place.form for it in layout.series for row in rows
    ):
        return _Survey(_Turn.DOSES, topics)
    if "enrolment" in types or any(it.rows_in(rows) for it in layout.enrolling if it is not layout.enrolled_at):
        return _Survey(_Turn.PARTICIPANTS, topics)
    details = (layout.enrolled_at, *layout.baseline.values())
    has_details = any(row.cells[it.name] for it in details for row in it.rows_in(rows))
    return _Survey(_Turn.DETAILS_OF_ENROLMENT if has_details else _Turn.THE_REST, topics)
