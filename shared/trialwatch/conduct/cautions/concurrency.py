"""Arms that seem to have begun late or ended early, although nothing on the record opened or closed them."""

from collections.abc import Iterator, Mapping
from datetime import timedelta
from math import prod

from trialwatch.conduct.arm_spans import Span, randomised_together
from trialwatch.conduct.cautions.caution import Caution
from trialwatch.conduct.census import Census
from trialwatch.protocol.calendar import day_of
from trialwatch.protocol.model import Protocol

_BEYOND_CHANCE = 0.001
_MUCH_LATER = timedelta(days=7)


def arms_out_of_step(census: Census, protocol: Protocol) -> Iterator[Caution]:
    """A file of events holds no amendments or actions, so these show only in the enrolments."""
    if protocol.clusters or protocol.doses:
        return
    for name, arms in randomised_together(protocol).items():
        spans = {arm: census.spans[arm] for arm in arms if arm in census.spans}
        if name and protocol.factorial:
            shares = protocol.factorial.randomisations[name].shares
        else:
            ratio = protocol.allocation.shares(arms) if protocol.allocation else [1] * len(arms)
            shares = {arm: share for arm, share in zip(arms, ratio, strict=False) if arm not in census.opened}
        if name or len(shares) > 2:
            yield from _late(spans, shares)
        if not census.reweighted:  # which may starve an arm, and has its own warning
            yield from _early(spans, protocol)


def _late(spans: Mapping[str, Span], shares: Mapping[str, int]) -> Iterator[Caution]:
    for arm, span in spans.items():
        if arm not in shares or span.first - min(it.first for it in spans.values()) <= _MUCH_LATER:
            continue
        if (1 - shares[arm] / sum(shares.values())) ** span.others_before < _BEYOND_CHANCE / len(shares):
            yield Caution(
                f"The first enrolment on {arm} came after {span.others_before:,} on other arms, and no amendment says "
                "when it opened. If it was added later, it is being compared with controls who are not concurrent.",
                arms=[arm],
                unblinded=True,
            )


def _early(spans: Mapping[str, Span], protocol: Protocol) -> Iterator[Caution]:
    for arm, span in spans.items():
        if span.others_until is None or span.others_until - span.last <= _MUCH_LATER:
            continue
        # That a random order puts none of its own so late. It needs no allocation ratio.
        chance = prod(1 - span.own / (max(span.through_last, span.own) + it + 1) for it in range(span.others_since))
        if chance < _BEYOND_CHANCE / len(spans):
            yield Caution(
                f"The last enrolment on {arm} was on {day_of(span.last, protocol.zone)}, and {span.others_since:,} "
                "were enrolled on other arms afterwards, with no closure on record. If it had stopped, they are not "
                "concurrent with it, and every rule, analysis and table that compares it with them may be biased. "
                "Use the trial's export if it has the closure, or leave them out with a `population`.",
                arms=[arm],
                unblinded=True,
            )
