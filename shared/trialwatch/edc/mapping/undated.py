"""Says when the measurements of a repeated endpoint have no dates, and where the dates may be."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

from trialwatch.edc.mapping.fields import Fault
from trialwatch.edc.mapping.measures import Measure
from trialwatch.edc.records import Extract, Row
from trialwatch.protocol.problems import quoted

_DATE = re.compile(r"(?<!up)date(?!d)|(dat|dt|dtc|dtm|time|day|[ _.](at|on))$|^when$", re.I)
_OF_A_MEASUREMENT = re.compile(r"vis|sampl|collect|assess|lab|^lb|^date$", re.I)
_OF_A_BIRTH = re.compile(r"birth|brth|born", re.I)
_MOST_NAMED = 3


def undated_repeats(extract: Extract, measures: Iterable[Measure]) -> Iterator[str]:
    for measure in measures:
        counts = {it.participant: _count_if_undated(measure, it.rows) for it in extract.records}
        likely = _likely_dates(measure, extract.unused)
        hint = f"The dates may be in {' or '.join(map(quoted, likely))}, which is not read. " if likely else ""
        remedy = f"{hint}Put the dates in column {measure.date.name}, or map the endpoint's `date` in `sources`."
        if whose := [name for name, count in counts.items() if count > 1]:
            others = f" and {len(whose) - 1:,} more have" if len(whose) > 1 else " has"
            yield (
                f"Participant {quoted(whose[0])}{others} several values of {measure.name}, and dates are missing. "
                "Undated values that are equal count as one, and their order is not known, so a rule may decide "
                f"wrongly. {remedy}"
            )
        elif likely and any(counts.values()):
            yield f"Values of {measure.name} have no date, so the next undated ones may replace them. {remedy}"


def _count_if_undated(measure: Measure, rows: list[Row]) -> int:
    """How many values a participant has, or 0 if every one has its date."""
    dated, moments = [row for row in rows if row.cells.get(measure.date.name)], []
    for row in measure.value.rows_in(rows):
        with suppress(Fault):  # the mapping reports it
            if measure.value.read(row) is not None:
                moments.append(measure.date.date_of(row, dated))
    return len(moments) if None in moments else 0


def _likely_dates(measure: Measure, unused: list[str]) -> list[str]:
    dates = [name for name in unused if _DATE.search(name) and not _OF_A_BIRTH.search(name)]
    likely = [name for name in dates if _OF_A_MEASUREMENT.search(name) or measure.name in name.lower()]
    return (likely or dates)[:_MOST_NAMED]
