"""Settings of `group_sequential` that are valid, but can never take effect or are probably slips."""

from collections.abc import Iterator
from math import inf, sqrt

from trialwatch.designs.group_sequential.resizing import resize_warnings
from trialwatch.designs.group_sequential.settings import OWN, SequentialSettings
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.protocol_checks.reach.conditions import empty_population
from trialwatch.protocol_checks.reach.looks import barred_looks, largest_size
from trialwatch.stats.proportions import fisher_exact

_USUAL_ALPHA = 0.0255  # with room for bounds that were rounded
_WIDEST_USUAL_MARGIN = 0.25


def warnings(settings: SequentialSettings, protocol: Protocol) -> Iterator[Problem]:
    most = largest_size(protocol)
    stages = dict(zip(settings.looks, settings.design.planned, strict=True))
    reached = [n for n in stages if n <= most]
    largest = {n: _largest_z(settings, protocol, n) for n in reached}
    infinite = [n for n in reached if stages[n].upper == inf]
    why = "there is no alpha to spend, and the boundary is infinite; look later, or choose another family"
    yield from barred_looks("boundary", "show benefit", settings.looks, infinite, why)
    too_high = [n for n in reached if largest[n] < stages[n].upper < inf]
    why = "even the most extreme data give a z below the boundary; look later, or lower the boundary"
    yield from barred_looks("boundary", "show benefit", settings.looks, too_high, why)
    too_low = [n for n in reached[: len(stages) - 1] if -inf < stages[n].lower < -largest[n]]
    why = "even the most extreme data give a z above the boundary; raise the boundary"
    yield from barred_looks("futility", "show futility", settings.looks[:-1], too_low, why)
    yield from _doubts(settings, protocol)
    yield from resize_warnings(settings)
    for index, analysis in enumerate(settings.analyses):
        if empty := empty_population(protocol, analysis.population):
            yield Problem(("analyses", index, "population"), f"the analysis can never be run, because {empty}")


def _doubts(settings: SequentialSettings, protocol: Protocol) -> Iterator[Problem]:
    margin, endpoint = settings.noninferiority, protocol.endpoints[settings.endpoint]
    if margin and (alpha := settings.one_sided_alpha) > _USUAL_ALPHA:
        level = f"{100 * (1 - 2 * alpha):.3g}%"
        yield Problem(("boundary",), f"holds a {level} interval against the margin; for a 95% one, use `alpha: 0.025`")
    if margin and endpoint.type == "binary" and (margin.difference or 0) > _WIDEST_USUAL_MARGIN:
        advice = "if a ratio or a percentage was meant, write `ratio`, or divide by 100"
        yield Problem(("noninferiority",), f"tolerates a rate that is {100 * margin.size:g} points worse; {advice}")
    if protocol.allocation and settings.comparisons[OWN].test_for(endpoint) == "ancova":
        shares = dict(zip(protocol.arms, protocol.allocation.shares(protocol.arms), strict=True))
        if shares[settings.treated] != shares[settings.control]:
            why = "with unequal allocation, its error rate is wrong if they differ; simulate it with each arm's `sd`"
            yield Problem(("test",), f"ANCOVA takes the arms to have one variance, and {why}")


def _largest_z(settings: SequentialSettings, protocol: Protocol, n: int) -> float:
    """Of complete separation. A score test's z is a correlation times the root of n, or of n - 1."""
    names = settings.final.names.values() if settings.final and n == settings.planned_size else [OWN]
    tests = {(it := settings.comparisons[name]).test_for(protocol.endpoints[it.endpoint]) for name in names}
    largest = dict.fromkeys(("cmh", "mann_whitney", "van_elteren"), sqrt(n - 1)) | {"pooled_z": sqrt(n)}
    if "fisher" in tests:
        splits = {max(n // 2 - 1, 1), n // 2} if n > 1 else set()
        largest["fisher"] = max((fisher_exact(size, size, 0, n - size).z for size in splits), default=0)
    return max(largest.get(test, inf) if n > 1 or test == "log_rank" else 0 for test in tests)
