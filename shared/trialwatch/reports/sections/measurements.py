"""What was measured: at baseline, and how completely afterwards."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

from trialwatch.reports.cases import Case
from trialwatch.reports.disposition import is_open_ended
from trialwatch.reports.document import Block, Table, Text
from trialwatch.reports.dossier import Dossier
from trialwatch.reports.sections.counting import OF_ENROLLED, Row, by_column, described, shares, tally
from trialwatch.rules.participant import FollowUp

_PROGRESS = {
    "recorded": "Recorded",
    "early": "Of those, known before the window opened",
    "event": "Had the event",
    "event-free": "No event at the last contact",
    "awaited": "Awaited",
    "overdue": "Overdue",
    "provisional": "Of those, last assessed before the window",
    "chased": "Of those that are late, known to have died",
    "withdrew": "Withdrew without it",
    "died": "Died without it",
    "replaced": "Not treated, and replaced",
}
_POOLED = _PROGRESS | {"recorded": "Due and recorded", "awaited": "Not yet due, or awaited"}
_DATA_QUERIES = {
    "conflict": "Reports that disagree",
    "no_baseline": "Baseline value missing that a population needs",
    "cannot_judge": "Adverse events or results that a rule cannot judge",
    "after_withdrawal": "Outcomes dated after a withdrawal",
    "contradicted": "Outcomes reported as no that events contradict",
    "out_of_range": "Values outside their range, which are not used",
    "future_date": "Dates far in the future",
    "not_enrolled": "Events with no enrolment",
    "no_allocation": "Enrolments with no allocation in force",
    "wrong_site": "Site not on the list",
    "stray_correction": "Corrections of unknown events",
}


def baseline(dossier: Dossier) -> Iterator[Block]:
    rows: list[Row] = []
    sizes, names = [len(cases) for _, cases in dossier.columns], dossier.protocol.names
    for name, field in dossier.protocol.baseline.items():
        known = [[it for case in cases if (it := case.baseline.get(name)) is not None] for _, cases in dossier.columns]
        rows += [[names.field(name, unit=True)], *(described(names, field, known) if known[-1] else ())]
        if len(known[-1]) < sizes[-1]:
            rows.append(["Missing", *(f"{size - len(values):,}" for values, size in zip(known, sizes, strict=True))])
    if rows:
        note = "Percentages and summaries are of the N enrolled in each column, less any whose value is missing."
        yield by_column(dossier, "Characteristics at enrolment", "Characteristic", rows, note)
    else:
        yield Text("The protocol has no baseline fields.")


def completeness(dossier: Dossier) -> Iterator[Block]:
    protocol, rows = dossier.protocol, list[Row]()
    hidden = [name for name in protocol.measured if is_open_ended(protocol, name) and not dossier.by_group]
    for name in (name for name in protocol.measured if name not in hidden):
        counts = tally(dossier, partial(_progress, dossier, name))
        usual = ("event", "event-free") if is_open_ended(protocol, name) else ("recorded", "awaited", "overdue")
        labels = _PROGRESS if dossier.by_group else _POOLED
        labels = {key: label for key, label in labels.items() if key in usual or counts[-1][key]}
        rows += [[protocol.names.endpoint(name)], *shares(dossier, counts, labels)]
    note = f"{OF_ENROLLED} An outcome is overdue once its window has ended. One with no window is never overdue."
    if dossier.importing:  # a look is taken at the row that completes it
        note += " This cut falls within an import, so the overdue include any whose outcome comes later in that file."
    if not dossier.by_group:
        note += " None counts as recorded before its window opens, since those known sooner are mostly events."
    if rows:
        yield by_column(dossier, "Outcomes recorded", "Endpoint", rows, note)
    if hidden:
        names = ", ".join(map(protocol.names.in_sentence.endpoint, hidden))
        yield Text(f"Left out, as the number of reports could show how many have had the event: {names}.")
    raised = (query for case in dossier.cases for query in case.queries)
    queries = Counter[str](query.kind for query in raised if all(map(query.is_for, dossier.readers)))
    if rows := [[label, f"{queries[kind]:,}"] for kind, label in _DATA_QUERIES.items() if queries[kind]]:
        yield Table("Other open data queries", ["Data query", "Open"], rows)


def _progress(dossier: Dossier, name: str, case: Case) -> Iterator[str]:
    """The participant's row, and any row that is a part of it."""
    progress, known = case.progress[name], case.values.get(name)
    late = ("overdue", "provisional") if progress == "provisional" else ("overdue",)
    if not dossier.by_group or progress == "replaced":
        yield from late if progress in late else (progress,)
    elif is_open_ended(dossier.protocol, name) and isinstance(known, FollowUp):
        yield "event" if known.event else "event-free"
    elif progress == "recorded" or name in case.settled:
        yield from ("recorded",) if progress == "recorded" else ("recorded", "early")
    elif progress in ("overdue", "provisional"):
        yield from (*late, "chased") if case.died else late
    else:
        yield "died" if case.died else "withdrew" if case.withdrawn else "awaited"
