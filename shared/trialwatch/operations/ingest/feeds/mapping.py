"""Maps stored records by the protocol in force, and judges who may read each problem."""

import logging
from collections.abc import Iterable

from trialwatch.edc.files import Read
from trialwatch.edc.mapping import Mapper, Sites
from trialwatch.edc.mapping.layout import Layout
from trialwatch.edc.mapping.readers import Group
from trialwatch.edc.records import Mapped, Record
from trialwatch.edc.sdtm import with_defaults
from trialwatch.operations.ingest.feeds.batches import EVENTS, Contents
from trialwatch.operations.ingest.feeds.casebooks import Snag, digest_of
from trialwatch.operations.ingest.feeds.source_counts import is_unnamed, unnamed
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem, quoted
from trialwatch.protocol.sources import Source
from trialwatch.protocol.text import one_line

_QUOTING_NO_CELL = ("is empty;", "is missing;")
_NO_SOURCE = "the protocol no longer has this source; put it back by an amendment"

log = logging.getLogger(__name__)


def batch_of(read: Read) -> tuple[str, Contents]:
    """The name of a file's source, and its contents."""
    if read.extract is None:
        return unnamed(EVENTS), Contents.of_events(read.events or [], read.notes)
    form = read.source.format
    return source_of(read), Contents.of_extract(read.extract, form)


def source_of(read: Read) -> str:
    return read.name or unnamed("sdtm" if read.source.format == "sdtm" else "files")


def watched_forms(records: Iterable[Record], layout: Layout) -> set[str]:
    """Those with adverse events, results or doses."""
    telling = {it.known_by.name for it in layout.series}
    telling |= {layout.adverse_events.known_by} if layout.adverse_events else set()
    return {row.place.form for record in records for row in record.rows if not telling.isdisjoint(row.cells)}


class Reader:
    """One source's mapping."""

    def __init__(self, name: str, form: str | None, protocol: Protocol, sites: Sites | None = None) -> None:
        self.protocol, self.respelt = protocol, (sites or Sites()).respelt
        self._is_gone = not (is_unnamed(name) or name in protocol.sources)
        source = protocol.sources.get(name) or Source()
        self.is_sdtm = "sdtm" in (form, source.format)
        if self.is_sdtm:
            source = with_defaults(source, protocol)
        self._mapper = Mapper(source, protocol, None if is_unnamed(name) else name)
        layout = self.layout = self._mapper.layout
        self.columns = digest_of(sorted(layout.columns))
        self._of_harms = layout.adverse_events.columns if layout.adverse_events else set()
        self._of_samples = layout.samples.columns if layout.samples else set()
        self.free_text = _columns(layout.adverse_events, "term", "action", "outcome")
        self.free_text |= _columns(layout.screening, "reason")
        self.free_text |= {name for series in layout.series for name in _columns(series, "value")}
        self._of_results = {name for it in layout.series if it.kind == "laboratory" for name in it.columns}
        self._rules_read_results = bool(layout.lab_tests)
        self._of_doses = {name for it in layout.series if it.kind == "dosing" for name in it.columns}

        # A list of what is harmless, so that a new kind of column starts out hidden. Doses are open-label.
        fields = [layout.site, *layout.baseline.values(), *layout.dates, *([] if protocol.arms else layout.enrolling)]
        harmless = {source.participant.column, *self._of_harms, *(name for it in fields for name in it.names)}
        harmless |= _columns(layout.screening, "result", "reason")
        results = {name for it in layout.measures for name in it.value.names}
        results |= _columns(Group(None, layout.assignments), "arm")
        results |= {it.name for it in layout.randomised.values()}
        # Where the last contact has a column of its own, which date is filled in tells the outcome.
        for way in (way for measure in layout.measures for way in measure.ways):
            if way.timing and way.timing.last_contact:
                results |= {way.timing.last_contact.name, *([way.date.name] if way.timing.stated.last_contact else [])}
        self._harmless = harmless - results - _columns(layout.samples, "occurred_at")
        if protocol.arms and not protocol.is_double_blind:  # then so can the fact that a dose was given
            self._of_samples = self._of_samples | (self._of_doses - layout.outside_series)
            self._harmless -= self._of_samples & self._of_doses

    def map(self, record: Record) -> Mapped:
        """With each site as the source spells it."""
        if not record.rows and not self._is_gone:
            return Mapped()
        try:
            if not self._is_gone:
                return self._mapper.map(record)
            trouble = _NO_SOURCE
        except Exception as error:  # one participant's record must not keep back the others
            log.error("mapping a record failed with %s", type(error).__name__)
            trouble = f"a fault in trialwatch ({type(error).__name__}) kept this record from being mapped"
        return Mapped(problems=[Problem((), trouble)], unsure={f"{record.participant}/"})

    def snags_in(self, mapped: Mapped, participant: str) -> list[Snag]:
        if not mapped.problems:
            return []
        harms = f"{participant}/adverse_event"
        hides_harm = any(it.startswith(harms) or harms.startswith(it) for it in mapped.unsure)
        hides_harm &= bool(self._of_harms) or self._is_gone
        # Conditions count from the enrolment and the doses, so without those a case can go unseen.
        is_watched = bool(self.protocol.watchers)
        hides_start = is_watched and f"{participant}/enrolment" in mapped.unsure
        snags = []
        for problem in mapped.problems:
            column = str(problem.path[0]).removeprefix("column ") if problem.path else None
            message = one_line(problem.message.partition(f" (participant {quoted(participant)}")[0], 500)
            harm = column in self._of_harms or (hides_harm and (column is None or len(mapped.problems) == 1))
            harm |= self._rules_read_results and column in self._of_results
            harm |= hides_start or (is_watched and column in self._of_doses)
            snags.append(Snag(column, message, self._is_telling(column, message), harm))
        return list(dict.fromkeys(snags))

    def _is_telling(self, column: str | None, message: str) -> bool:
        if column is None:
            return "'" in message or '"' in message
        # That a participant has samples at all can betray the arm.
        return column not in self._harmless and (column in self._of_samples or not message.startswith(_QUOTING_NO_CELL))


def _columns(group: Group | None, *keys: str) -> set[str]:
    return {group.fields[key].name for key in keys if key in group.fields} if group else set()
