"""Fetches some records, and works out which of them are news."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from hashlib import sha256

from trialwatch.edc.mapping import settle
from trialwatch.edc.records import EVERYTHING, Extract, Record
from trialwatch.operations.ingest.redcap.attribution import Credit, LogEntry, credit_for, credit_for_edits
from trialwatch.operations.ingest.redcap.client import FetchFailed
from trialwatch.operations.ingest.redcap.project import RemoteProject
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput, quoted
from trialwatch.protocol.sources import Source
from trialwatch.storage.tables import key_of
from trialwatch.storage.tables.redcap import RedcapHint, RedcapRecord

MISSING = "REDCap no longer lists this record, and nothing confirms that it was deleted. It may have been renamed."


def mapping_digest(source: Source, protocol: Protocol) -> str:
    return _digest((source, protocol.arms, protocol.doses, sorted(protocol.baseline), sorted(protocol.measured)))


def removal_of(participant: str, author: str | None, reason: str | None) -> Record:
    return Record(participant, [], [EVERYTHING], None, author, reason or "The record was deleted in REDCap.")


class Comparison:
    """It changes only its own copies of the `known` rows. The caller commits them with the news, or neither."""

    def __init__(
        self, project: RemoteProject, source: Source, protocol: Protocol, known: dict[str, RedcapRecord], now: datetime
    ) -> None:
        self._project, self._source, self._protocol, self._now = project, source, protocol, now
        self._mapping = mapping_digest(source, protocol)
        self.known = known
        self.done: dict[str, RedcapHint] = {}
        self._changed: dict[str, Record] = {}
        self._absent: list[str] = []
        self._removed: dict[str, Record] = {}
        self._listed: set[str] | None = None

    def fetch(self, hints: Sequence[RedcapHint]) -> None:
        """A reply that lacks a record which exists may lack rows too, so none of it is used."""
        asked = {hint.record: hint for hint in hints}
        try:
            export = self._project.export(list(asked))
            lines = export.by_id() if export else {}
        except InvalidInput:
            raise FetchFailed("REDCap's reply cannot be read as a flat export of records.") from None
        if absent := asked.keys() - lines.keys():
            self._listed = self._project.ids() if self._listed is None else self._listed
            if absent & self._listed:
                raise FetchFailed(f"REDCap sent {len(asked) - len(absent)} of the {len(asked)} records asked for.")
        read: dict[str, Record | None] = {}
        for name in asked.keys() & lines.keys():
            assert export
            row = self._row_of(asked[name])
            try:
                read[name], row.doubt = export.record(lines[name]), None
            except InvalidInput as error:
                row.doubt = str(error)
        self._keep_changes(read)
        self._absent += [it for it in absent if it in self.known and not self.known[it].deleted]
        self.done |= asked

    def news(self, owners: Mapping[str, str], *, reads_log: bool) -> list[Record]:
        """`owners` gives the record that each participant came from before."""
        self._judge_absences(reads_log)
        claimed = {participant: name for participant, name in owners.items() if self._still_is(name, participant)}
        entries, records = self._edits() if reads_log and self._changed else {}, {}
        fields = {it.name for it in self._project.fields} | set(self._project.columns)
        for name, record in sorted(self._changed.items()):
            row = self.known[name]
            if (owner := claimed.setdefault(record.participant, name)) != name:
                row.doubt = f"Participant {quoted(record.participant)} is already record {quoted(owner)}; correct one."
                continue
            credit = credit_for_edits(entries.get(name, []), fields, row.log_mark)
            author = credit.author or self.done[name].username
            if row.participant not in (None, record.participant) and not row.deleted:
                self._remove(row, Credit(author, credit.reason or "The participant's id was changed in REDCap."))
            row.participant, row.digest, row.deleted = record.participant, self._digest_of(record), False
            row.log_mark, row.seen_at = credit.mark or row.log_mark, self._now
            records[record.participant] = replace(record, author=author, reason=credit.reason)
        return list((self._removed | records).values())

    def _keep_changes(self, read: Mapping[str, Record | None]) -> None:
        named = {name: record for name, record in read.items() if record}
        settled = settle(Extract(list(named.values())), self._source, self._protocol, strict=False)
        for name, record in zip(named, settled.records, strict=True):
            if self._digest_of(record) != self.known[name].digest:
                self._changed[name] = record
        for row in (self.known[name] for name in read.keys() - named.keys()):
            if row.participant and not row.deleted:
                self._remove(row, Credit(reason="The participant's id was erased in REDCap."))
            row.participant, row.digest, row.deleted = None, None, False

    def _judge_absences(self, reads_log: bool) -> None:
        rows = [self.known[name] for name in self._absent]
        deletions = {}
        if rows and reads_log:
            with suppress(FetchFailed):
                deletions = _by_record(self._project.log("record_delete", min(it.seen_at for it in rows), self._absent))
        for row in rows:
            confirmed = row.record in deletions if reads_log else bool(self._listed)
            if confirmed or row.participant is None:
                self._remove(row, credit_for(deletions.get(row.record, [])[:1]))
                row.deleted, row.digest, row.doubt = True, None, None
            else:
                row.doubt = MISSING

    def _remove(self, row: RedcapRecord, credit: Credit) -> None:
        if row.participant:
            self._removed[row.participant] = removal_of(row.participant, credit.author, credit.reason)

    def _still_is(self, name: str, participant: str) -> bool:
        moved = name in self._changed and self._changed[name].participant != participant
        return participant not in self._removed and not moved

    def _edits(self) -> dict[str, list[LogEntry]]:
        with suppress(FetchFailed):  # a serious event must not wait for the name of its author
            since = min(self.done[name].since for name in self._changed)
            return _by_record(self._project.log("record", since, self._changed))
        return {}

    def _row_of(self, hint: RedcapHint) -> RedcapRecord:
        new = RedcapRecord(key=key_of(hint.feed, hint.record), feed=hint.feed, record=hint.record, seen_at=self._now)
        return self.known.setdefault(hint.record, new)

    def _digest_of(self, record: Record) -> str:
        rows = sorted((row.place, sorted(row.cells.items())) for row in record.rows)
        return _digest((self._mapping, record.participant, record.site, rows))


def _by_record(entries: Sequence[LogEntry]) -> dict[str, list[LogEntry]]:
    grouped = defaultdict(list)
    for entry in entries:
        grouped[entry.get("record", "")].append(entry)
    return dict(grouped)


def _digest(content: object) -> str:
    return sha256(ascii(content).encode()).hexdigest()
