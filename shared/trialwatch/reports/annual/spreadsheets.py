"""Each of the annual listings as a flat table that a spreadsheet opens safely."""

import csv
from collections.abc import Iterable, Sequence
from io import StringIO
from typing import Literal

from trialwatch.reports.annual import exposure, tabulation
from trialwatch.reports.annual.lines import lines_of
from trialwatch.reports.annual.listing import NOT_SENT, Listing
from trialwatch.reports.trail_csv import never_a_formula

Sheet = Literal["reactions", "events", "exposure"]

_LINE = (
    *("Case", "Participant", "Site", "Country", "Age", "Sex", "Arm or dose", "Dose at onset", "Organ class", "Term"),
    *("Onset", "First dose", "Last dose", "Received", "Seriousness criteria", "Grade", "Site's view of cause"),
    *("Sponsor's view of cause", "Expectedness", "SUSAR", "Outcome", "Comment"),
)


def csv_of(listing: Listing, sheet: Sheet) -> bytes:
    """Every row says where it is from, so that this survives sorting and pasting."""
    header, rows = _contents(listing, sheet)
    about = {
        "Trial": listing.protocol.id,
        "Period start": listing.period.start,
        "Period end": listing.period.end,
        "Data recorded by": listing.lock_point.astimezone(listing.protocol.zone).isoformat(timespec="seconds"),
        "Notice": f"{listing.marking}. {NOT_SENT}",
    }
    text = StringIO()
    table: list[list[object]] = [[*header, *about], *([*row, *about.values()] for row in rows)]
    csv.writer(text).writerows([never_a_formula(str(cell)) for cell in row] for row in table)
    return text.getvalue().encode("utf-8-sig", errors="replace")  # or Excel reads it in the machine's own code page


def _contents(listing: Listing, sheet: Sheet) -> tuple[Sequence[str], Iterable[Sequence[object]]]:
    if sheet == "reactions":
        return _LINE, lines_of(listing)
    if sheet == "events":
        header, counts = ["Organ class", "Term", *tabulation.columns_of(listing)], tabulation.tabulation(listing)
    else:
        header, counts = ["Section", "Row", *exposure.columns_of(listing)], exposure.exposure(listing)
    return header, ([it.section, it.label, *it.numbers] for it in counts)
