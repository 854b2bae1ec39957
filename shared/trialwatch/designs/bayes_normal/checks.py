"""Settings of `bayes_normal` that are valid, but can never take effect."""

from collections.abc import Iterator

from trialwatch.designs.bayes_normal.settings import NormalSettings
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.protocol_checks.reach.looks import barred_looks, largest_size, taken


def warnings(settings: NormalSettings, protocol: Protocol) -> Iterator[Problem]:
    sizes = taken(settings.looks, largest_size(protocol))
    yield from barred_looks("looks", "fire", sizes, [n for n in sizes if n < 2], "an arm would be empty; look later")
