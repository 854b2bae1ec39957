"""What each domain's rows are about, and the cells that are added to say what SDTM spreads over several columns.

An added cell's name is longer than the eight letters that SDTM allows, so it hides none of the file's own.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial

from pydantic import TypeAdapter, ValidationError

from trialwatch.edc.delimited import folded
from trialwatch.edc.records import Row
from trialwatch.edc.sdtm.datasets import as_text
from trialwatch.edc.sdtm.findings import add_results
from trialwatch.protocol.problems import InvalidInput, Problem

ASSIGNED, SCREEN_FAILURE, NOT_ASSIGNED = "ASSIGNED", "SCREEN FAILURE", "NOT ASSIGNED"
NOT_TREATED = "NOT TREATED"

# SDTMIG 3.2 puts these in place of the arm; 3.3 leaves the arm empty, and puts them in ARMNRS.
_NO_ARM = {
    "scrnfail": SCREEN_FAILURE,
    "screen failure": SCREEN_FAILURE,
    "notassgn": NOT_ASSIGNED,
    "not assigned": NOT_ASSIGNED,
}
_NOT_TREATED = {"nottrt", "not treated", "assigned, not treated"}
# Those of ICH E2A, and one for devices. Cancer and overdose (AESCAN, AESOD) are not among them.
_CRITERIA = {
    "AESDTH": "death",
    "AESLIFE": "life_threatening",
    "AESHOSP": "hospitalisation",
    "AESDISAB": "disability",
    "AESCONG": "birth_defect",
    "AESMIE": "important",
    "AESINTV": "important",
}
_YES = {"y", "yes", "1", "true"}
_NO = {"n", "no", "0", "false"}
_NOT_YES = _NO | {"", "u", "unknown", "na"}
_GRADES = {"mild": "1", "moderate": "2", "severe": "3", "life threatening": "4", "life-threatening": "4", "fatal": "5"}
_OF_TREATMENT = re.compile(r"treatment|drug|medication|therapy")
_BELOW_LIMIT = re.compile(r"<|(blq|bql|bloq|blloq|lloq|nq|nd)$|below|not (detect|quantif)")
_DURATION = TypeAdapter(timedelta)

Remarks = Iterable[str]  # what the user should know, once for each row that it concerns


@dataclass(frozen=True, slots=True)
class Domain:
    code: str
    needs: tuple[str, ...] = ()
    identity: tuple[str, ...] = ()  # the columns that say what a row is about
    order: tuple[str, ...] = ()  # among rows about the same thing
    by_visit: bool = False
    derive: Callable[[list[Row]], Remarks] = lambda rows: ()  # adds cells to one participant's rows

    @property
    def is_general(self) -> bool:
        return self.by_visit and not self.needs

    @classmethod
    def general(cls, code: str) -> "Domain":
        identity = (code + suffix for suffix in ("TESTCD", "TERM", "TRT", "CAT", "SPEC", "TPTNUM", "STDTC"))
        return cls(code, identity=(*identity, "QNAM"), order=(f"{code}DTC",), by_visit=True)


def _demographics(rows: list[Row], *, blind: bool = False) -> Iterator[str]:
    """While a trial is `blind`, the arm is empty or a dummy, which may even be NOT ASSIGNED."""
    cells = rows[0].cells
    words = [folded(cells.get(name, "")) for name in ("ARMNRS", "ARMCD", "ARM")]
    started = _first(cells, "RFSTDTC", "RFXSTDTC")
    standing = next((_NO_ARM[word] for word in words if word in _NO_ARM), "")
    standing = "" if blind and started and standing == NOT_ASSIGNED else standing
    standing = standing or (ASSIGNED if started or _first(cells, "ARM", "ARMCD") else "")
    enrolled = (started or _first(cells, "RFICDTC", "DMDTC")) if standing == ASSIGNED else ""
    untreated = any(folded(cells.get(name, "")) in _NOT_TREATED for name in ("ARMNRS", "ACTARMCD", "ACTARM"))
    cells["SUBJECT_STANDING"], cells["ENROLMENT_DATE"] = standing, enrolled
    cells["SCREENING_DATE"] = _first(cells, "RFICDTC", "DMDTC", "RFPENDTC")
    cells["TREATMENT_DATE"] = cells.get("RFXSTDTC") or enrolled
    for name in ("ARM", "ARMCD"):
        cells[f"RECEIVED_{name}"] = NOT_TREATED if untreated else cells.get(f"ACT{name}", "")
    cells["WAS_NOT_TREATED"] = "Y" if untreated else ""
    if not standing:
        yield "With no arm, no reason for that and no start date, a participant is taken to be still in screening"
    elif standing == ASSIGNED and not (blind or _first(cells, "ARM", "ARMCD")):
        yield "Someone has a start date and no ARM, and cannot be enrolled until an arm is known"
    elif enrolled and not started:
        yield "With no RFSTDTC or RFXSTDTC, an enrolment is dated by RFICDTC or DMDTC"
    elif standing != ASSIGNED and cells.get("RFXSTDTC"):
        yield "Someone who was assigned no arm has a first dose, and is not enrolled; check ARM and RFXSTDTC"


def _adverse_events(rows: list[Row]) -> Iterator[str]:
    for cells in (row.cells for row in rows):
        stated = cells["AESER"]
        grade = folded(_first(cells, "AETOXGR", "AESEV")).removeprefix("grade ")
        grade = _GRADES.get(grade, grade)
        criteria = [cell for name in _CRITERIA if (cell := cells.get(name))]
        fatal = grade == "5" or folded(cells.get("AEOUT", "")) == "fatal" or cells.get("AESDTH", "").lower() in _YES
        serious = fatal or any(cell.lower() in _YES for cell in (stated, *criteria))
        # An answer that is neither yes nor no is passed on, for the mapping to refuse.
        unclear = next((cell for cell in criteria if cell.lower() not in _NOT_YES), "")
        cells["SERIOUS_BY_ANY_CRITERION"] = "Y" if serious else unclear or stated
        cells["CRITERIA_MET"] = _criteria_met(cells, fatal=fatal)
        cells["EVENT_GRADE"] = "5" if fatal else grade
        cells["EVENT_TERM"] = _first(cells, "AEDECOD", "AETERM")
        cells["ONSET_DATE"] = _first(cells, "AESTDTC", "AEDTC")
        cells["ORGAN_CLASS"] = _first(cells, "AEBODSYS", "AESOC")
        if serious and stated.lower() not in _YES:
            yield "AESER is not Y, but the event was fatal or meets a criterion, so it is taken as serious"
        if cells["ONSET_DATE"] and not cells["AESTDTC"]:
            yield "With no AESTDTC, an adverse event is dated by AEDTC"


def _criteria_met(cells: dict[str, str], *, fatal: bool) -> str:
    """Empty while it is not known whether the event was fatal or a threat to life."""
    met = {criterion for name, criterion in _CRITERIA.items() if cells.get(name, "").lower() in _YES}
    met |= {"death"} if fatal else set()
    denied = all(cells.get(name, "").lower() in _NO for name in ("AESDTH", "AESLIFE"))
    return (",".join(sorted(met)) or "none") if denied or met & {"death", "life_threatening"} else ""


def _disposition(rows: list[Row]) -> Remarks:
    """Mark the first discontinuation of the study that is neither a death nor followed by completion."""
    ends = []
    for row in rows:
        cells = row.cells
        cells["WITHDRAWAL_DATE"] = ""
        of_study = not _OF_TREATMENT.search(folded(cells.get("DSSCAT", "")))
        if folded(cells["DSCAT"]) == "disposition event" and of_study and folded(cells.get("EPOCH", "")) != "screening":
            ends.append((_first(cells, "DSSTDTC", "DSDTC"), folded(_first(cells, "DSDECOD", "DSTERM")), row))
    completed = max((day for day, how, _ in ends if how.startswith("completed")), default="")
    died = {day for day, how, _ in ends if how == "death"}
    for day, how, row in sorted(ends, key=lambda end: (not end[0], end[0])):
        if how.startswith("completed") or how in ("death", "screen failure"):
            continue
        if not day:
            raise InvalidInput([Problem(("DSSTDTC",), "is empty; say when they left the study", row.line)])
        if day >= completed and day not in died:
            row.cells["WITHDRAWAL_DATE"] = day
            break
    return ()


def _exposure(rows: list[Row]) -> Remarks:
    """A dose of zero is a dose: it is how placebo is recorded."""
    given = [row for row in rows if row.cells["EXSTDTC"] and folded(row.cells.get("EXOCCUR", "")) != "n"]
    first = min((row.cells["EXSTDTC"] for row in given), default=None)
    for row in rows:
        row.cells["FIRST_DOSE"] = "N"
        row.cells["DOSE_GIVEN"] = "N" if folded(row.cells.get("EXOCCUR", "")) == "n" else "Y"
    for row in given:
        row.cells["FIRST_DOSE"] = "Y" if row.cells["EXSTDTC"] == first else "N"
    return ()


def _concentrations(rows: list[Row]) -> Iterator[str]:
    """Only the text tells a result below quantification: its number may be missing, zero or half the limit."""
    for cells in (row.cells for row in rows):
        below = any(_BELOW_LIMIT.match(cells.get(name, "").lower()) for name in ("PCSTRESC", "PCORRES"))
        standard = _first(cells, "PCSTRESN", "PCSTRESC")
        # PCLLOQ is exact. Failing that, the text in the result's unit may give the limit, as `<0.5` does.
        text = "" if cells.get("PCLLOQ") else cells.get("PCSTRESC" if standard else "PCORRES", "")
        bound = text if text.startswith("<") and text != "<" else "BLQ"
        cells["CONCENTRATION"] = bound if below else standard or cells.get("PCORRES", "")
        cells["CONCENTRATION_UNIT"] = cells.get("PCSTRESU" if standard else "PCORRESU", "")
        cells["HAS_RESULT"] = "Y" if cells["CONCENTRATION"] else "N"
        cells["NOMINAL_HOURS"] = _hours(cells["PCELTM"]) if cells.get("PCELTM") else cells.get("PCTPTNUM", "")
        if not cells["CONCENTRATION"]:
            yield "A sample with no result is passed over"
        elif cells["NOMINAL_HOURS"] and not cells.get("PCELTM"):
            yield "With no PCELTM, PCTPTNUM is taken as the planned hours after the dose"


def _hours(duration: str) -> str:
    """What is no ISO 8601 duration is passed on, for the mapping to refuse."""
    try:
        return as_text(_DURATION.validate_python(duration) / timedelta(hours=1))
    except ValidationError:
        return duration


def _first(cells: dict[str, str], *names: str) -> str:
    return next(filter(None, map(cells.get, names)), "")


DOMAINS = {
    domain.code: domain
    for domain in (
        Domain("DM", derive=_demographics),
        Domain(
            "AE",
            needs=("AETERM", "AESTDTC", "AESER"),
            identity=("AETERM", "AESTDTC"),
            order=("AEDTC", "AESPID"),
            derive=_adverse_events,
        ),
        Domain("DS", needs=("DSCAT", "DSDECOD"), identity=("DSCAT", "DSSCAT", "DSDECOD"), derive=_disposition),
        Domain("EX", needs=("EXTRT", "EXSTDTC"), identity=("EXTRT", "EXSTDTC"), by_visit=True, derive=_exposure),
        *(replace(Domain.general(code), derive=partial(add_results, code)) for code in ("LB", "VS")),
        Domain(
            "PC",
            needs=("PCTESTCD", "PCDTC"),
            identity=("PCTESTCD", "PCSPEC", "PCTPTNUM"),
            order=("PCDTC",),
            by_visit=True,
            derive=_concentrations,
        ),
    )
}
BLIND_DOMAINS = DOMAINS | {
    "DM": Domain("DM", derive=partial(_demographics, blind=True)),
    # A row's name is shown in errors, and a digest of EXTRT could be guessed.
    "EX": replace(DOMAINS["EX"], needs=("EXSTDTC",), identity=("EXSTDTC",)),
}
