"""Settings of `rate_gap` that are valid, but can never take effect."""

from collections.abc import Iterator

from trialwatch.designs.rate_gap.settings import GapSettings
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.protocol_checks.possibilities import most_participants


def warnings(settings: GapSettings, protocol: Protocol) -> Iterator[Problem]:
    most = most_participants(protocol)
    if most and 2 * settings.min_per_arm > most:
        why = f"two arms of {settings.min_per_arm} are more than the trial's {most} participants"
        yield Problem(("min_per_arm",), f"the rule can never fire, because {why}; lower it")
