"""Keeps in a participant's saved record only those laboratory results that the rules' verdicts rest on.

An ordinary new result is judged beside these alone. The log is read again only when one that was dropped may have
come to matter: the enrolment, first dose, baseline or protocol has changed, or a finding calls for its neighbours.
"""

from collections.abc import Callable, Collection, Sequence
from datetime import datetime
from hashlib import sha256

from trialwatch.conduct.corrections import Sieve, Standing
from trialwatch.conduct.criteria.before_dosing import BeforeDosing
from trialwatch.conduct.misdating import AHEAD
from trialwatch.protocol.events import Dosing, Enrolment, Event, LabResult
from trialwatch.protocol.laboratory.findings import LabFindings
from trialwatch.protocol.laboratory.results import Laboratory, meets_by_itself, series_in, series_of, series_read_by
from trialwatch.protocol.model import Protocol


def sift(
    standing: Standing, protocol: Protocol, now: datetime, leaps: Collection[str], read: Callable[[], Sequence[Event]]
) -> None:
    """`leaps` are queried for their dates, and `read` gives all of the participant's events."""
    old, dose = standing.sieve, standing.first_dose
    if old is None and not standing.results:
        return
    terms = _terms(protocol, dose, next(iter(standing.of(Enrolment)), None))
    fresh = standing.results[old.kept if old else 0 :]
    unchanged = old is not None and old.terms == terms
    if unchanged and not fresh:
        return
    misdated = {it.id for it in standing.results_after(now + AHEAD)} if protocol.clock == "recorded" else set()
    misdated.update(leaps)
    watched = {key: series_read_by(condition) for key, condition in protocol.lab_conditions.items()}
    touched = {key for key, series in watched.items() if not series.isdisjoint(map(series_of, fresh))}
    if old and unchanged and not touched and misdated.isdisjoint(it.id for it in fresh):
        standing.keep_results({it.id for it in standing.results[: old.kept]})
        return

    known = {key: it for key, it in old.findings.items() if key not in touched} if old and unchanged else {}
    laboratory, found = _judged(standing, protocol, known)
    dropped_until = old.dropped_until if old and unchanged else None
    if old and (_wants_more(old, fresh, laboratory, found) if unchanged else bool(terms)):
        standing.take_results_from(read())
        (laboratory, found), dropped_until = _judged(standing, protocol, {}), None

    used = misdated.union(*(it.used for it in found.values()))
    for endpoint in protocol.derivations.values():  # a "no" needs some result from within the window
        used |= {it.id for each in endpoint.laboratory for it in laboratory.first_on_treatment(watched[each.key])}
    if dose is None:  # these would be findings, if the enrolment or the dose is merely missing
        conditions = protocol.lab_conditions.values()
        used |= {it.id for it in standing.results if any(meets_by_itself(each, it) for each in conditions)}
    heard = {it for series in watched.values() for it in series if it in laboratory.series}
    heard.update(old.heard if old and unchanged else ())
    before_dosing = BeforeDosing(standing, protocol)
    for result in standing.results:
        is_read = result.id not in used and any(series_of(result) in series for series in watched.values())
        if is_read and laboratory.timing(result) != "before":
            dropped_until = max(result.occurred_at, dropped_until or result.occurred_at)
        elif is_read and before_dosing.may_question(result):
            used.add(result.id)
    standing.keep_results(used)
    standing.sieve = Sieve(terms, len(standing.results), dropped_until, _anchors(found), sorted(heard))
    standing.sieve.findings.update(found)


def _terms(protocol: Protocol, *starts: Dosing | Enrolment | None) -> str:
    """Empty if no rule reads results."""
    if not protocol.lab_conditions:
        return ""
    dates = [it and (it.type, it.occurred_at.timestamp(), it.date_as_reported) for it in starts]
    return sha256(repr((*protocol.lab_conditions, str(protocol.zone), dates)).encode()).hexdigest()[:16]


def _judged(
    standing: Standing, protocol: Protocol, known: dict[str, LabFindings]
) -> tuple[Laboratory, dict[str, LabFindings]]:
    laboratory = Laboratory(standing.results, standing.first_dose, protocol.zone)
    return laboratory, {
        key: known.get(key) or LabFindings(it, laboratory) for key, it in protocol.lab_conditions.items()
    }


def _anchors(found: dict[str, LabFindings]) -> list[tuple[int, str]]:
    return sorted((place, anchor) for place, it in enumerate(found.values()) for anchor in it.anchors)


def _wants_more(old: Sieve, fresh: list[LabResult], laboratory: Laboratory, found: dict[str, LabFindings]) -> bool:
    if old.dropped_until is None:
        return False
    if not set(_anchors(found)) <= set(old.anchors):
        return True
    for result in fresh:
        for test in (it for each in found.values() for it in each.condition.all if series_of(result) in series_in(it)):
            if test.needs_baseline and result.id in laboratory.baseline_ids(series_of(result)):
                return True
            is_late = result.occurred_at < old.dropped_until
            if test.needs_repeat and is_late and laboratory.verdict(test, result) is True:
                return True
    return False
