"""What was measured: at baseline, how completely afterwards, and with what result."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import timedelta

from trialwatch.protocol.fields import Scalar
from trialwatch.protocol.variables import Variable
from trialwatch.reports.cases import Progress
from trialwatch.reports.document import Block, Table, Text
from trialwatch.reports.dossier import Dossier
from trialwatch.reports.sections.counting import OF_ENROLLED, Row, by_column, distribution, shares, summary
from trialwatch.reports.wording import share, shown
from trialwatch.rules.participant import FollowUp

_PROGRESS: dict[Progress, str] = {
    "recorded": "Recorded",
    "awaited": "Awaited",
    "overdue": "Overdue",
    "withdrew": "Withdrew without it",
}
_DATA_QUERIES = {
    "conflict": "Reports that disagree",
    "provisional": "Last assessed before the window",
    "no_baseline": "Baseline value missing that a population needs",
    "cannot_judge": "Adverse events or results that a rule cannot judge",
    "contradicted": "Outcomes reported as no that events contradict",
    "out_of_range": "Values outside their range, which are not used",
    "future_date": "Dates far in the future",
    "not_enrolled": "Events with no enrolment",
    "stray_correction": "Corrections of unknown events",
}


def baseline(dossier: Dossier) -> Iterator[Block]:
    rows: list[Row] = []
    sizes = [len(cases) for _, cases in dossier.columns]
    for name, field in dossier.protocol.baseline.items():
        known = [[it for case in cases if (it := case.baseline.get(name)) is not None] for _, cases in dossier.columns]
        rows += [[name], *_described(field, known)]
        if len(known[-1]) < sizes[-1]:
            rows.append(["Missing", *(f"{size - len(values):,}" for values, size in zip(known, sizes, strict=True))])
    if rows:
        note = "Percentages and summaries are of the N enrolled in each column, less any whose value is missing."
        yield by_column(dossier, "Characteristics at enrolment", "Characteristic", rows, note)
    else:
        yield Text("The protocol has no baseline fields.")


def completeness(dossier: Dossier) -> Iterator[Block]:
    rows: list[Row] = []
    for name in dossier.protocol.measured:
        counts = [Counter(case.progress[name] for case in cases) for _, cases in dossier.columns]
        labels = {key: label for key, label in _PROGRESS.items() if key != "withdrew" or counts[-1][key]}
        rows += [[name], *shares(dossier, counts, labels)]
    note = (
        f"{OF_ENROLLED} An outcome is awaited until its window opens, even if an event is known sooner, and overdue "
        "once the window has ended. One with no window is never overdue."
    )
    yield by_column(dossier, "Outcomes recorded", "Endpoint", rows, note)
    raised = (query for case in dossier.cases for query in case.queries)
    queries = Counter[str](query.kind for query in raised if all(map(query.is_for, dossier.readers)))
    if rows := [[label, f"{queries[kind]:,}"] for kind, label in _DATA_QUERIES.items() if queries[kind]]:
        yield Table("Other open data queries", ["Data query", "Open"], rows)


def outcomes(dossier: Dossier) -> Iterator[Block]:
    rows = [row for name in dossier.protocol.endpoints for row in ([name], *_outcome(dossier, name))]
    note = (
        "Percentages and summaries are of those recorded, as assigned, with nothing imputed. A rule may count other "
        "participants. Outcomes known early are mostly events, so they are kept out of the rates."
    )
    yield by_column(dossier, "Outcomes as observed", "Endpoint", rows, note)


def _outcome(dossier: Dossier, name: str) -> Iterator[Row]:
    endpoint, source = dossier.protocol.endpoints[name], dossier.protocol.source_of(name)
    known = [[(case.values[name], case) for case in cases if name in case.values] for _, cases in dossier.columns]
    if endpoint.type == "time_to_event":
        yield from _times([[it for it, _ in column if isinstance(it, FollowUp)] for column in known])
        return
    plain = [[(it, case.progress[source]) for it, case in each if not isinstance(it, FollowUp)] for each in known]
    recorded = [[value for value, progress in column if progress == "recorded"] for column in plain]
    early = [Counter(value for value, progress in column if progress != "recorded") for column in plain]
    yield ["Recorded", *(f"{len(values):,}" for values in recorded)]
    yield from _described(endpoint, recorded)
    for level in endpoint.levels or ([True] if endpoint.yes_or_no else []):
        if early[-1][level]:
            yield [f"Known early: {shown(level)}", *(f"{column[level]:,}" for column in early)]


def _times(columns: Sequence[Sequence[FollowUp]]) -> Iterator[Row]:
    days = [sum((it.time for it in column), timedelta()) / timedelta(days=1) for column in columns]
    yield ["Recorded, at any length of follow-up", *(f"{len(column):,}" for column in columns)]
    yield ["Had the event", *(share(sum(it.event for it in column), len(column)) for column in columns)]
    yield ["Days at risk, in all", *(f"{total:,.0f}" for total in days)]


def _described(variable: Variable, columns: Sequence[Sequence[Scalar]]) -> list[Row]:
    return summary(columns) if variable.type == "number" else distribution(variable.levels or [True], columns)
