"""Settings of `enrichment` that are valid, but can never take effect."""

from collections.abc import Iterator
from math import sqrt

from trialwatch.designs.enrichment.settings import EnrichmentSettings
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.protocol_checks.reach.conditions import empty_population
from trialwatch.protocol_checks.reach.looks import barred_looks, largest_size, taken


def warnings(settings: EnrichmentSettings, protocol: Protocol) -> Iterator[Problem]:
    most = largest_size(protocol)
    sizes = taken(settings.looks, most)
    *interim, last = sizes
    bounds = dict.fromkeys(interim, settings.efficacy) | {last: settings.final}
    too_high = [n for n, bound in bounds.items() if sqrt(n - 1) < bound]
    why = "even the most extreme data give a z below the boundary; look later, or lower the boundary"
    yield from barred_looks("final" if too_high == [last] else "efficacy", "show benefit", sizes, too_high, why)
    # Ties make the drift larger, up to n when all outcomes but one are the same.
    too_low = [n for n in interim if n > 1 and settings.futility < -sqrt(n - 1) - settings.theta_without(0) * n]
    if too_low:
        why = "no defined z_futility falls so low; raise the boundary"
        yield from barred_looks("futility", "select a subgroup early", interim, too_low, why)
    for index, subgroup in enumerate(settings.subgroups):
        if empty := empty_population(protocol, subgroup):
            yield Problem(("subgroups", index), f"{subgroup} can never be selected, because {empty}")
