"""Warnings for a trial that declares its clusters."""

from collections.abc import Iterator

from trialwatch.conduct.cautions.caution import Caution
from trialwatch.conduct.state import TrialState
from trialwatch.protocol.clusters import doubtful_names, unsound_clusters
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import quoted
from trialwatch.rules.look_settings import EfficacySettings, LookSettings


def planned_for_clusters(protocol: Protocol) -> Iterator[Caution]:
    for name, rule in protocol.rules.items():
        infers = isinstance(rule, LookSettings) or rule.harms or rule.compares
        if infers and not rule.retired and not isinstance(rule, EfficacySettings):
            yield Caution(
                f"Rule {name} takes participants as independent, although sites are randomised. Where outcomes "
                "differ between sites it raises more false alarms than its tables say; simulate how many.",
                ("rules", name),
                rules=[name],
            )
    if protocol.is_double_blind:
        said = "Everyone at a site has the same arm, so breaking the blind for one participant breaks it for the site."
        yield Caution(said, ("blinding",), of_results=False)


def found_in_clusters(protocol: Protocol, state: TrialState) -> Iterator[Caution]:
    census, blind = state.census, protocol.is_double_blind
    arms_at: dict[str | None, set[str]] = {site: set(filter(None, arms)) for site, arms in census.sites.items()}
    if census.enrolled > sum(sum(arms.values()) for arms in census.sites.values()):
        arms_at[None] = set()
    for fault in unsound_clusters(arms_at, protocol.sites):
        yield Caution(f"Until this is corrected, the arms cannot be compared: {fault}.", unblinded=blind)
    if doubt := doubtful_names(census.sites, protocol.sites):
        yield Caution(doubt)
    for site, told in sorted(state.site_arms.items()):
        declared = protocol.sites[site].arm if site in protocol.sites else None
        if arms_at.get(site, set()) - {told} or declared not in (None, told):
            yield Caution(
                f"Site {quoted(site)} was allocated one arm, but its enrolments or the protocol give another. "
                "Comparisons go by the enrolments, so correct whichever is wrong.",
                unblinded=blind,
            )
