"""A slip in how a kind shows itself must not keep a decision from its readers. They get the general form instead."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

from trialwatch.rules.judgement import Table

_REFUSED = ContextVar("slips_refused", default=False)

log = logging.getLogger(__name__)


class Slip(Exception):
    """One of a kind's optional parts raised, where no fallback was wanted."""


def excuse(kind: str, part: str, error: Exception) -> str:
    """What to tell the reader. The error's own words may hold a result, so only its type is logged or shown."""
    if _REFUSED.get():
        raise Slip(f"The {part} of the kind {kind} failed with {error!r}.") from error
    log.error("the %s of the kind of rule %s failed with %s", part, kind, type(error).__name__)
    return (
        f"The {part} of the kind of rule {kind} failed ({type(error).__name__}), so the general form is shown instead. "
        "Tell whoever maintains that kind."
    )


@contextmanager
def slips_refused() -> Iterator[None]:
    token = _REFUSED.set(True)
    try:
        yield
    finally:
        _REFUSED.reset(token)


def fit_to_show(tables: Iterable[Table]) -> list[Table]:
    """Raises now what would otherwise be raised halfway through a page."""
    checked = [replace(it, header=list(it.header), rows=[list(row) for row in it.rows]) for it in tables]
    for table in checked:
        for row in table.rows:
            if len(row) not in (1, len(table.header)):
                raise ValueError(f"In the table {table.title!r}, the row {row} does not match the header.")
    return checked
