"""The annual listings as one document."""

from collections.abc import Iterable, Iterator
from datetime import date
from itertools import groupby

from trialwatch.conduct.runner import SOFTWARE_VERSION
from trialwatch.reports.annual import exposure, tabulation
from trialwatch.reports.annual.exposure import Count
from trialwatch.reports.annual.lines import Line, lines_of
from trialwatch.reports.annual.listing import NOT_SENT, STILL_BLIND, Listing
from trialwatch.reports.case_lines import SUSAR
from trialwatch.reports.document import Block, Document, Facts, Section, Table, Text
from trialwatch.reports.wording import day, local_time

_DRAFT = "This is a draft: its data lock point has not come, so it will change as more is recorded."
_AS_RECEIVED = "Here and below, participants count under what they received."


def document_of(listing: Listing) -> Document:
    protocol = listing.protocol
    facts = {
        "Trial": f"{protocol.id}, protocol version {listing.protocol_version}",
        "Product": protocol.safety.product,
        "Sponsor": protocol.safety.sponsor,
        "Period": f"{listing.period}, by days in {protocol.zone}",
        "Data" if listing.draft else "Data lock point": f"As recorded by {listing.lock_point_in_words}",
        "Previous lock point": local_time(listing.previous_lock_point, protocol),
        "Prepared by": f"trialwatch {SOFTWARE_VERSION}",
    }
    secrecy = "It shows arms, and is not for anyone who is blind to them." if listing.closed else None
    return Document(
        title="Listings for the annual safety report (DSUR)",
        trial=protocol.id,
        trial_title=protocol.title,
        closed=listing.closed,
        cut=("DRAFT: " if listing.draft else "") + str(listing.period),
        cut_time=listing.lock_point_in_words,
        notice=" ".join(filter(None, (_DRAFT if listing.draft else None, secrecy, NOT_SENT))),
        facts=Facts([(label, value) for label, value in facts.items() if value]),
        landscape=True,
        sections=[
            Section("Cumulative exposure", list(_exposure(listing))),
            Section("Serious adverse reactions in the period", list(_reactions(listing))),
            Section("Cumulative serious adverse events", list(_events(listing))),
        ],
    )


def _exposure(listing: Listing) -> Iterator[Block]:
    columns = list(exposure.columns_of(listing))
    note = "Someone with no dose reported is taken to be treated from enrolment, unless they received nothing. "
    note += _AS_RECEIVED if columns[1:] else "All treatments are pooled."
    title = f"From the start of the trial to {day(listing.period.end)}"
    yield Table(title, ["Exposure", *columns], _rows(exposure.exposure(listing)), note)
    if later := len(listing.subjects) - len(listing.exposed):
        yield Text(f"Participants whose enrolment is dated after the period, who are not counted: {later:,}.")


def _reactions(listing: Listing) -> Iterator[Block]:
    lines = lines_of(listing)
    yield _line_listing(lines, listing) if lines else Text("No serious adverse reaction was received in this period.")
    if later := listing.received_later:
        yield Text(
            f"Reactions that became known after the period, and belong to a later listing: {later:,}. An event with "
            "no date of receipt counts as received when it was recorded.",
            stressed=True,
        )


def _line_listing(lines: list[Line], listing: Listing) -> Table:
    grouping = "Arm" if listing.protocol.arms else "Dose"
    header = ["Case", grouping, "Reaction", "Dates", "Cause", "Expectedness", "Outcome"]
    rows: list[list[str]] = []
    for organ_class, found in groupby(lines, key=lambda line: line.organ_class):
        rows += [[organ_class], *map(_cells, found)]
    note = (
        "A serious event is a reaction if the site or the sponsor holds it related, and until either has judged. It "
        "belongs to the period in which the sponsor received it, or the news that made it a reaction, and to any in "
        f"which a follow-up was received. {SUSAR}"
    )
    people = len({line.participant for line in lines})
    return Table(f"Cases: {len(lines):,}. Participants: {people:,}", header, rows, note, numeric=False)


def _cells(line: Line) -> list[str]:
    who = {
        "Participant": line.participant,
        "Site": line.site,
        "Country": line.country,
        "Age": line.age,
        "Sex": line.sex,
    }
    doses = {"First dose": line.first_dose, "Last dose": line.last_dose}
    return [
        _stacked({"": line.case, **who}),
        _stacked({"": line.group, "Dose at onset": line.dose}),
        _stacked({"": line.term, "Grade": line.grade, "Criteria": line.seriousness}),
        _stacked({"Onset": line.onset, **doses, "Received": line.received}),
        _stacked({"Site": line.site_view, "Sponsor": line.sponsor_view}),
        _stacked({"": line.expectedness, "SUSAR": line.susar}),
        f"{line.outcome or 'Not reported'}\n{line.comment}".strip(),
    ]


def _stacked(parts: dict[str, str | date]) -> str:
    written = {label: day(it) if isinstance(it, date) else it for label, it in parts.items() if it}
    return "\n".join(f"{label}: {text}" if label else text for label, text in written.items())


def _events(listing: Listing) -> Iterator[Block]:
    if listing.cumulative:
        columns = tabulation.columns_of(listing)
        note = "These count events, not participants, whatever their cause. Terms and classes are as they were coded."
        note += f' "{STILL_BLIND}" has the cases whose arm this reader may not know.' * (STILL_BLIND in columns)
        title = f"By organ class and term, from the start of the trial to {day(listing.period.end)}"
        yield Table(title, ["Organ class and term", *columns], _rows(tabulation.tabulation(listing)), note)
    else:
        yield Text("No serious adverse event has been reported.")
    if later := len(listing.events) - len(listing.cumulative):
        yield Text(f"Serious events dated after the period, which are in neither table: {later:,}.", stressed=True)


def _rows(counts: Iterable[Count]) -> list[list[str]]:
    rows: list[list[str]] = []
    for section, found in groupby(counts, key=lambda count: count.section):
        rows += [[section], *([it.label, *(f"{number:,}" for number in it.numbers)] for it in found)]
    return rows
