"""In a cluster-randomised trial, the arm of each site: drawn once, and then given to everyone there."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from trialwatch.conduct.draws import pick
from trialwatch.conduct.enrolment import Refused
from trialwatch.conduct.inputs import Allocation, Draw
from trialwatch.conduct.query import Query
from trialwatch.conduct.randomiser import Balance, Randomiser
from trialwatch.conduct.roster import Placement
from trialwatch.conduct.state import TrialState
from trialwatch.protocol.cluster_checks import among_sites
from trialwatch.protocol.events import Baseline, Enrolment
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import quoted
from trialwatch.protocol.sites import Site, near_match, not_a_site, resemble

_UNSETTLED = "This site's arm is in doubt; ask the statistician to settle it."
_AFTER_RESTORE = (
    "The trial was restored from a backup, which may have lost this site's arm. If the site was ever given one, send "
    "its enrolments again. If not, the sponsor must activate the site."
)


@dataclass(frozen=True, slots=True)
class SiteArms:
    protocol: Protocol
    state: TrialState

    def assigned(self, site: str) -> str | None:
        """What the site has been told outranks the protocol."""
        return self.state.site_arms.get(site) or self.protocol.sites.get(site, Site()).arm

    def allocate(self, fresh: Allocation, seed: str, number: int, value: float) -> Allocation:
        """Only a site's first request uses the draw. Changes nothing."""
        if (site := fresh.site) is None:
            raise Refused("Sites are randomised in this trial, so a request must name its site.")
        open_arms = self.state.enrolment.open_arms(self.protocol)
        if arm := self._arm_of(site):
            if arm not in open_arms:
                raise Refused("This site is not open for enrolment.")
            return replace(fresh, arm=arm)
        self._check_new(site)
        chances, working = self._randomiser().chances(None, self._levels(site), seed, open_arms, None)
        return replace(fresh, arm=pick(chances, value), draw=Draw(number, value, chances, working | {"site": site}))

    def note(self, allocation: Allocation) -> None:
        if allocation.site and allocation.arm:
            self.state.site_arms.setdefault(allocation.site, allocation.arm)

    def deviations(self, enrolment: Enrolment) -> Iterator[Query]:
        """Under a double blind, only the unblinded are told of a wrong arm, by a caution."""
        if enrolment.site is None:
            yield Query("deviation", "Enrolled with no site, although sites are randomised; correct the enrolment.")
        elif enrolment.arm and not self.protocol.is_double_blind:
            arm, there = self.assigned(enrolment.site), self.state.census.sites.get(enrolment.site, {})
            outnumbered = max(there.values(), default=0) > max(there.get(enrolment.arm, 0), 1)
            if arm != enrolment.arm if arm else outnumbered:
                yield Query("deviation", "Enrolled on another arm than their site's.")

    def _arm_of(self, site: str) -> str | None:
        """A site that was randomised elsewhere has the arm of those enrolled there."""
        enrolled = list(self.state.census.sites.get(site, ()))
        return self.assigned(site) or (enrolled[0] or None if len(enrolled) == 1 else None)

    def _check_new(self, site: str) -> None:
        """A second draw for one cluster could never be undone."""
        state, listed = self.state, self.protocol.sites or self.state.added_sites
        known = {*listed, *state.site_arms, *state.census.sites}
        if site in state.census.sites:
            raise Refused(_UNSETTLED)
        if site not in listed and (self.protocol.sites or near_match(site, known)):
            raise Refused(f"{not_a_site(site, known)}.")
        if site not in listed and (like := next((it for it in sorted(known) if resemble(site, it)), None)):
            raise Refused(f"Is {quoted(site)} the site {quoted(like)}? If so, use that name. If not, add it first.")
        if self.protocol.clusters and len(self._levels(site)) < len(self.protocol.clusters.factors):
            raise Refused("This site cannot be randomised until an amendment gives its characteristics.")
        if state.reseeded and site not in state.activated_since_restore:
            raise Refused(_AFTER_RESTORE)

    def _levels(self, site: str) -> Baseline:
        assert self.protocol.clusters
        return dict(self.protocol.clusters.levels_of(self.protocol.sites.get(site, Site())))

    def _randomiser(self) -> Randomiser:
        """Sites are few, so their balance is counted afresh. Only the blocks that have been opened are remembered."""
        seen, state, balance = among_sites(self.protocol), self.state, Balance()
        assert seen.allocation
        for name, stratum in state.balance.strata.items():
            balance.strata[name] = replace(stratum, counts={}, before_blocks={})
        randomiser = Randomiser(seen, seen.allocation, balance)
        for site in sorted({*self.protocol.sites, *state.site_arms, *state.census.sites}):
            if arm := self._arm_of(site):
                randomiser.count(Placement(arm, baseline=self._levels(site)), +1)
        return randomiser
