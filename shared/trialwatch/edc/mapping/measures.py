"""The columns from which an endpoint is read, and the names that those of a time to event usually have."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import get_args

from trialwatch.edc.delimited import folded
from trialwatch.edc.mapping.fields import Field
from trialwatch.protocol.sources import OutcomeColumn, TimeUnit
from trialwatch.protocol.variables import Endpoint

# CDISC ADaM's names in a time-to-event data set
CNSR, AVAL, AVALU, ADT, STARTDT = "CNSR", "AVAL", "AVALU", "ADT", "STARTDT"
PARAM, PARAMCD = "PARAM", "PARAMCD"
LAST_CONTACT = "last_contact_at"
UNITS: tuple[TimeUnit, ...] = get_args(TimeUnit)

_OVERALL_SURVIVAL = ("death", "survival", "overall survival")


@dataclass(frozen=True, slots=True)
class Timing:
    """What can say when, for a time to event, besides its date."""

    stated: OutcomeColumn
    times: list[Field]  # since enrolment; the first that has a value is used
    last_contact: Field | None = None
    units: tuple[Field, ...] = ()  # the first that has a value is used
    start: Field | None = None

    @property
    def fields(self) -> list[Field]:
        return [*self.times, *self.units, *filter(None, (self.last_contact, self.start))]

    @property
    def by_dates_alone(self) -> bool:
        return self.stated.last_contact is not None and self.stated.column == self.stated.date


@dataclass(frozen=True, slots=True)
class Measure:
    name: str
    endpoint: Endpoint
    value: Field
    date: Field
    timing: Timing | None = None
    others: tuple["Measure", ...] = ()  # tried in turn where there is no `value` column
    is_added_up: bool = False  # as costs are, so two equal values of one day may both count

    @property
    def ways(self) -> tuple["Measure", ...]:
        return (self, *self.others)


def usual_statuses(name: str, *, alone: bool) -> Iterator[OutcomeColumn]:
    """Where to look for a time to event that is not mapped. If it is the only one, CNSR needs no PARAMCD."""
    yield from (OutcomeColumn(column=f"{name}_{ending}") for ending in ("event", "status", "cnsr"))
    codes = [name, *(["OS"] if folded(name) in _OVERALL_SURVIVAL else []), *([""] if alone else [])]
    yield OutcomeColumn(column=CNSR, where={PARAMCD: codes})


def is_adam(column: OutcomeColumn) -> bool:
    return column.column.upper() == CNSR and (column.codes is None or column.time is not None)


def marks_censoring(column: OutcomeColumn) -> bool:
    if column.censored is None:
        return column.codes is None and "cnsr" in _words(column.column)
    return column.censored


def unit_in(text: str) -> TimeUnit | None:
    """The unit that a column's name, or a cell, gives."""
    words = {word.removesuffix("s") for word in _words(text)}
    found = [unit for unit in UNITS if unit.removesuffix("s") in words]
    return found[0] if len(found) == 1 else None


def unit_in_brackets(parameter: str) -> TimeUnit | None:
    """`Overall survival (months)` is in months, and `5-year survival` need not be in years."""
    return unit_in(" ".join(re.findall(r"\(\s*(?:in )?([a-z]+)\s*\)", parameter.lower())))


def _words(text: str) -> list[str]:
    return re.findall(r"[a-z]+", text.lower())
