"""Doses that the caps put out of reach, and eliminations that no dose has room to earn."""

from collections.abc import Callable, Iterator

from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Path, Problem
from trialwatch.protocol_checks.reach.conditions import empty_population, never_takes
from trialwatch.rules.doses import DoseSettings

TooToxic = Callable[[int, int], bool]  # of the toxicities, and the number treated


def dose_warnings(settings: DoseSettings, protocol: Protocol) -> Iterator[Problem]:
    if why := empty_population(protocol, None):
        yield Problem((), f"the rule can never fire, because {why}")
    if why := never_takes(protocol, settings.toxicity, True):
        yield Problem(("toxicity",), f"no dose can ever be eliminated for toxicity, because {why}")
    if settings.efficacy and (why := never_takes(protocol, settings.efficacy, True)):
        yield Problem(("efficacy",), f"nobody can ever respond, because {why}")


def never_eliminated(
    settings: DoseSettings, protocol: Protocol, too_toxic: TooToxic, at_a_dose: int, key: str
) -> Iterator[Problem]:
    if not never_takes(protocol, settings.toxicity, True) and not too_toxic(at_a_dose, at_a_dose):
        why = f"even {at_a_dose} of {at_a_dose}, the most that a dose can have, would not do it"
        yield Problem((key,), f"no dose can ever be eliminated for toxicity, because {why}; lower it")


def out_of_reach(
    settings: DoseSettings,
    protocol: Protocol,
    too_toxic: TooToxic,
    in_cohorts: int,
    first: int,
    limit: Path = ("max_participants",),
) -> Iterator[Problem]:
    """For designs that skip no dose: a step up costs `first` participants, and a step down at most a cohort.

    `limit` is the key that sets `in_cohorts`.
    """
    start, cap, full = settings.start_dose, settings.max_per_dose or in_cohorts, settings.cohort_size
    to_leave = next((count for count in range(1, full) if too_toxic(count, max(count, first))), full)
    up, down = ((in_cohorts - 1) // size if size < cap else 0 for size in (first, to_leave))
    path = ("max_per_dose",) if first >= cap and settings.max_per_dose else limit
    for levels in (range(1, start - down), range(start + up + 1, len(protocol.doses) + 1)):
        if levels:
            which = f"dose {levels[0]}" if len(levels) == 1 else f"doses {levels[0]} to {levels[-1]}"
            why = f"the places run out on the way from dose {start}"
            yield Problem(path, f"{which} can never be reached, because {why}; raise it, or use smaller cohorts")
