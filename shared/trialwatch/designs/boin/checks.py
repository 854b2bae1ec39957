"""Settings of `boin` that are valid, but can never take effect."""

from collections.abc import Iterator

from trialwatch.designs.boin.settings import BoinSettings, ExpansionSettings
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.protocol_checks.reach.doses import never_eliminated, out_of_reach
from trialwatch.protocol_checks.reach.looks import largest_size
from trialwatch.stats.boin import Rate


def warnings(settings: BoinSettings, protocol: Protocol) -> Iterator[Problem]:
    most, plan, too_toxic = largest_size(protocol), settings.expansion, settings.design.too_toxic
    in_cohorts = min(plan.after, most) if plan else most
    at_a_dose = min(most, min(settings.max_per_dose or most, in_cohorts) + (_places(plan, most) if plan else 0))
    key = "min_to_eliminate" if settings.min_to_eliminate > at_a_dose else "toxicity_cutoff"
    yield from never_eliminated(settings, protocol, too_toxic, at_a_dose, key)
    first = 1 if settings.titration else settings.cohort_size
    limit = ("expansion", "after") if plan else ("max_participants",)
    yield from out_of_reach(settings, protocol, too_toxic, in_cohorts, first, limit)
    if plan:
        yield from (problem.under("expansion") for problem in _expansion(plan, at_a_dose, most))


def _expansion(plan: ExpansionSettings, at_a_dose: int, most: int) -> Iterator[Problem]:
    if plan.futility and not plan.futile(Rate(0, at_a_dose)):
        why = f"even 0 of {at_a_dose}, the most that a dose can have, would not do it"
        yield Problem(("futility",), f"no dose can ever be closed as futile, because {why}; ease it")
    if plan.look_every > (places := _places(plan, most)):
        why = f"expansion has at most {places} places"
        yield Problem(("look_every",), f"no interim analysis can ever be due, because {why}; lower it")


def _places(plan: ExpansionSettings, most: int) -> int:
    """The most that expansion can have. Escalation may end after one participant, on a futile dose or at a cap."""
    return min(plan.max_participants or most, most - 1)
