"""Lists, a page at a time."""

from collections.abc import Callable, Sequence
from typing import Annotated, Generic, TypeVar

from pydantic import BaseModel, Field
from sqlmodel import col

from trialwatch.ledger.entries import Sealed
from trialwatch.ledger.log import Log
from trialwatch.protocol.fields import Label
from trialwatch.protocol.problems import InvalidInput, Problem
from trialwatch.storage.tables import Entry

T = TypeVar("T")


class PageRequest(BaseModel):
    cursor: Label | None = Field(default=None, description="The `next` of the page before.")
    limit: Annotated[int, Field(ge=1, le=1000)] = 200


class Page(BaseModel, Generic[T]):
    items: list[T]
    next: str | None


def split(found: Sequence[T], limit: int, cursor_of: Callable[[T], object]) -> tuple[Sequence[T], str | None]:
    """A page and its `next`, from a query that asked for one more than `limit`."""
    return found[:limit], str(cursor_of(found[limit - 1])) if len(found) > limit else None


def numbers_in(cursor: str, count: int) -> list[int]:
    parts = cursor.split("-")
    if len(parts) != count or not all(part.isascii() and part.isdigit() and len(part) < 10 for part in parts):
        raise bad_cursor()
    return [int(part) for part in parts]


def bad_cursor() -> InvalidInput:
    return InvalidInput([Problem(("cursor",), "is not one that this list gave out; pass `next` unchanged")])


def entries_of_kind(
    log: Log, kind: str, page: PageRequest, *, newest_first: bool = False
) -> tuple[Sequence[Sealed], str | None]:
    conditions = [col(Entry.kind) == kind]
    if page.cursor:
        (last,) = numbers_in(page.cursor, 1)
        conditions.append(col(Entry.seq) < last if newest_first else col(Entry.seq) > last)
    found = log.read(*conditions, limit=page.limit + 1, backwards=newest_first)
    entries, cursor = split(found, page.limit, lambda entry: entry.seq)
    return [entry for entry in entries if entry.content()], cursor  # the lists must still open on a damaged log
