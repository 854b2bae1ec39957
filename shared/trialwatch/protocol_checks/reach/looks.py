"""Looks that the trial is too small to reach, and how to speak of those that no data could pass."""

from collections.abc import Iterator, Sequence

from trialwatch.protocol import limits
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.protocol_checks.possibilities import most_participants
from trialwatch.rules.look_settings import Every, LookSettings, With

REMEDY = (
    "The final analysis is then done with fewer participants than planned; plan smaller `looks`, "
    "or raise `max_participants`"
)


def largest_size(protocol: Protocol) -> int:
    return most_participants(protocol) or limits.PARTICIPANTS


def planned_sizes(settings: LookSettings) -> list[int]:
    looks = settings.looks
    return [] if isinstance(looks, With) else [looks.first] if isinstance(looks, Every) else looks


def beyond_the_trial(settings: LookSettings, protocol: Protocol) -> Iterator[Problem]:
    most = largest_size(protocol)
    if beyond := [size for size in planned_sizes(settings) if size > most]:
        yield Problem(("looks",), f"{looks_at(beyond)} can never be reached by the trial's {most}. {REMEDY}")


def taken(sizes: Sequence[int], most: int) -> list[int]:
    """The looks as they would be taken: one short look stands for all that the trial is too small for."""
    return sorted({min(size, most) for size in sizes})


def barred_looks(key: str, deed: str, sizes: Sequence[int], barred: Sequence[int], why: str) -> Iterator[Problem]:
    if barred:
        subject = "the rule" if list(barred) == list(sizes) else looks_at(barred)
        yield Problem((key,), f"{subject} can never {deed}, because {why}")


def looks_at(sizes: Sequence[int]) -> str:
    *earlier, last = sizes
    if len(earlier) > 5:
        return f"the {len(sizes)} analyses from {earlier[0]} to {last}"
    return f"the analyses at {', '.join(map(str, earlier))} and {last}" if earlier else f"the analysis at {last}"
