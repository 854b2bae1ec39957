"""What a file offers to a mapping, whatever its format."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC
from typing import Literal

from trialwatch.edc.columns import is_blank
from trialwatch.edc.drafting.words import gist_of, words_in
from trialwatch.edc.spellings import Dates
from trialwatch.protocol.sources import Format

Kind = Literal["date", "number", "text", "unknown"]

MOST_VALUES = 250  # that are remembered of one column

_NUMBER = re.compile(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?")
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}(\D|$)|\d{4}-\d\d$")
_MAY_MEAN_MISSING = re.compile(r"-?(9[5-9]|[789]{1,6})([.,](0{1,4}|99?))?|01-01-299[5-9]|##USER_MISSING_9[5-9]##")
_ADAM_DATES = ("ADT", "STARTDT", "RANDDT", "LSTALVDT")
_PERSONAL = {"name", "surname", "initials", "dob", "birthdate", "brthdtc", "mail", "email", "phone", "telephone"}
_PERSONAL |= {"address", "postcode", "zip", "mrn", "nhs", "ssn"}
_NAMES_A_THING = {"site", "centre", "hospital", "event", "ae", "arm", "treatment", "visit", "test", "analyte"}


@dataclass(eq=False, slots=True)
class Offer:
    """A column, field or item."""

    column: str
    label: str = ""
    form: str = ""
    alias: str = ""  # its name, where `column` is only an id, or holds the results of many tests
    kind: Kind = "unknown"
    choices: dict[str, str] = field(default_factory=dict)  # from code to label, where the file declares them
    identifier: bool = False  # the file marks it as one
    values: dict[str, None] = field(default_factory=dict)  # some that were seen, in order
    events: dict[str, None] = field(default_factory=dict)  # the visits at which it has a value
    where: dict[str, str] = field(default_factory=dict)
    date: str | None = None  # the column that dates it, where the format says so

    @property
    def name(self) -> str:
        return self.alias or self.column

    @property
    def is_personal(self) -> bool:
        """Marked as an identifier, or named like one."""
        if self.identifier:
            return True
        return any(
            {"date", "birth"} <= words or (bool(words & _PERSONAL) and not words & _NAMES_A_THING)
            for words in (set(words_in(self.name)), set(gist_of(self.label)))
        )

    def see(self, cells: Iterable[str], event: str = "") -> None:
        for cell in filter(None, cells):
            if event:
                self.events[event] = None
            if len(self.values) < MOST_VALUES or _MAY_MEAN_MISSING.fullmatch(cell):
                self.values[cell] = None

    def infer_kind(self) -> None:
        """By most of its values, as a few may be codes for what is missing."""
        values = [value for value in self.values if not is_blank(value)]
        if self.kind != "unknown" or self.choices or not values:
            return
        if 2 * sum(map(_is_date, values)) >= len(values):
            self.kind = "date"
        elif 2 * sum(map(is_number, values)) >= len(values):
            is_day = "date" in words_in(self.name) or self.name.upper() in _ADAM_DATES  # some programs count days
            self.kind = "date" if is_day else "number"
        else:
            self.kind = "text"


@dataclass(slots=True)
class Survey:
    format: Format
    offers: list[Offer]
    key: Offer | None = None  # what identifies a record, where the format says so
    notes: list[str] = field(default_factory=list)
    records: str | None = None  # in JSON, the path to a message's rows


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _is_date(cell: str) -> bool:
    if _DATE.match(cell):
        return True
    with suppress(ValueError):
        return not is_number(cell) and bool(Dates((), None, UTC).read(cell[:40]))
    return False
