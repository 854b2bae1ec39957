"""Looks that the trial is too small to reach, and cut-offs that no data at a look could pass."""

from collections.abc import Iterator, Sequence
from math import inf, sqrt

from scipy.special import bdtrc

from trialwatch.designs.bayes_normal.settings import NormalSettings
from trialwatch.designs.bayes_safety.settings import SafetySettings
from trialwatch.designs.enrichment.settings import EnrichmentSettings
from trialwatch.designs.group_sequential.settings import OWN, SequentialSettings
from trialwatch.protocol import limits
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.protocol_checks.possibilities import most_participants
from trialwatch.protocol_checks.reach.conditions import empty_population
from trialwatch.rules.looks import Every, LookSettings, With
from trialwatch.stats.beta import Beta, excess_is_likelier_than
from trialwatch.stats.proportions import fisher_exact

_OPEN_ENDED_LOOKS = 50  # how many of `every` are tried
_NEGLIGIBLE = 1e-6


def look_warnings(settings: LookSettings, protocol: Protocol) -> Iterator[Problem]:
    most = most_participants(protocol) or limits.PARTICIPANTS
    yield from _beyond_the_trial(settings, protocol, most)
    match settings:
        case SafetySettings():
            yield from _safety(settings, protocol, most)
        case SequentialSettings():
            yield from _sequential(settings, protocol, most)
        case EnrichmentSettings():
            yield from _enrichment(settings, protocol, most)
        case NormalSettings():
            sizes = _taken(settings.looks, most)
            yield from _barred("looks", "fire", sizes, [n for n in sizes if n < 2], "an arm would be empty; look later")


def _beyond_the_trial(settings: LookSettings, protocol: Protocol, most: int) -> Iterator[Problem]:
    looks = settings.looks
    sizes = [] if isinstance(looks, With) else [looks.first] if isinstance(looks, Every) else looks
    remedy = "A short last look is taken instead; plan smaller looks, or raise `max_participants`"
    if beyond := [size for size in sizes if size > most]:
        yield Problem(("looks",), f"{_looks_at(beyond)} can never be reached by the trial's {most}. {remedy}")
    if isinstance(settings, SafetySettings) and settings.treated and protocol.allocation and protocol.max_participants:
        shares = protocol.allocation.shares(protocol.arms)
        share = shares[protocol.arms.index(settings.treated)] / sum(shares)
        if remote := [size for size in sizes if size <= most and bdtrc(size - 1, most, share) < _NEGLIGIBLE]:
            why = f"this rule counts only those on {settings.treated}, who will be about {share * most:.0f}"
            yield Problem(("looks",), f"{_looks_at(remote)} will almost surely not be reached: {why}. {remedy}")


def _safety(settings: SafetySettings, protocol: Protocol, most: int) -> Iterator[Problem]:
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
    yield from _barred("cutoff", "fire", sizes, barred, why)
    if settings.last_look == "report" and settings.action == "hold" and len(sizes) == 1:
        why = "its only look is its last, which only reports; add an earlier look"
        yield Problem(("last_look",), f"the rule can never hold enrolment, because {why}")


def _treated_at_looks(settings: SafetySettings, protocol: Protocol, most: int) -> tuple[list[int], bool]:
    """The most treated participants that looks could have, and whether these are all the looks, with just so many."""
    pacemaker = protocol.rules[settings.looks.rule] if isinstance(settings.looks, With) else settings
    assert isinstance(pacemaker, LookSettings)
    sizes: list[int] = []
    while size := pacemaker.size_after(sizes[-1] if sizes else 0):
        if isinstance(pacemaker.looks, Every) and len(sizes) == _OPEN_ENDED_LOOKS:
            return _taken([*sizes, most], most), False
        sizes.append(size)
    if pacemaker is settings:
        return _taken(sizes, most), sizes[-1] <= most
    counts_events = protocol.endpoints[pacemaker.endpoint].type == "time_to_event"
    counts_others = (pacemaker.endpoint, pacemaker.population) != (settings.endpoint, settings.population)
    paired = isinstance(pacemaker, NormalSettings) and pacemaker.adjust_for == settings.endpoint
    if counts_events or (counts_others and not paired):
        return [most] * len(sizes), False  # the other rule's size sets no limit on this one's
    return _taken(sizes, most), False


def _sequential(settings: SequentialSettings, protocol: Protocol, most: int) -> Iterator[Problem]:
    stages = dict(zip(settings.looks, settings.design.planned, strict=True))
    reached = [n for n in stages if n <= most]
    largest = {n: _largest_z(settings, protocol, n) for n in reached}
    infinite = [n for n in reached if stages[n].upper == inf]
    why = "there is no alpha to spend, and the bound is infinite; look later, or choose another family"
    yield from _barred("boundary", "show benefit", settings.looks, infinite, why)
    too_high = [n for n in reached if largest[n] < stages[n].upper < inf]
    why = "even the most extreme data give a z below the bound; look later, or lower the bound"
    yield from _barred("boundary", "show benefit", settings.looks, too_high, why)
    too_low = [n for n in reached[: len(stages) - 1] if -inf < stages[n].lower < -largest[n]]
    why = "even the most extreme data give a z above the bound; raise the bound"
    yield from _barred("futility", "show futility", settings.looks[:-1], too_low, why)
    for index, analysis in enumerate(settings.analyses):
        if empty := empty_population(protocol, analysis.population):
            yield Problem(("analyses", index, "population"), f"the analysis can never be run, because {empty}")


def _largest_z(settings: SequentialSettings, protocol: Protocol, n: int) -> float:
    """Of complete separation. A score test's z is a correlation times the root of n, or of n - 1."""
    names = settings.final.names.values() if settings.final and n == settings.planned_size else [OWN]
    tests = {(it := settings.comparisons[name]).test_for(protocol.endpoints[it.endpoint]) for name in names}
    largest = dict.fromkeys(("cmh", "mann_whitney", "van_elteren"), sqrt(n - 1)) | {"pooled_z": sqrt(n)}
    if "fisher" in tests:
        splits = {max(n // 2 - 1, 1), n // 2} if n > 1 else set()
        largest["fisher"] = max((fisher_exact(size, size, 0, n - size).z for size in splits), default=0)
    return max(largest.get(test, inf) if n > 1 or test == "log_rank" else 0 for test in tests)


def _enrichment(settings: EnrichmentSettings, protocol: Protocol, most: int) -> Iterator[Problem]:
    sizes = _taken(settings.looks, most)
    *interim, last = sizes
    bounds = dict.fromkeys(interim, settings.efficacy) | {last: settings.final}
    too_high = [n for n, bound in bounds.items() if sqrt(n - 1) < bound]
    why = "even the most extreme data give a z below the bound; look later, or lower the bound"
    yield from _barred("final" if too_high == [last] else "efficacy", "show benefit", sizes, too_high, why)
    # Ties make the drift larger, up to n when all outcomes but one are the same.
    too_low = [n for n in interim if n > 1 and settings.futility < -sqrt(n - 1) - settings.theta_without(0) * n]
    if too_low:
        why = "no defined z_futility falls so low; raise the bound"
        yield from _barred("futility", "select a subgroup early", interim, too_low, why)
    for index, subgroup in enumerate(settings.subgroups):
        if empty := empty_population(protocol, subgroup):
            yield Problem(("subgroups", index), f"{subgroup} can never be selected, because {empty}")


def _taken(sizes: Sequence[int], most: int) -> list[int]:
    """The looks as they would be taken: one short look stands for all that the trial is too small for."""
    return sorted({min(size, most) for size in sizes})


def _barred(key: str, deed: str, sizes: Sequence[int], barred: Sequence[int], why: str) -> Iterator[Problem]:
    if barred:
        subject = "the rule" if list(barred) == list(sizes) else _looks_at(barred)
        yield Problem((key,), f"{subject} can never {deed}, because {why}")


def _looks_at(sizes: Sequence[int]) -> str:
    *earlier, last = sizes
    if len(earlier) > 5:
        return f"the {len(sizes)} looks from {earlier[0]} to {last}"
    return f"the looks at {', '.join(map(str, earlier))} and {last}" if earlier else f"the look at {last}"
