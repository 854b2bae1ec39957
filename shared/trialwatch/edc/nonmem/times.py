"""Reads TIME, whether it is elapsed time, a time of day beside a date, or both in one cell."""

import re
from datetime import UTC, datetime

from trialwatch.edc.nonmem.findings import BadCell, Findings
from trialwatch.edc.nonmem.options import Reading
from trialwatch.edc.nonmem.sheet import DATE_COLUMNS, DataSheet, Line, code
from trialwatch.edc.spellings import Dates
from trialwatch.protocol.problems import quoted

_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?")
_DATED = re.compile(r"\d+[-/.]\w+[-/.]\d+[ T]\d+:\d\d.*")
_PATTERNS = {"DAT1": "%d/%m/%Y", "DAT2": "%Y/%m/%d", "DAT3": "%Y/%d/%m"}  # NONMEM defines these
_HOURS_A_DAY = 24


def clock_hours(cell: str) -> float | None:
    found = _CLOCK.fullmatch(cell)
    return found and int(found[1]) + int(found[2]) / 60 + int(found[3] or 0) / 3600


class Clock:
    """Hours from an origin that is the same for every row, if the file has clock times."""

    def __init__(self, sheet: DataSheet, reading: Reading, findings: Findings) -> None:
        times = sheet.values("TIME")
        self._column = next((it for it in DATE_COLUMNS if sheet.values(it)), None)
        self._is_dated = any(map(_DATED.fullmatch, times))
        self.is_used = self._is_dated or any(map(_CLOCK.fullmatch, times))
        self.lacks_dates = self.is_used and not (self._is_dated or self._column)
        self._pattern = None if self._is_dated or reading.dates else _PATTERNS.get(self._column or "")
        cells = times if self._is_dated else sheet.values(self._column or "")
        self._dates = Dates(cells, reading.dates or self._pattern, UTC)
        if self.is_used:
            findings.note("Clock times were read as hours since each participant's first dose.")
        elif self._column:
            self._settle_dates(sheet, self._column, findings)

    @staticmethod
    def _settle_dates(sheet: DataSheet, column: str, findings: Findings) -> None:
        """Beside a date, NONMEM takes 8.5 for half past eight. But the date is often there only for reference."""
        days = {(line.cells.get("ID"), line.cells.get(column)) for line in sheet.lines}
        wholes = (re.split("[.,]", code(it))[0] for it in sheet.values("TIME"))
        if len(days) > len({who for who, _ in days}) and all(
            int(it) <= _HOURS_A_DAY for it in wholes if it.isdecimal()
        ):
            remedy = f"write it as 08:30 if so, or else say --drop {column}"
            findings.refuse("TIME", f"could be the time of day, as there is a column {column}; {remedy}", None)
        findings.note(f"TIME was read as elapsed time, so {column} was not used.")

    def hours(self, line: Line) -> float:
        cell = line.cells["TIME"]
        if self._is_dated:
            if not _DATED.fullmatch(cell):
                raise BadCell("TIME", f"{quoted(cell)} should be a date and a time, as in other rows")
            return self._moment("TIME", cell).timestamp() / 3600
        if (hours := clock_hours(cell)) is None:
            raise BadCell("TIME", f"{quoted(cell)} should be a clock time such as 08:30, as in other rows")
        if self._column is None:
            return hours
        if (day := line.cells.get(self._column)) is None:
            raise BadCell(self._column, "is empty; fill it in")
        if re.fullmatch(r"-?\d{1,4}", day):  # a study day
            return hours + _HOURS_A_DAY * int(day)
        day = re.sub("[-.]", "/", day) if self._pattern and "T" not in day else day
        return hours + _HOURS_A_DAY * self._moment(self._column, day).toordinal()

    def _moment(self, column: str, cell: str) -> datetime:
        try:
            return self._dates.read(cell)
        except ValueError as error:
            raise BadCell(column, str(error)) from None
