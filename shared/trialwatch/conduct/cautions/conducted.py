"""What only the trial's course shows: its enrolments and its amendments."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from trialwatch.conduct.blinding.arm_doubts import doubts_in_words
from trialwatch.conduct.cautions.caution import NOT_ALLOWED_FOR, Caution, listed, one_arm_a_site
from trialwatch.conduct.cautions.clusters import found_in_clusters
from trialwatch.conduct.cautions.concurrency import arms_out_of_step
from trialwatch.conduct.census import Census
from trialwatch.conduct.state import TrialState
from trialwatch.protocol.allocation import SITE
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import quoted
from trialwatch.stats.clustering import clustering

_BEYOND_CHANCE = 0.001
_STRONG_CLUSTERING = 0.25  # a large trial makes a slight one significant
_WEIGHTED = (
    "The rule's own test keeps the weights and boundaries first planned, and so holds alpha, unless the change rested "
    "on results from after that look. Planned analyses pool all the data, and are not adjusted."
)


def cautions_from_conduct(protocol: Protocol, state: TrialState) -> list[Caution]:
    census, enrolment = state.census, state.enrolment
    return [
        *_spellings(
            [*census.sites, *state.balance.counts.get(SITE, {}), *enrolment.active_sites, *enrolment.halted_sites]
        ),
        *(Caution(doubt, unblinded=True) for doubt in doubts_in_words(state)),
        *(found_in_clusters(protocol, state) if protocol.clusters else _clusters(census)),
        *_redesigns(census, protocol),
        *_periods(census),
        *arms_out_of_step(census, protocol),
        *([Caution(state.weights_fault, unblinded=True)] if state.weights_fault else []),
    ]


def _spellings(sites: Iterable[str]) -> Iterator[Caution]:
    alike = defaultdict[str, set[str]](set)
    for site in sites:
        alike["".join(site.casefold().replace("_", " ").split()).lstrip("0")].add(site)
    for _, names in sorted(alike.items()):
        if len(names) > 1:
            yield Caution(
                f"The sites {listed([quoted(it) for it in sorted(names)])} differ only in letter case, spacing or "
                "leading zeros. They count as separate sites in allocation, halts, the rules' strata and reports. "
                "If they are one, correct the enrolments to one spelling."
            )


def _clusters(census: Census) -> Iterator[Caution]:
    known = ({arm: count for arm, count in arms.items() if arm} for _, arms in sorted(census.sites.items()))
    sites = list(filter(None, known))
    found, single = clustering(sites), sum(len(arms) == 1 for arms in sites)
    if single == len(sites) and found.p < 10 * _BEYOND_CHANCE:
        finding = f"Each of the {len(sites):,} sites has only one arm."
    elif found.p < _BEYOND_CHANCE and found.strength >= _STRONG_CLUSTERING:
        finding = (
            f"The arm goes with the site far more than by chance; {single:,} of {len(sites):,} sites have one arm."
        )
    else:
        return
    yield Caution(one_arm_a_site(finding), unblinded=True)


def _redesigns(census: Census, protocol: Protocol) -> Iterator[Caution]:
    for it in census.redesigns:
        who = f"version {it.version}" if it.version else "the DSMB"
        follows = _WEIGHTED if it.weighted and not protocol.lacks("weighted_stages") else NOT_ALLOWED_FOR
        yield Caution(f"After the unblinded {it.seen}, {who} {it.change}. {follows}", unblinded=True)


def _periods(census: Census) -> Iterator[Caution]:
    for version, *arms in census.new_ratios:
        yield Caution(
            f"Version {version} changed the allocation ratio of {listed(arms)} during enrolment. Comparisons pool the "
            "periods before and after, so any drift in outcomes over time looks like an effect.",
            arms=arms,
        )
    if census.reweighted:
        yield Caution(
            "A rule has changed the allocation weights during enrolment. Comparisons pool the periods before and "
            "after, so any drift in outcomes over time looks like an effect.",
            unblinded=True,
        )
    for arm, count in sorted(census.early.items()):
        yield Caution(
            f"Enrolments on {arm} from before the amendment that added it: {count:,}. They are counted, but those "
            "on other arms at that time are not. Check their dates and arms.",
            arms=[arm],
            unblinded=True,
        )
