"""Chooses, for each row of LB or VS, a result, a unit and a normal range that belong together."""

import re
from typing import NamedTuple

from trialwatch.edc.columns import is_blank
from trialwatch.edc.delimited import folded
from trialwatch.edc.records import Row

_COMPARATOR = re.compile(r"[<>]=?|[≤≥]")


class _Result(NamedTuple):
    value: str
    unit: str
    lower: str
    upper: str

    @property
    def worth(self) -> tuple[bool, ...]:
        return bool(self.value), bool(self.upper), bool(self.lower), bool(self.unit)


def add_results(code: str, rows: list[Row]) -> tuple[()]:
    """Standard units, unless only the original ones have a range. One's result never gets the other's range."""
    flagged = {_test(code, row.cells) for row in rows if row.cells.get(f"{code}BLFL", "").upper() == "Y"}
    for cells in (row.cells for row in rows):
        result = max(_standard(code, cells), _original(code, cells), key=lambda it: it.worth)
        is_done = folded(cells.get(f"{code}STAT", "")) != "not done" or any(map(str.isdigit, result.value))
        test, specimen = _test(code, cells)
        flag = cells.get(f"{code}BLFL" if (test, specimen) in flagged else f"{code}LOBXFL", "")
        cells["FINDING_DOMAIN"], cells["FINDING_TEST"], cells["FINDING_SPECIMEN"] = code, test, specimen
        cells["FINDING_RESULT"], cells["FINDING_UNIT"] = result.value if is_done else "", result.unit
        cells["NORMAL_FROM"], cells["NORMAL_UP_TO"] = result.lower, result.upper
        cells["IS_BASELINE"] = "Y" if flag.upper() == "Y" else ""
        cells["TIME_POINT"] = cells.get(f"{code}TPT") or cells.get(f"{code}TPTNUM", "")
    return ()


def _test(code: str, cells: dict[str, str]) -> tuple[str, str]:
    """Bilirubin in urine has the code of bilirubin in serum, and often only its category says which it is."""
    of_urine = "urin" in cells.get(f"{code}CAT", "").lower()
    specimen = cells.get(f"{code}SPEC") or ("URINE" if of_urine else "")
    return cells.get(f"{code}TESTCD") or cells.get(f"{code}TEST", ""), specimen


def _standard(code: str, cells: dict[str, str]) -> _Result:
    """Only the text says that a result is a bound: its number may be missing, the bound itself or half of it."""
    number, text = _given(cells, code, "STRESN", "STRESC")
    if _COMPARATOR.match(text):
        value = text
    else:
        value = "" if _COMPARATOR.match(cells.get(f"{code}ORRES", "")) else number or text
    return _Result(value, *_given(cells, code, "STRESU", "STNRLO", "STNRHI"))


def _original(code: str, cells: dict[str, str]) -> _Result:
    return _Result(*_given(cells, code, "ORRES", "ORRESU", "ORNRLO", "ORNRHI"))


def _given(cells: dict[str, str], code: str, *endings: str) -> list[str]:
    """A data frame writes NaN for what is missing, and that must not hide the result in the next column."""
    return ["" if is_blank(cell := cells.get(code + it, "")) else cell for it in endings]
