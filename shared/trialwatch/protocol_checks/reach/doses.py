"""Doses that the caps put out of reach, and eliminations that no dose has room to earn."""

from collections.abc import Iterator
from typing import Any

from trialwatch.conduct.drivers.doses.cohorts import DoseRule
from trialwatch.designs.boin.settings import BoinSettings, ExpansionSettings
from trialwatch.designs.boin12.settings import Boin12Settings
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.protocol_checks.possibilities import most_participants
from trialwatch.protocol_checks.reach.conditions import empty_population, never_takes
from trialwatch.rules.doses import DoseSettings
from trialwatch.stats.boin import Rate


def dose_warnings(rule: DoseRule[Any], protocol: Protocol) -> Iterator[Problem]:
    settings: DoseSettings = rule.settings
    most = most_participants(protocol) or settings.max_participants
    plan = settings.expansion if isinstance(settings, BoinSettings) else None
    in_cohorts = min(plan.after, most) if plan else most
    at_a_dose = min(most, min(settings.max_per_dose or most, in_cohorts) + (_places(plan, most) if plan else 0))
    if why := empty_population(protocol, None):
        yield Problem((), f"the rule can never fire, because {why}")
    if why := never_takes(protocol, settings.toxicity, True):
        yield Problem(("toxicity",), f"no dose can ever be eliminated for toxicity, because {why}")
    elif not rule.too_toxic(at_a_dose, at_a_dose):
        why = f"even {at_a_dose} of {at_a_dose}, the most that a dose can have, would not do it"
        key = "min_to_eliminate" if getattr(settings, "min_to_eliminate", 0) > at_a_dose else "toxicity_cutoff"
        yield Problem((key,), f"no dose can ever be eliminated for toxicity, because {why}; lower it")
    if settings.efficacy and (why := never_takes(protocol, settings.efficacy, True)):
        yield Problem(("efficacy",), f"nobody can ever respond, because {why}")
    yield from _out_of_reach(rule, len(protocol.doses), in_cohorts)
    if isinstance(settings, Boin12Settings):
        yield from _boin12(settings, at_a_dose)
    if plan:
        yield from (problem.under("expansion") for problem in _expansion(plan, at_a_dose, most))


def _out_of_reach(rule: DoseRule[Any], doses: int, in_cohorts: int) -> Iterator[Problem]:
    """No dose is skipped, so each step costs a cohort. Titration cuts that short, as does an early elimination."""
    settings: DoseSettings = rule.settings
    start, cap, full = settings.start_dose, settings.max_per_dose or in_cohorts, settings.cohort_size
    first = 1 if isinstance(settings, BoinSettings) and settings.titration else full
    to_leave = next((count for count in range(1, full) if rule.too_toxic(count, max(count, first))), full)
    up, down = ((in_cohorts - 1) // size if size < cap else 0 for size in (first, to_leave))
    key = "max_per_dose" if first >= cap and settings.max_per_dose else "max_participants"
    path = ("expansion", "after") if key == "max_participants" and getattr(settings, "expansion", None) else (key,)
    for levels in (range(1, start - down), range(start + up + 1, doses + 1)):
        if levels:
            which = f"dose {levels[0]}" if len(levels) == 1 else f"doses {levels[0]} to {levels[-1]}"
            why = f"the places run out on the way from dose {start}"
            yield Problem(path, f"{which} can never be reached, because {why}; raise it, or use smaller cohorts")


def _boin12(settings: Boin12Settings, at_a_dose: int) -> Iterator[Problem]:
    if not settings.design.futile(0, at_a_dose):
        why = f"even 0 of {at_a_dose}, the most that a dose can have, would not do it"
        yield Problem(("efficacy_cutoff",), f"no dose can ever be eliminated for futility, because {why}; lower it")
    ends = f"enrolment ends when a dose has had {at_a_dose}"
    if settings.explore_at and settings.explore_at >= at_a_dose:
        yield Problem(("explore_at",), f"no dose can ever be explored, because {ends}; lower it, or set it to null")
    if settings.n_star > at_a_dose:
        yield Problem(("n_star",), f"can never apply, because {ends}; lower it")


def _expansion(plan: ExpansionSettings, at_a_dose: int, most: int) -> Iterator[Problem]:
    if plan.futility and not plan.futile(Rate(0, at_a_dose)):
        why = f"even 0 of {at_a_dose}, the most that a dose can have, would not do it"
        yield Problem(("futility",), f"no dose can ever be closed as futile, because {why}; ease it")
    if plan.look_every > (places := _places(plan, most)):
        why = f"expansion has at most {places} places"
        yield Problem(("look_every",), f"no interim look can ever fall due, because {why}; lower it")


def _places(plan: ExpansionSettings, most: int) -> int:
    """The most that expansion can have. Escalation may end after one participant, on a futile dose or at a cap."""
    return min(plan.max_participants or most, most - 1)
