"""Settles which participant each subject is. Two people are never merged, and one is never split."""

from collections.abc import Iterable

from trialwatch.edc.delimited import folded
from trialwatch.edc.odm.audits import author_and_reason
from trialwatch.edc.odm.casebook import Casebook
from trialwatch.edc.records import EVERYTHING, Place, Record, Row
from trialwatch.protocol.problems import InvalidInput, clipped, quoted
from trialwatch.protocol.sources import Source

DEFAULT_ID = "participant"
KEY = "SubjectKey"
RAVE_NAME = "SubjectName"
_SITE = "SiteRef"
_USE_THE_KEY = f"map `participant: {KEY}`, which never changes"


def records_of(casebooks: Iterable[Casebook], source: Source, *, snapshot: bool) -> list[Record]:
    namesakes: dict[str, list[Casebook]] = {}
    for book in casebooks:
        namesakes.setdefault(_participant(book, source.participant.column), []).append(book)
    return [_record(name, books, source, snapshot=snapshot) for name, books in namesakes.items()]


def _participant(book: Casebook, column: str) -> str:
    if not (book.names or book.former_name):
        message = f"subject {quoted(book.key)} has no {clipped(column)} in this file; include it, or {_USE_THE_KEY}"
        raise InvalidInput(message, line=book.line)
    name, *others = book.names or [book.former_name]
    if others:
        message = f"subject {quoted(book.key)} is called both {quoted(name)} and {quoted(others[0])}; {_USE_THE_KEY}"
        raise InvalidInput(message, line=book.names[others[0]])
    return name


def _record(participant: str, books: list[Casebook], source: Source, *, snapshot: bool) -> Record:
    """A subject that was deleted and entered again has a new key, and takes the place of the old one."""
    book, *others = [it for it in books if not it.is_deleted] or books[-1:]
    if others:
        subjects = f"{quoted(book.key)} and {quoted(others[0].key)}"
        raise InvalidInput(f"subjects {subjects} are both {quoted(participant)}; {_USE_THE_KEY}", line=others[0].line)
    replaces = [EVERYTHING] if any(EVERYTHING in it.removed for it in books) else list(book.removed)
    rows = book.rows
    if book.site and source.site and folded(source.site.column) == folded(_SITE) and not book.is_deleted:
        rows.append(Row(Place(), {_SITE: book.site}, book.line))
    return Record(participant, rows, replaces, book.site, *author_and_reason(book.audits, snapshot=snapshot))
