"""Adverse events and laboratory results that meet a protocol's own criteria, so that its halting rules are tried."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from random import Random
from typing import Any

from trialwatch.protocol.criteria.conditions import GRADES, AdverseEventCondition, LaboratoryCondition, LabTest
from trialwatch.protocol.criteria.thresholds import Bounds
from trialwatch.protocol.events import AdverseEvent, Enrolment, Event, LabResult
from trialwatch.protocol.model import Protocol

_DAY = timedelta(days=1)
_RATE = 0.35  # of participants who meet each condition
_ANY_TERM = ("Syncope", "Dizziness")


@dataclass(frozen=True, slots=True)
class _Assay:
    """For one test: a result that is unremarkable, one that meets it, and what is reported with both."""

    analyte: str
    normal: float
    abnormal: float
    reported: dict[str, Any]


def safety_events(protocol: Protocol, enrolment: Enrolment, draw: Random) -> Iterator[Event]:
    person, start = enrolment.participant, enrolment.occurred_at
    for number, condition in enumerate(_event_conditions(protocol)):
        if draw.random() < _RATE:
            at = start + min(condition.within or _DAY, _DAY) * draw.uniform(0.1, 0.9)
            parts = draw.choice(_events_meeting(condition, protocol))
            yield AdverseEvent(id=f"{person}-harm-{number}", participant=person, occurred_at=at, **parts)
    for number, results in enumerate(protocol.lab_conditions.values()):
        meets = draw.random() < _RATE
        for visit, after in enumerate([timedelta(0), *_visits([results])]):
            for place, it in enumerate(map(_assay, results.all)):
                who: dict[str, Any] = {"id": f"{person}-result-{number}-{visit}-{place}", "participant": person}
                value = it.abnormal if meets and visit else it.normal
                yield LabResult(
                    **who,
                    **it.reported,
                    occurred_at=start + after,
                    analyte=it.analyte,
                    value=value,
                    is_baseline=not visit,
                )


def events_in_scenario(protocol: Protocol) -> dict[str, Any]:
    """The same, as a scenario's `adverse_events`."""
    found = {}
    for number, condition in enumerate(_event_conditions(protocol)):
        parts = {key: it for key, it in _events_meeting(condition, protocol)[0].items() if it is not None}
        parts |= {"criteria": list(parts["criteria"])} if "criteria" in parts else {}
        found[f"harm {number}"] = parts | {"rate": _RATE, "within": _written(min(condition.within or _DAY, _DAY))}
    return found


def results_in_scenario(protocol: Protocol) -> dict[str, Any]:
    """A scenario's `laboratory`, if the protocol reads any results."""
    conditions, analytes, injuries = list(protocol.lab_conditions.values()), dict[str, Any](), dict[str, Any]()
    for number, condition in enumerate(conditions):
        assays = list(map(_assay, condition.all))
        for it in assays:
            levels = {"median": it.normal / it.reported["upper_limit"], "cv_between": 0, "cv_within": 0}
            analytes.setdefault(it.analyte, it.reported | levels)
        multiplies = {it.analyte: it.abnormal / it.normal for it in assays}
        injuries[f"injury {number}"] = {"rate": _RATE, "within": "1h", "multiplies": multiplies}
    visits = list(map(_written, _visits(conditions)))
    return {"laboratory": {"visits": visits, "analytes": analytes, "injuries": injuries}} if conditions else {}


def _event_conditions(protocol: Protocol) -> list[AdverseEventCondition]:
    return [condition for criteria in protocol.safety_criteria for condition in criteria.adverse_event]


def _events_meeting(condition: AdverseEventCondition, protocol: Protocol) -> list[dict[str, Any]]:
    terms = condition.term or protocol.term_lists.get(condition.term_list or "") or _ANY_TERM
    grade = next(it for it in GRADES if condition.grade is None or condition.grade.holds(it))
    parts = {
        "organ_class": (condition.organ_class or ["Nervous system"])[0],
        "grade": 5 if condition.fatal else grade,
        "serious": bool(condition.serious or condition.fatal or condition.criteria),
        "criteria": condition.criteria and tuple(condition.criteria[:1]),
        "relation": (condition.relation or ["unrelated" if condition.related is False else "related"])[0],
    }
    return [parts | {"term": term} for term in terms[:2]]


def _visits(conditions: list[LaboratoryCondition]) -> list[timedelta]:
    """A second one confirms the first."""
    return [_DAY, 2 * _DAY + max((it.confirmed_after or _DAY for each in conditions for it in each.all), default=_DAY)]


def _assay(test: LabTest) -> _Assay:
    value = _within(test.value) if test.value else 100 + 4 * abs(_within(test.change) if test.change else 0)
    upper = value / _within(test.times_upper_limit) if test.times_upper_limit else 4 * value
    lower = value / _within(test.times_lower_limit) if test.times_lower_limit else upper / 10
    upper = max(upper, 2 * lower)
    if test.change:
        normal = value - _within(test.change)
    elif test.percent_change:
        normal = value / (1 + _within(test.percent_change) / 100)
    elif test.times_baseline:
        normal = value / _within(test.times_baseline)
    elif test.value:
        normal = test.value.floor / 2 if test.value.floor else 2 * (test.value.ceiling or 1)
    else:
        normal = (lower + upper) / 2
    reported = {"upper_limit": upper, "lower_limit": lower, "unit": test.unit or "U/L", "specimen": test.specimen}
    return _Assay(test.analyte[0], normal, value, reported)


def _within(bounds: Bounds) -> float:
    low, high = bounds.floor, bounds.ceiling
    if low is not None and high is not None:
        return (low + high) / 2
    if low is not None:
        return low + (abs(low) or 1) / 10
    return (high or 0) - abs(high or 1) / 10


def _written(duration: timedelta) -> str:
    return f"{duration / timedelta(hours=1):f}h"
