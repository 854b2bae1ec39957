"""Finds data that criteria are failing to see: analytes that never come, and terms that just miss those listed."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from hashlib import sha256

from trialwatch.conduct.census import Census
from trialwatch.conduct.outputs import Notice
from trialwatch.conduct.query import Query
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.protocol.events import LabResult
from trialwatch.protocol.laboratory.results import Series, series_in, series_named
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.near_misses import analytes_like, terms_like
from trialwatch.protocol.problems import quoted
from trialwatch.protocol.roles import Role
from trialwatch.protocol.text import either, plain_term

_TOLD: tuple[Role, ...] = ("safety_monitor", "data_manager")
_AFTER_OTHER_RESULTS = timedelta(days=1)
_AFTER_TREATMENT = timedelta(days=14)
_NO_SITE = ""


@dataclass(slots=True)
class SiteResults:
    """Each site may have its own laboratory, and so its own names for analytes."""

    treated_at: datetime
    results_at: datetime | None = None  # when someone treated there first had any result
    heard: list[Series] = field(default_factory=list)
    told: list[Series] = field(default_factory=list)

    @property
    def due_at(self) -> datetime:
        latest = self.treated_at + _AFTER_TREATMENT
        return min(self.results_at + _AFTER_OTHER_RESULTS, latest) if self.results_at else latest

    def untold(self, protocol: Protocol) -> list[Series]:
        return [it for it in _analytes(protocol) if it not in self.heard and it not in self.told]


@dataclass(slots=True)
class Unseen:
    sites: dict[str, SiteResults] = field(default_factory=dict)
    due_at: datetime | None = None  # no alert on an analyte is due before this
    near_misses: list[str] = field(default_factory=list)  # those told of; as digests, since a term may be erased
    doses_are_reported: bool = False

    def note(self, record: ParticipantRecord, now: datetime) -> Iterator[Notice]:
        self.doses_are_reported |= bool(record.dosings)
        if record.protocol.lab_conditions and record.enrolment and record.treated:
            self._note_site(record, now)
        for event in record.adverse_events:
            yield from self._tell_once(f"Adverse event {event.id} of {record.id}", terms_like(event, record.protocol))

    def note_result(self, result: LabResult, protocol: Protocol) -> Iterator[Notice]:
        """On arrival, because a record keeps no result that no rule reads."""
        subject = f"Result {result.id} of {result.participant}, {quoted(result.analyte)},"
        return self._tell_once(subject, analytes_like(result, protocol))

    def awaits_a_dose(self, record: ParticipantRecord, endpoint: str) -> bool:
        """Whether a derived no rests on a window that ran from the enrolment, though dosing may never have begun."""
        if not self.doses_are_reported or record.dosings or record.treatment:
            return False
        reading = record.readings.get(endpoint) if endpoint in record.protocol.derivations else None
        return reading is not None and reading.report.id == endpoint and not reading.report.value

    def queries(self, record: ParticipantRecord) -> Iterator[Query]:
        advice = "report their first dose, or a treatment event that says what they received"
        for name in record.protocol.derivations:
            if self.awaits_a_dose(record, name):
                yield Query("cannot_judge", f"The window of {name} has ended, but no dose is on record; {advice}.")

    def ring(self, protocol: Protocol, census: Census, now: datetime) -> Iterator[Notice]:
        """Alert once for each analyte at each site."""
        for name, site in self._sites_in(census):
            if site.due_at <= now and (untold := site.untold(protocol)):
                site.told += untold
                yield _alert(_no_results([_analytes(protocol)[it] for it in untold], [name]))
        waiting = (it.due_at for it in self.sites.values() if it.due_at > now and it.untold(protocol))
        self.due_at = min(waiting, default=None)

    def warnings(self, protocol: Protocol, census: Census, now: datetime) -> Iterator[str]:
        """These last, so they are only for a test of which no analyte has come."""
        sites = [(name, it) for name, it in self._sites_in(census) if it.results_at or it.due_at <= now]
        lacking: defaultdict[tuple[str, ...], list[tuple[str, str]]] = defaultdict(list)
        for watcher, criteria in protocol.watchers.items():
            for test in (it for condition in criteria.laboratory for it in condition.all):
                if where := tuple(name for name, site in sites if set(site.heard).isdisjoint(series_in(test))):
                    lacking[where] += ((watcher, analyte) for analyte in test.analyte)
        for where, pairs in lacking.items():
            watchers, analytes = (list(dict.fromkeys(it)) for it in zip(*pairs, strict=True))
            yield f"Cases may be missing from {', '.join(watchers)}. {_no_results(analytes, list(where))}"

    def _tell_once(self, subject: str, misses: Iterable[tuple[str, str, str]]) -> Iterator[Notice]:
        for watcher, listed, reported in misses:
            digest = sha256(repr((plain_term(listed), plain_term(reported))).encode()).hexdigest()[:12]
            if digest not in self.near_misses:
                self.near_misses.append(digest)
                yield _alert(
                    f"{subject} is named much like {quoted(listed)}, which {watcher} reads, but not the same, so it "
                    "is not counted. If it should be, correct its name or amend the protocol. Any more under that "
                    "name raise no alert."
                )

    def _note_site(self, record: ParticipantRecord, now: datetime) -> None:
        site = self.sites.setdefault(record.site or _NO_SITE, SiteResults(now))
        if sieve := record.standing.sieve:
            site.results_at = site.results_at or now
            site.heard += [it for it in sieve.heard if it not in site.heard]
        if site.untold(record.protocol):
            self.due_at = min(site.due_at, self.due_at or site.due_at)

    def _sites_in(self, census: Census) -> list[tuple[str, SiteResults]]:
        """Without those whose enrolments have all been corrected away."""
        unsited = census.enrolled > sum(sum(arms.values()) for arms in census.sites.values())
        return [(name, it) for name, it in sorted(self.sites.items()) if (name in census.sites if name else unsited)]


def _analytes(protocol: Protocol) -> dict[Series, str]:
    tests = (test for condition in protocol.lab_conditions.values() for test in condition.all)
    return {series_named(analyte, test.specimen): analyte for test in tests for analyte in test.analyte}


def _no_results(analytes: list[str], sites: list[str]) -> str:
    where = f" at site {either(sites)}" if all(sites) else ""
    return (
        f"No result of {either(analytes)} has come for anyone treated{where}. Check that results are being "
        "sent, and that the protocol names the analyte and the specimen as the laboratory does."
    )


def _alert(summary: str) -> Notice:
    return Notice("unseen_data", "routine", _TOLD, summary)
