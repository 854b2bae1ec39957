"""Whom a report lists beside a rule's counts. The rule itself is asked, so that the list agrees with them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from trialwatch.conduct.cases.deaths import death_as_outcome
from trialwatch.conduct.drivers.base import AnyDriver
from trialwatch.conduct.drivers.doses.driver import DoseDriver
from trialwatch.conduct.drivers.doses.in_force import dose_in_force
from trialwatch.conduct.drivers.doses.memory import Enrollee
from trialwatch.conduct.drivers.doses.numbering import cohorts_of
from trialwatch.conduct.drivers.looks.harms import HarmDriver
from trialwatch.conduct.drivers.monitoring import MonitorDriver
from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Share
from trialwatch.operations.reporting.cuts import Order
from trialwatch.operations.reporting.reading import Reading
from trialwatch.protocol.adverse_events.seriousness import is_fatal
from trialwatch.protocol.placebo import PLACEBO
from trialwatch.reports.dossier import Dossier
from trialwatch.reports.listed import CountedCases, Dosed


def with_lists(dossier: Dossier, reading: Reading, order: Order) -> Dossier:
    """Overrides are for every reader. Participants are listed only by arm or dose, and never for sites."""
    names_them = order.kind in ("look", "closed") and order.by_group and "site" not in order.readers
    rules = {}
    for name, record in dossier.rules.items():
        rule = reading.trial.rules[name]
        rules[name] = replace(record, in_force=dose_in_force(rule))
        if names_them:
            look = record.decisions[-1] if order.kind == "look" else None
            cases = _counted_cases(reading, rule, look) if look else None
            rules[name] = replace(rules[name], dosed=_dosed(reading, rule, look), cases=cases)
    return replace(dossier, rules=rules)


def _dosed(reading: Reading, rule: AnyDriver, decision: Decision | None) -> list[Dosed]:
    """Everyone in a dose rule's order, as that decision saw them, or else as they are at the cut."""
    if not isinstance(rule, DoseDriver):
        return []
    everyone, looks, cohorts = rule.memory.participants, rule.memory.looks, cohorts_of(rule)
    look = looks[decision.look - 1] if decision and decision.look and decision.look <= len(looks) else None
    judged = [it.start for it in looks[: decision.look if decision else None] if it.start < it.stop]
    latest = rule.expansion.start if rule.expansion and not look else max(judged, default=0)
    found = []
    for record, share in _shares(reading, rule):
        if (place := share.rank) is None or not (it := everyone[place]).dose:
            continue
        is_later = look is not None and place >= look.through
        seen = look.saw(place, it) if look and not is_later else it
        cohort = "backfill" if it.backfill else next((name for name, own in cohorts.items() if place in own), "")
        why = "enrolled after this decision" if is_later else _why_not_evaluable(seen, record)
        found.append(Dosed(record, cohort, place >= latest, seen.dose, seen.toxicity, seen.efficacy, why))
    return found


def _counted_cases(reading: Reading, rule: AnyDriver, decision: Decision) -> CountedCases | None:
    """None unless the rule counts harms. A halting rule's decision lists its own cases."""
    if not (isinstance(rule, HarmDriver) or (isinstance(rule, MonitorDriver) and rule.memory.cases_told)):
        return None
    reach, endpoint = rule.reach_of(decision), getattr(rule.settings, "endpoint", None)
    parts = [
        (place, record, part)
        for record, share in _shares(reading, rule)
        for place in rule.places_of(share)
        if place in reach.places and (part := rule.part_in(decision, place, share, record.seen_in(rule.protocol), rule))  # type: ignore[arg-type]
    ]
    cases = [
        record
        for _, record, part in sorted(parts, key=lambda it: it[0])[: reach.size]
        if endpoint is None or part.outcomes[endpoint] or (isinstance(rule, MonitorDriver) and record.has_had(endpoint))
    ]
    return CountedCases(cases, endpoint, _cases_logged(decision))


def _shares(reading: Reading, rule: AnyDriver) -> Iterator[tuple[ParticipantRecord, Share]]:
    for record in reading.records:
        participant = reading.trial.roster.get(record.participant)
        if participant and record.enrolment and (share := participant.shares.get(rule.name)):
            yield record, share


def _cases_logged(decision: Decision) -> int | None:
    events: Sequence[int] = [it["events"] for it in decision.inputs.values() if isinstance(it, dict) and "events" in it]
    return sum(events) if events else decision.inputs.get("count")


def _why_not_evaluable(seen: Enrollee, record: ParticipantRecord) -> str | None:
    if not seen.on_drug:
        return "on placebo" if seen.arm == PLACEBO else "their arm is not known"
    if seen.evaluable:
        return None
    missing = "toxicity" if seen.toxicity is None else "efficacy"
    if not seen.withdrawn:
        return f"no final {missing} outcome yet"
    if not record.treated:
        return "not treated"
    if record.unevaluable_for:
        return "marked as not evaluable"
    has_died = death_as_outcome(record) or any(map(is_fatal, record.adverse_events))
    ending = "withdrew" if record.withdrawn else "died" if has_died else "the database was locked"
    return f"{ending} with no final {missing} outcome"
