"""Settings of `bayes_safety` that are valid, but can never take effect."""

import re
from collections.abc import Iterator

from scipy.special import bdtrc

from trialwatch.designs.bayes_normal.settings import NormalSettings
from trialwatch.designs.bayes_safety.settings import SafetySettings
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.protocol_checks.reach.looks import REMEDY, barred_looks, largest_size, looks_at, planned_sizes, taken
from trialwatch.rules.look_settings import Every, LookSettings, With
from trialwatch.stats.beta import Beta, excess_is_likelier_than

_OPEN_ENDED_LOOKS = 50  # how many of `every` are tried
_NEGLIGIBLE = 1e-6
_GOOD = re.compile(r"\b(respon(se|ded|der)s?|orr|remission|success|cured?|recover(y|ed)|benefit|efficacy)\b", re.I)
_NEGATED = re.compile(r"\b(no|non|not|without|lack|loss|fail\w*|adverse|immune|inflammatory|allergic)\b", re.I)


def warnings(settings: SafetySettings, protocol: Protocol) -> Iterator[Problem]:
    most = largest_size(protocol)
    yield from _counts_a_good_outcome(settings, protocol)
    yield from _beyond_the_arm(settings, protocol, most)
    prior = Beta(*settings.prior)

    def could_fire(n: int) -> bool:
        worst, best = prior.after(n, n), prior.after(0, most - n)
        return worst.above(settings.limit) > settings.cutoff and (
            settings.margin is None or excess_is_likelier_than(worst, best, settings.margin, settings.cutoff)
        )

    sizes, every_look = _treated_at_looks(settings, protocol, most)
    barred = [n for n in sizes if not could_fire(n)]
    # A look may have fewer treated than this, or come between those tried, and so have more controls.
    smaller = range(1, sizes[-1], max(1, sizes[-1] // _OPEN_ENDED_LOOKS))
    if barred == sizes and not every_look and any(map(could_fire, smaller)):
        barred = barred[:-1]
    if not every_look and barred != sizes:
        barred = [n for n in barred if prior.after(n, n).above(settings.limit) <= settings.cutoff]
    extreme = f"{settings.endpoint} in everyone treated{'' if settings.margin is None else ' and in no control'}"
    why = f"even {extreme} would not pass {settings.cutoff:g}; look later, or ease the prior or the thresholds"
    yield from barred_looks("cutoff", "fire", sizes, barred, why)
    if settings.last_look == "report" and settings.action == "hold" and len(sizes) == 1:
        why = "its only analysis is the final one, which only reports; add an interim analysis"
        yield Problem(("last_look",), f"the rule can never hold enrolment, because {why}")


def _counts_a_good_outcome(settings: SafetySettings, protocol: Protocol) -> Iterator[Problem]:
    said = f"{settings.endpoint} {protocol.endpoints[settings.endpoint].label or ''}".replace("_", " ")
    if _GOOD.search(said) and not _NEGATED.search(said):
        yield Problem(
            ("endpoint",),
            f"{settings.endpoint} sounds like a good outcome, but this rule reports a high rate as harm. "
            "To stop for benefit or futility, use the kind bayes_binary",
        )


def _beyond_the_arm(settings: SafetySettings, protocol: Protocol, most: int) -> Iterator[Problem]:
    if settings.treated and protocol.allocation and protocol.max_participants:
        shares = protocol.allocation.shares(protocol.arms)
        share = shares[protocol.arms.index(settings.treated)] / sum(shares)
        if remote := [n for n in planned_sizes(settings) if n <= most and bdtrc(n - 1, most, share) < _NEGLIGIBLE]:
            why = f"this rule counts only those on {settings.treated}, who will be about {share * most:.0f}"
            yield Problem(("looks",), f"{looks_at(remote)} will almost surely not be reached: {why}. {REMEDY}")


def _treated_at_looks(settings: SafetySettings, protocol: Protocol, most: int) -> tuple[list[int], bool]:
    """The most treated participants that looks could have, and whether these are all the looks, with just so many."""
    pacemaker = protocol.rules[settings.looks.rule] if isinstance(settings.looks, With) else settings
    assert isinstance(pacemaker, LookSettings)
    sizes: list[int] = []
    while size := pacemaker.size_after(sizes[-1] if sizes else 0):
        if isinstance(pacemaker.looks, Every) and len(sizes) == _OPEN_ENDED_LOOKS:
            return taken([*sizes, most], most), False
        sizes.append(size)
    if pacemaker is settings:
        return taken(sizes, most), sizes[-1] <= most
    counts_events = protocol.endpoints[pacemaker.endpoint].type == "time_to_event"
    counts_others = (pacemaker.endpoint, pacemaker.population) != (settings.endpoint, settings.population)
    paired = isinstance(pacemaker, NormalSettings) and pacemaker.adjust_for == settings.endpoint
    if counts_events or (counts_others and not paired):
        return [most] * len(sizes), False  # the other rule's size sets no limit on this one's
    return taken(sizes, most), False
