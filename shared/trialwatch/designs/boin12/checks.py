"""Settings of `boin12` that are valid, but can never take effect."""

from collections.abc import Iterator

from trialwatch.designs.boin12.settings import Boin12Settings
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.protocol_checks.reach.doses import DoseRoom


def warnings(settings: Boin12Settings, protocol: Protocol) -> Iterator[Problem]:
    room = DoseRoom(settings, protocol)
    at_a_dose = room.at_a_dose
    yield from room.out_of_reach()
    if not settings.design.futile(0, at_a_dose):
        why = room.not_even(0)
        yield Problem(("efficacy_cutoff",), f"no dose can ever be eliminated for futility, because {why}; lower it")
    ends = f"enrolment ends when a dose has had {at_a_dose}"
    if settings.explore_at and settings.explore_at >= at_a_dose:
        yield Problem(("explore_at",), f"no dose can ever be explored, because {ends}; lower it, or set it to null")
    if settings.n_star > at_a_dose:
        yield Problem(("n_star",), f"can never apply, because {ends}; lower it")
