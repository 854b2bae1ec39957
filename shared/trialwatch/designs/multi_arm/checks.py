"""Settings of `multi_arm` that are valid, but may not do what was meant."""

from collections.abc import Iterator
from math import inf

from trialwatch.designs.multi_arm.settings import MultiArmSettings
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.protocol_checks.reach.looks import REMEDY, barred_looks, largest_size, looks_at


def warnings(settings: MultiArmSettings, protocol: Protocol) -> Iterator[Problem]:
    most, shares = largest_size(protocol), settings.shares_in(protocol)
    controls = most * shares[settings.control] // sum(shares.values())
    if beyond := [size for size in settings.looks if controls < size <= most]:
        expected = f"the trial's {most} include about {controls} controls unless arms are dropped"
        yield Problem(
            ("looks",), f"{looks_at(beyond)} may not be reached, because looks count controls, and {expected}. {REMEDY}"
        )
    bounds = zip(settings.looks, settings.planned_bounds(protocol), strict=True)
    why = "there is no alpha to spend, and the boundary is infinite; look later, or choose another family"
    yield from barred_looks("boundary", "show benefit", settings.looks, [n for n, it in bounds if it == inf], why)
    if settings.overspending > 1:
        yield Problem(
            ("added",),
            "has more arms than `spare_arms` kept alpha for, so the one-sided family-wise error can reach "
            f"{settings.one_sided_alpha:.3g}. Every decision will say so",
        )
