"""A REDCap project, seen through one source's mapping."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from trialwatch.edc.mapping import mapped_columns
from trialwatch.edc.redcap import names
from trialwatch.edc.redcap.dictionary import choices_in, fields_in
from trialwatch.edc.redcap.export import Export
from trialwatch.edc.redcap.forms import Project
from trialwatch.edc.redcap.tables import RedcapTable
from trialwatch.edc.redcap.wanted import named_columns, named_events, named_forms
from trialwatch.operations.ingest.redcap.client import Client, Denied, FetchFailed
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput, not_among, quoted
from trialwatch.protocol.sources import Source
from trialwatch.protocol.text import one_line

_OVERLAP = timedelta(hours=2)  # more than a change of the clocks
_OVERLAP_IN_ANY_ZONE = timedelta(hours=14)


class RemoteProject:
    """Making one reads the project's design, and fails unless the mapping fits it."""

    def __init__(self, client: Client, protocol: Protocol, source: Source, project_id: int | None) -> None:
        self._client, self._source = client, source
        about = client.ask("project")
        if not (isinstance(about, dict) and (number := str(about.get("project_id"))).isdecimal() and len(number) < 10):
            raise FetchFailed("The reply does not describe a REDCap project. Check that the address ends in /api/.")
        self.id, self.title = int(number), one_line(str(about.get("project_title", "")))
        if project_id not in (None, self.id):
            raise FetchFailed(f"The token is for project {self.id}, not {project_id}. Use that project's token.")
        self._longitudinal = str(about.get("is_longitudinal")) == "1"
        try:
            fields = fields_in(client.table("metadata"))
        except InvalidInput:
            raise FetchFailed("REDCap's reply holds no data dictionary.") from None
        self._design = Project(fields, list(choices_in(str(about.get("missing_data_codes") or ""))), through_api=True)
        self.key = fields[0].name
        self.expects_groups = names.GROUP in named_columns(source)
        if misfits := list(self._misfits()):
            raise FetchFailed(f"The mapping does not fit the project: {'. '.join(misfits[:10])}")

        wanted = {name.lower() for name in mapped_columns(source, protocol)}
        self.fields = [it for it in fields[1:] if wanted.intersection(it.columns)]
        forms = {it.form for it in self.fields} | {it.form for it in fields if it.form + names.STATUS in wanted}
        statuses = sorted(form + names.STATUS for form in forms)
        self._asked = [self.key, *(it.name for it in self.fields), *statuses]
        self.columns = [self.key, *(name for it in self.fields for name in it.columns if name in wanted), *statuses]

    def ids(self, changed_since: datetime | None = None) -> set[str]:
        window = {"dateRangeBegin": f"{self._on_its_clock(changed_since)}:00"} if changed_since else {}
        table = self._export([self.key], [self.key], **window)
        return {cells[table.header.index(self.key)] for _, cells in table.lines}

    def export(self, records: Sequence[str]) -> Export | None:
        table = self._export(self._asked, self.columns, records=records)
        return Export(table, self._source, self._design) if table.lines else None

    def log(self, kind: str, since: datetime, records: Collection[str] = ()) -> list[dict[str, str]]:
        """Newest first."""
        only = {"record": next(iter(records))} if len(records) == 1 else {}
        return self._client.rows("log", logtype=kind, beginTime=self._on_its_clock(since), **only)

    def allows_log(self, now: datetime) -> bool:
        with suppress(Denied):
            self.log("record_delete", now)
            return True
        return False

    def lists_groups(self) -> bool:
        with suppress(Denied):
            return bool(self._client.rows("dag"))
        return False

    def _export(self, fields: Sequence[str], columns: Sequence[str], **narrowed: str | Sequence[str]) -> RedcapTable:
        table = self._client.table(
            "record",
            type="flat",
            rawOrLabel="raw",
            exportDataAccessGroups="true",
            exportBlankForGrayFormStatus="true",
            fields=fields,
            **narrowed,
        )
        if not table.lines:
            return table
        needed = [*columns, names.EVENT] if self._longitudinal else columns
        if lacking := [name for name in needed if name not in table.header]:
            raise FetchFailed(
                f"REDCap left out {', '.join(lacking[:10])}. Give the token's user Full Data Set export rights."
            )
        if self.expects_groups and names.GROUP not in table.header:
            raise FetchFailed(
                "REDCap names no data access groups, so the token may see only one site. Take its user out of their"
                " group or, if the project no longer has groups, connect again."
            )
        self.expects_groups = names.GROUP in table.header
        return table

    def _misfits(self) -> Iterator[str]:
        fields, source = self._design.fields, self._source
        forms = sorted({it.form for it in fields})
        columns = [*(name for it in fields for name in it.columns), *(it + names.STATUS for it in forms)]
        checkboxes = {it.name: it.columns for it in fields if it.type == "checkbox"}
        for name in sorted(named_columns(source) - {*columns, *names.PLUMBING}):
            if name in checkboxes:
                yield f"{quoted(name)} is a checkbox; name one of its columns: {', '.join(checkboxes[name][:5])}"
            else:
                yield not_among(name, "a field", columns)
        yield from (not_among(name, "an instrument", forms) for name in sorted(named_forms(source) - {*forms}))
        if (events := named_events(source)) and not self._longitudinal:
            yield "it names events, and the project has none"
        elif events:
            with suppress(Denied):  # listing them can need more rights than exporting does
                known = [row.get("unique_event_name", "") for row in self._client.rows("event")]
                yield from (not_among(name, "an event", known) for name in sorted(events - {*known}))

    def _on_its_clock(self, moment: datetime) -> str:
        """A little before this moment, in the server's own time."""
        overlap = _OVERLAP if "time_zone" in self._source.model_fields_set else _OVERLAP_IN_ANY_ZONE
        try:
            return f"{(moment - overlap).astimezone(ZoneInfo(self._source.time_zone)):%Y-%m-%d %H:%M}"
        except (KeyError, ValueError, OSError):
            raise FetchFailed(f"{quoted(self._source.time_zone)} is not a time zone; correct `time_zone`.") from None
