"""Reads each row as a dose, a sample or neither, by NONMEM's conventions and the common additions to them."""

import re
from dataclasses import dataclass
from math import exp, isclose, log

from trialwatch.edc.nonmem.findings import BadCell, Findings
from trialwatch.edc.nonmem.options import Reading, Route
from trialwatch.edc.nonmem.sheet import DataSheet, Line, code, name_of
from trialwatch.edc.nonmem.times import Clock, clock_hours
from trialwatch.edc.spellings import Numbers
from trialwatch.protocol import limits
from trialwatch.protocol.problems import quoted

_BELOW = re.compile(r"(?:<=?|≤)\s*(?P<limit>[-.,\d].*)|(?:<\s*)?(?:BLQ|BQL|BL?LOQ|LL?OQ|BLD|LOD)", re.IGNORECASE)
_ANSWERS = dict.fromkeys(("y", "yes", "true", "blq", "bql"), 1) | dict.fromkeys(("n", "no", "false"), 0)
_ROUTES: dict[Route, re.Pattern[str]] = {
    "intravenous": re.compile(r"(i\.?v\.?|intravenous|bolus|infusion)( .*)?"),
    "extravascular": re.compile(r"p\.?o\.?|oral|s\.?c\.?|subcutaneous|i\.?m\.?|intramuscular|extravascular"),
}
_COMPARTMENTS = {"depot": 1, "central": 2}  # as nlmixr2 names them
_MISSING = (-99, -999, -9999)
_MOST_REPEATS = 5000
_LARGEST_LOG = 35


@dataclass(frozen=True, slots=True)
class Given:
    amount: float
    duration: float
    repeats: int
    interval: float
    route: Route | None
    is_steady: bool


@dataclass(frozen=True, slots=True)
class Drawn:
    value: float  # the limit, if below it
    below_limit: bool = False


@dataclass(frozen=True, slots=True)
class Record:
    line: Line
    participant: str
    time: float
    what: Given | Drawn | None
    compartment: int | None
    resets: bool
    covariates: dict[str, float | str]


class RecordReader:
    def __init__(self, sheet: DataSheet, reading: Reading, findings: Findings) -> None:
        self._sheet, self._reading, self._findings = sheet, reading, findings
        numeric = ("TIME", "AMT", "DV", "RATE", "DUR", "LLOQ", *map(name_of, reading.covariates))
        self._numbers = Numbers((it for name in numeric for it in sheet.values(name)), reading.decimal, sheet.delimiter)
        self.clock = Clock(sheet, reading, findings)
        self.samples = 0  # rows of samples so far, usable or not
        is_named_log = name_of(sheet.headings["DV"]) in ("LNDV", "LOGDV")
        self.scale = reading.scale or ("log" if is_named_log else None)
        if self.scale in ("log", "log10"):
            what = "natural logarithm" if self.scale == "log" else "logarithm to base 10"
            limit = ", and LLOQ as a concentration" if "LLOQ" in sheet.headings else ""
            findings.note(f"DV was read as the {what} of the concentration{limit}.")

    def read(self, line: Line) -> Record:
        for column in ("ID", "TIME"):
            if column not in line.cells:
                raise BadCell(column, "is empty; fill it in, or remove the row")
        time = self.clock.hours(line) if self.clock.is_used else self._number(line, "TIME")
        event, compartment = self._event(line)
        what = self._dose(line) if event in (1, 4) else self._sample(line) if event == 0 else None
        self.samples += event == 0
        if event == 2:
            self._findings.note("Rows with EVID 2 are neither doses nor samples.", line.number)
        covariates = {it: value for it in self._reading.covariates if (value := self._covariate(line, it)) is not None}
        return Record(line, code(line.cells["ID"]), time, what, compartment, event in (3, 4), covariates)

    def _event(self, line: Line) -> tuple[int, int | None]:
        amount, name = self._number(line, "AMT"), line.cells.get("CMT", "").lower()
        compartment = _COMPARTMENTS.get(name) or self._whole(line, "CMT") or None
        if compartment and compartment < 0:
            raise BadCell("CMT", "is negative, and no model here turns a compartment off; leave the row out")
        if steady := self._whole(line, "SS"):
            remedy = "list the earlier doses, with ADDL and II"
            if steady != 1 or not amount:
                raise BadCell("SS", f"is read only as 1, on the row of a dose with an amount; {remedy}")
            if not self._reading.is_linear:
                raise BadCell("SS", f"steady-state doses are offered only with linear elimination; {remedy}")
        if amount < 0:
            raise BadCell("AMT", "is negative; correct it")
        event = self._whole(line, "EVID") if "EVID" in line.cells else int(amount > 0)
        if event in (101, 201):  # the older code of rxode2 for a bolus into compartment 1 or 2
            return 1, compartment or event // 100
        if event not in range(5):
            raise BadCell("EVID", f"{event} is not known; use 0 for a sample, 1 for a dose, or 2 for neither")
        if amount and event not in (1, 4):
            raise BadCell("AMT", f"has an amount, but EVID {event} is not a dose; correct one of them")
        return event, compartment

    def _dose(self, line: Line) -> Given | None:
        if "AMT" not in line.cells:
            raise BadCell("AMT", "is empty, but EVID says that this is a dose; fill it in")
        if code(line.cells.get("DV", "0")) not in ("0", *map(str, _MISSING)):
            if not self._flag(line, "MDV") and ("MDV" in line.cells or "EVID" not in line.cells):
                raise BadCell("DV", "this row has both a dose and a concentration; give each its own row")
            self._findings.note("DV was not used on the row of a dose.", line.number)
        if not (amount := self._number(line, "AMT")):
            self._findings.note("Doses of 0 were left out.", line.number)
            return None
        if code(line.cells.get("ASSUMED", "0")) == "1":  # a column of our own export
            self._findings.note("Doses that were assumed, not recorded, were used.", line.number)
        repeats = self._whole(line, "ADDL")
        interval = clock_hours(line.cells.get("II", "")) or self._number(line, "II")
        if not 0 <= repeats <= _MOST_REPEATS:
            raise BadCell("ADDL", f"should be from 0 to {_MOST_REPEATS:,}")
        if repeats and interval <= 0:
            raise BadCell("II", "should be above 0, as ADDL repeats this dose; give the interval")
        duration, is_steady = self._duration(line, amount), bool(self._whole(line, "SS"))
        if is_steady and (interval <= 0 or interval < duration):
            raise BadCell("II", "should be above 0, and no shorter than an infusion, as SS repeats this dose")
        if is_steady:
            self._findings.note("A dose with SS 1 is at steady state, and replaces any earlier doses.", line.number)
        elif interval and not repeats:
            self._findings.note("A dose with II and no ADDL was given once.", line.number)
        written = line.cells.get("ROUTE", "").lower()
        route = next((route for route, pattern in _ROUTES.items() if pattern.fullmatch(written)), None)
        return Given(amount, duration, repeats, interval, route, is_steady)

    def _duration(self, line: Line, amount: float) -> float:
        rate, duration = self._number(line, "RATE"), self._number(line, "DUR")
        if duration < 0:
            raise BadCell("DUR", "is negative; correct it")
        if rate in (-1, -2) and not duration:
            what = "rate" if rate == -1 else "duration"
            raise BadCell(
                "RATE", f"{rate:g} asks for the {what} to be estimated, which is not offered; give it, or DUR"
            )
        if rate < 0 and rate not in (-1, -2):
            raise BadCell("RATE", "is negative; correct it")
        if 0 < rate < amount / limits.MAGNITUDE:
            raise BadCell("RATE", "is too small for the infusion ever to end; correct it")
        if rate > 0 and duration and not isclose(amount / rate, duration, rel_tol=0.02):
            raise BadCell("RATE", f"makes the infusion last {amount / rate:.4g}, not {duration:g}; --drop one column")
        return amount / rate if rate > 0 else duration

    def _sample(self, line: Line) -> Drawn | None:
        cell, censored = line.cells.get("DV"), self._flag(line, "CENS")
        if censored not in (0, 1):
            raise BadCell("CENS", "should be 0 or 1, as samples above a limit are not offered; leave the row out")
        if self._flag(line, "BLQ") not in (0, 1):
            raise BadCell("BLQ", "should be 1 for a sample below the limit, and otherwise 0")
        if "LIMIT" in line.cells and line.cells["LIMIT"].lower() != "-inf" and self._number(line, "LIMIT"):
            remedy = "say --drop LIMIT, or --column LLOQ=LIMIT if it is the limit of quantification"
            raise BadCell("LIMIT", f"a second bound on a sample is not offered; {remedy}")
        written = _BELOW.fullmatch(cell or "")
        if written and written["limit"]:
            return Drawn(self._concentration(self._parse("DV", written["limit"])), below_limit=True)
        if censored and cell and not written and (limit := self._concentration(self._number(line, "DV"))) > 0:
            return Drawn(limit, below_limit=True)  # beside CENS, DV is the limit
        if written or censored or self._flag(line, "BLQ"):
            return self._below(line)
        if self._flag(line, "MDV"):
            self._findings.note("Samples with MDV 1 were left out.", line.number)
        elif cell is None or self._number(line, "DV") in _MISSING:
            self._findings.note("Samples with no DV were left out.", line.number)
        else:
            return self._measured(line, self._concentration(self._number(line, "DV")))
        return None

    def _measured(self, line: Line, value: float) -> Drawn:
        if value < 0 and self.scale is None:
            raise BadCell("DV", "is negative; say --dv log if DV is a logarithm, or --dv linear if it was measured so")
        limit = self._limit(line)
        if value == 0 and limit and self.scale is None:
            self._findings.note("A DV of 0 was read as below the limit.", line.number)
            return self._below(line)
        if limit and value < limit and not isclose(value, limit, rel_tol=1e-3):
            if "BLQ" not in line.cells and "CENS" not in line.cells:
                self._findings.note("A DV under the limit was read as below the limit.", line.number)
                return Drawn(limit, below_limit=True)
            self._findings.note("A DV under the limit was used as it is, since the row is not flagged.", line.number)
        return Drawn(value)

    def _below(self, line: Line) -> Drawn:
        return Drawn(self._limit(line), below_limit=True)

    def _limit(self, line: Line) -> float:
        """0 if none is known."""
        limit = self._number(line, "LLOQ")
        if limit < 0 and limit not in _MISSING:
            raise BadCell("LLOQ", "is negative; give it as a concentration, not as a logarithm")
        return max(limit, 0) or self._reading.limit or 0

    def _concentration(self, value: float) -> float:
        if self.scale not in ("log", "log10"):
            return value
        if abs(power := value * (log(10) if self.scale == "log10" else 1)) > _LARGEST_LOG:
            raise BadCell("DV", f"{value:g} is too large to be the logarithm of a concentration; check --dv")
        return exp(power)

    def _covariate(self, line: Line, name: str) -> float | str | None:
        column = name_of(name)
        if column not in line.cells or code(line.cells[column]) in map(str, _MISSING):
            return None
        return code(line.cells[column]) if name in self._reading.categories else self._number(line, column)

    def _flag(self, line: Line, column: str) -> int:
        answer = _ANSWERS.get(line.cells.get(column, "").lower())
        return self._whole(line, column) if answer is None else answer

    def _whole(self, line: Line, column: str) -> int:
        if (number := self._number(line, column)) != int(number):
            raise BadCell(column, f"{quoted(line.cells[column])} should be a whole number")
        return int(number)

    def _number(self, line: Line, column: str) -> float:
        """A null is 0, as in NONMEM."""
        return self._parse(column, line.cells[column]) if column in line.cells else 0.0

    def _parse(self, column: str, cell: str) -> float:
        try:
            return float(self._numbers.read(cell))
        except ValueError as error:
            fault, _, remedy = str(error).partition("; ")  # other remedies are for a protocol's `sources`
            raise BadCell(column, f"{fault}; {remedy if '--decimal' in remedy else 'correct it'}") from None
