"""Values that count for an endpoint although they are dated far after its window, as when that visit was missed."""

from collections.abc import Collection, Iterator

from trialwatch.conduct.misdating import far_late_after
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Participant, Tally, move
from trialwatch.conduct.state import TrialState
from trialwatch.protocol.calendar import DAY
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.text import several


def late_cells(record: ParticipantRecord, group: str | int | None) -> Iterator[str]:
    """For a tally: each reported endpoint whose value is such, with the arm or dose under which it is counted."""
    if not any(query.kind == "outside_window" for query in record.queries):  # as for nearly everyone
        return
    for name, endpoint in record.protocol.measured.items():
        reading, limit = record.readings.get(name), far_late_after(endpoint)
        if reading and reading.final and limit and record.window(name).elapsed(reading.report) > limit:
            yield _cell(name, group)


def recount_late_values(state: TrialState, participant: Participant, record: ParticipantRecord) -> None:
    cells = tuple(late_cells(record, record.group))
    move(state.late_values, participant.late_values, cells)
    participant.late_values = cells


def late_value_warnings(
    protocol: Protocol, tally: Tally, endpoints: Collection[str], *, by_group: bool = True
) -> Iterator[str]:
    """Which report counts can depend on its value, so even the totals are not for blinded readers."""
    names = protocol.names.in_sentence
    sources = {source for name in endpoints for source in protocol.sources_of(name)} if tally else ()
    for name in filter(sources.__contains__, protocol.measured):
        endpoint, prefix = protocol.measured[name], _cell(name, None)
        counts = {cell.removeprefix(prefix): n for cell, n in sorted(tally.items()) if cell.startswith(prefix)}
        if not (counts and endpoint.window and (limit := far_late_after(endpoint))):
            continue
        groups = (f"{n:,} on {_group_in_words(protocol, group)}" for group, n in counts.items())
        split = f" ({', '.join(groups)})" if by_group else ""
        needed = "`after_window: missing`" if endpoint.tolerance else "a `tolerance` and `after_window: missing`"
        remedy = "" if endpoint.has_criteria else f" To treat such values as missing, give the endpoint {needed}."
        yield (
            f"Dated far outside the window, and used as if inside it: {several(sum(counts.values()), 'value')} of "
            f"{names.endpoint(name)}{split}. It is due on day {endpoint.window / DAY:.4g}, and each is dated after "
            f"day {limit / DAY:.4g}.{remedy}"
        )


def _cell(endpoint: str, group: str | int | None) -> str:
    return f"{endpoint}\t{group or ''}"


def _group_in_words(protocol: Protocol, group: str) -> str:
    if not group:
        return "no known arm"
    return protocol.names.in_sentence.group(int(group) if protocol.doses and group.isdigit() else group)
