"""Each of the annual listings as a flat table that a spreadsheet opens safely."""

from collections.abc import Iterable, Sequence
from typing import Literal

from trialwatch.reports.annual import exposure, tabulation
from trialwatch.reports.annual.lines import lines_of
from trialwatch.reports.annual.listing import NOT_SENT, Listing
from trialwatch.reports.spreadsheets import csv_file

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
    return csv_file([[*header, *about], *([*row, *about.values()] for row in rows)])


def _contents(listing: Listing, sheet: Sheet) -> tuple[Sequence[str], Iterable[Sequence[object]]]:
    if sheet == "reactions":
        return _LINE, lines_of(listing)
    if sheet == "events":
        header, counts = ["Organ class", "Term", *tabulation.columns_of(listing)], tabulation.tabulation(listing)
    else:
        header, counts = ["Section", "Row", *exposure.columns_of(listing)], exposure.exposure(listing)
    return header, ([it.section, it.label, *it.numbers] for it in counts)
