"""A dose-finding trial written cohort by cohort, as in `3NNTTE 2EEEN(10d)`."""

import re
from collections.abc import Sequence
from datetime import timedelta

from trialwatch.conduct.drivers.doses.driver import DoseDriver
from trialwatch.protocol.fields import parse_duration
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput, quoted
from trialwatch.protocol_checks.findings import GivenEvent
from trialwatch.protocol_checks.mock_trial import MockTrial, Person, Report
from trialwatch.protocol_checks.possibilities import most_participants, reports_giving
from trialwatch.rules.doses import DoseSettings, dose_rule_of
from trialwatch.rules.registry import KINDS

Cohort = Sequence[Person]

_PERSON = re.compile(r"([NETBAW])|\((?:([-T?])([-E?]))?([0-9][0-9a-z.]*)\)")
_COHORT = re.compile(rf"([0-9]{{1,4}})((?:{_PERSON.pattern})+)")
_MARKS = {"N": ("-", "-"), "E": ("-", "E"), "T": ("T", "-"), "B": ("T", "E"), "A": ("-", "-"), "W": ("?", "?")}
_REMEDY = (
    "write a dose, then N, E, T or B for each participant, as in 3NNTTE; "
    "(10d) is someone pending after 10 days, and (-?10d) has no toxicity and efficacy pending"
)


def read_history(text: str, protocol: Protocol) -> list[Cohort]:
    found = dose_rule_of(protocol)
    if found is None:
        raise InvalidInput("is for a protocol with a dose rule, and this has none; remove it")
    cohorts = [_cohort(word, protocol, found[1]) for word in text.split()]
    if not cohorts:
        raise InvalidInput(f"has no cohort; {_REMEDY}")
    size, most = sum(map(len, cohorts)), most_participants(protocol)
    if most and size > most:
        raise InvalidInput(f"has {size} participants, and the protocol allows {most}; shorten it")
    return cohorts


def play_history(mock: MockTrial, rule: DoseDriver, cohorts: Sequence[Cohort]) -> tuple[int, int]:
    """Returns how many decisions had been made before the last cohort's outcomes, and before the last report."""
    before_outcomes = before_last = 0
    for cohort in cohorts:
        if any(hold.rule == rule.name for hold in mock.trial.state.enrolment.holds):
            mock.act("resume", rule.name)
        if rule.settings.toxicity in mock.trial.protocol.derivations:
            before_outcomes, before_last = _add_whole(mock, cohort)
            continue
        enrolments, reports = zip(*map(mock.events_of, cohort), strict=True)
        mock.apply(*enrolments)
        before_outcomes = before_last = len(mock.decisions)
        for events in filter(None, reports):
            before_last = len(mock.decisions)
            mock.apply(*events)
    mock.ask_for_a_place()
    return before_outcomes, before_last


def _add_whole(mock: MockTrial, cohort: Cohort) -> tuple[int, int]:
    """Whoever was enrolled ahead of their events would count at once as free of a derived toxicity."""
    before_outcomes = before_last = len(mock.decisions)
    for person in cohort:
        before_last = len(mock.decisions)
        mock.add(person)
    return before_outcomes, before_last


def _cohort(word: str, protocol: Protocol, settings: DoseSettings) -> Cohort:
    if not (parts := _COHORT.fullmatch(word)):
        raise InvalidInput(f"{quoted(word)} is not a cohort; {_REMEDY}")
    dose = int(parts[1])
    if not 1 <= dose <= len(protocol.doses):
        raise InvalidInput(f"{quoted(word)} names no dose; give a level from 1 to {len(protocol.doses)}")
    people = []
    for letter, toxicity, efficacy, followed in _PERSON.findall(parts[2]):
        toxicity, efficacy = _MARKS[letter] if letter else (toxicity or "?", efficacy or "?")
        if efficacy == "E" and settings.efficacy is None:
            raise InvalidInput(f"{quoted(word)} gives efficacy, and the rule has no `efficacy`; use N and T")
        # Efficacy goes first, because under `boin` the last toxicity sets off the look.
        marks = ((settings.efficacy, efficacy), (settings.toxicity, toxicity))
        reports = _reports(protocol, {name: mark != "-" for name, mark in marks if name and mark != "?"})
        followed = _duration(followed) if followed else None
        findings = [_side_effect(protocol, settings)] if letter == "A" else []
        people.append(Person(dose=dose, reports=reports, followed=followed, withdrew=letter == "W", findings=findings))
    return people


def _side_effect(protocol: Protocol, settings: DoseSettings) -> GivenEvent:
    """The mildest that ends titration. A graver one might be a toxicity, or meet a halting rule."""
    titration = KINDS[settings.kind].design(settings, protocol).titration
    return GivenEvent(term="made up", grade=titration.ends_at_grade if titration else 1)


def _reports(protocol: Protocol, outcomes: dict[str, bool]) -> list[Report]:
    reports = []
    for source in dict.fromkeys(map(protocol.source_of, outcomes)):
        wanted = {name: value for name, value in outcomes.items() if protocol.source_of(name) == source}
        tried = (it for name, value in wanted.items() for it in reports_giving(protocol, name, value))
        fitting = [it for it in tried if all(protocol.value_of(name, it) == wanted[name] for name in wanted)]
        if not fitting:
            said = " and ".join(name if value else f"no {name}" for name, value in wanted.items())
            raise InvalidInput(f"no value of {source} gives {said}; use another letter")
        reports.append(Report(source, fitting[0]))
    return reports


def _duration(text: str) -> timedelta:
    try:
        return parse_duration(text)
    except ValueError as error:
        raise InvalidInput(str(error)) from None
