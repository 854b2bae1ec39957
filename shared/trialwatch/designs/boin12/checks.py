"""Settings of `boin12` that are valid, but can never take effect."""

from collections.abc import Iterator

from trialwatch.designs.boin12.settings import Boin12Settings
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.protocol_checks.reach.doses import never_eliminated, out_of_reach
from trialwatch.protocol_checks.reach.looks import largest_size


def warnings(settings: Boin12Settings, protocol: Protocol) -> Iterator[Problem]:
    most = largest_size(protocol)
    at_a_dose = min(settings.max_per_dose or most, most)
    yield from never_eliminated(settings, protocol, settings.design.too_toxic, at_a_dose, "toxicity_cutoff")
    yield from out_of_reach(settings, protocol, settings.design.too_toxic, most, settings.cohort_size)
    if not settings.design.futile(0, at_a_dose):
        why = f"even 0 of {at_a_dose}, the most that a dose can have, would not do it"
        yield Problem(("efficacy_cutoff",), f"no dose can ever be eliminated for futility, because {why}; lower it")
    ends = f"enrolment ends when a dose has had {at_a_dose}"
    if settings.explore_at and settings.explore_at >= at_a_dose:
        yield Problem(("explore_at",), f"no dose can ever be explored, because {ends}; lower it, or set it to null")
    if settings.n_star > at_a_dose:
        yield Problem(("n_star",), f"can never apply, because {ends}; lower it")
