"""Keeps the balance between arms, and turns it into the next participant's chances."""

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from trialwatch.conduct.draws import pick, uniform
from trialwatch.conduct.enrolment import Refused
from trialwatch.conduct.roster import Placement, Tally, move
from trialwatch.conduct.shelf import Shelf
from trialwatch.protocol.allocation import SITE, AllocationSettings
from trialwatch.protocol.events import Baseline
from trialwatch.protocol.fields import Scalar
from trialwatch.protocol.model import Protocol
from trialwatch.stats import randomisation
from trialwatch.stats.randomisation import Moments, Vote

_STRATUM = "(stratum)"
_EVERYONE = "(everyone)"
_ENTERED = "(randomisations)"


@dataclass(frozen=True, slots=True)
class Stratum:
    counts: Tally = field(default_factory=dict)  # by arm
    before_blocks: Tally = field(default_factory=dict)  # those of them who were placed under an earlier method
    blocks: int = 0  # how many have been opened
    places: int = 0  # in them all


@dataclass(slots=True)
class Balance:
    """Everyone enrolled or holding an allocation, however they came by their arm."""

    counts: dict[str, dict[str, Tally]] = field(default_factory=dict)  # by factor, level and arm
    moments: dict[str, dict[str, Moments]] = field(default_factory=dict)  # by factor and arm
    strata: Shelf[Stratum] = field(default_factory=Shelf)  # with blocks, these take the place of `counts`

    def start_blocks_afresh(self) -> None:
        """Or a new ratio or newly open arm would be made up for at once, in a long run that sites could predict."""
        for name, stratum in list(self.strata.items()):
            self.strata[name] = replace(stratum, before_blocks=stratum.counts, places=0)


class Randomiser:
    def __init__(self, protocol: Protocol, settings: AllocationSettings, balance: Balance) -> None:
        self._protocol, self._settings, self._balance = protocol, settings, balance
        self._arms, self._factors = protocol.arms, dict(sorted(settings.factors.items()))
        self._factorial = protocol.factorial

    def count(self, placement: Placement | None, times: int) -> None:
        """Add someone to the balance or, with `times` -1, take them out."""
        if placement is None:
            return
        values = self._values(placement.site, placement.baseline)
        part = self._part_of(self._factorial.arms_of(placement.arm)) if self._factorial else {}
        old, new = ([], [placement.arm]) if times > 0 else ([placement.arm], [])
        for factor, level in self._levels(values, part).items():
            if factor == _STRATUM:
                stratum = self._stratum(level)
                move(counts := dict(stratum.counts), old, new)
                self._balance.strata[level] = replace(stratum, counts=counts)
                continue
            levels = self._balance.counts.setdefault(factor, {})
            move(levels.setdefault(level, {}), old, new)
            if not levels[level]:
                del levels[level]
        for factor, value in self._continuous(values).items():
            by_arm = self._balance.moments.setdefault(factor, {})
            by_arm[placement.arm] = by_arm.get(placement.arm, Moments()).plus(value, times)

    def chances(
        self, site: str | None, baseline: Baseline, seed: str, arms: list[str], weights: Mapping[str, float] | None
    ) -> tuple[dict[str, float], dict[str, Any]]:
        """The chance of each of the open `arms`, and the working behind it. Changes nothing."""
        values, ratio, part = self._values(site, baseline), self._ratio, dict[str, str]()
        closed = [arm for arm in self._arms if arm not in arms]
        if self._factorial:
            still_open = {name for arm in arms for name in self._factorial.arms_of(arm)}
            entered = self._randomisations_for(baseline, still_open)
            ratio, part = self._factorial.shares_within(entered), self._part_of(entered)
            if not (arms := [arm for arm in arms if ratio[arm]]):
                raise Refused("No randomisation is open to participants with this baseline.")
        match self._settings.method:
            case "simple":
                chances, working = self._by_shares(arms, ratio, weights)
            case "blocks":
                chances, working = self._by_blocks(self._levels(values, part)[_STRATUM], seed, arms, ratio)
            case "minimisation":
                chances, working = self._by_minimisation(self._levels(values), arms)
            case "minimal_sufficient_balance":  # it has two arms, and nobody is allocated once either closes
                chances, working = self._by_votes(values)
        if closed:
            working["closed"] = closed
        return dict(zip(arms, chances, strict=True)), {"method": self._settings.method, **working}

    def note_drawn(self, working: dict[str, Any]) -> None:
        if "stratum" in working:
            name, opened = working["stratum"], {key: working[key] for key in ("blocks", "places")}
            self._balance.strata[name] = replace(self._stratum(name), **opened)

    def _randomisations_for(self, baseline: Baseline, still_open: Collection[str]) -> list[str]:
        """Those of a factorial trial that someone enters. A missing value must not keep them out of one."""
        protocol, entered = self._protocol, []
        for name, it in ((name, protocol.randomisations[name]) for name in sorted(still_open)):
            if protocol.includes(it.population, baseline):
                entered.append(name)
            elif it.population and protocol.may_include(it.population, baseline):
                fields = {field for conditions in protocol.populations[it.population] for field in conditions}
                missing = ", ".join(sorted(field for field in fields if baseline.get(field) is None))
                raise Refused(f"Not everyone enters the randomisation {name}, so a request must give: {missing}.")
        return entered

    def _part_of(self, entered: Collection[str]) -> dict[str, str]:
        """Those who are in only some randomisations have blocks of their own."""
        return {} if len(entered) == len(self._protocol.randomisations) else {_ENTERED: ", ".join(entered)}

    def _stratum(self, name: str) -> Stratum:
        return self._balance.strata.get(name) or Stratum()

    @property
    def _ratio(self) -> dict[str, int]:
        return dict(zip(self._arms, self._settings.shares(self._arms), strict=True))

    def _by_shares(
        self, arms: list[str], ratio: Mapping[str, int], weights: Mapping[str, float] | None
    ) -> tuple[list[float], dict[str, Any]]:
        shares = [(weights or ratio)[arm] for arm in arms]
        return [share / sum(shares) for share in shares], {"weights": dict(weights)} if weights else {}

    def _by_blocks(
        self, stratum: str, seed: str, arms: list[str], ratio: Mapping[str, int]
    ) -> tuple[list[float], dict[str, Any]]:
        """Drawing from a block's remaining places gives a permuted block, and lets outside allocations fill places.

        A closed arm's places are struck out of every block.
        """
        sizes, so_far = self._settings.sizes, self._stratum(stratum)
        blocks, places = so_far.blocks, so_far.places
        taken = {arm: so_far.counts.get(arm, 0) - so_far.before_blocks.get(arm, 0) for arm in arms}

        def left() -> list[int]:
            return [max(0, places * ratio[arm] // sum(ratio.values()) - taken[arm]) for arm in arms]

        while not any(left()):
            blocks += 1
            index = pick(dict.fromkeys(range(len(sizes)), 1 / len(sizes)), uniform(seed, f"block {blocks} {stratum}"))
            places += sizes[index]
        working = {"stratum": stratum, "blocks": blocks, "places": places, "left": left()}
        return [n / sum(left()) for n in left()], working

    def _by_minimisation(self, levels: dict[str, str], arms: list[str]) -> tuple[list[float], dict[str, Any]]:
        counts = {factor: self._per_arm(factor, levels[factor], arms) for factor in self._factors}
        weights = [factor.weight for factor in self._factors.values()]
        scores = randomisation.imbalances(list(counts.values()), weights, self._settings.measure)
        working = {"counts": counts, "imbalance": [float(score) for score in scores]}
        return randomisation.favouring_lowest(scores, self._settings.p), working

    def _by_votes(self, values: dict[str, Scalar]) -> tuple[list[float], dict[str, Any]]:
        settings, sizes = self._settings, self._per_arm(_EVERYONE, "")
        if sum(sizes) < settings.burn_in or min(sizes) < 2:
            return [0.5, 0.5], {"sizes": sizes}
        votes = {factor: self._vote(factor, values) for factor in self._factors}
        cast = {factor: vote.cast(settings.threshold) for factor, vote in votes.items()}
        working = {
            "sizes": sizes,
            "p_values": {factor: vote.p for factor, vote in votes.items()},
            "votes": {factor: self._arms[arm] for factor, arm in cast.items() if arm is not None},
        }
        return randomisation.by_majority(cast.values(), settings.p), working

    def _vote(self, factor: str, values: dict[str, Scalar]) -> Vote:
        if factor in (continuous := self._continuous(values)):
            first, second = (self._balance.moments.get(factor, {}).get(arm, Moments()) for arm in self._arms)
            return randomisation.continuous_vote(first, second, continuous[factor])
        seen = [self._per_arm(factor, level) for level in sorted(self._balance.counts.get(factor, {}))]
        return randomisation.categorical_vote(seen, self._per_arm(factor, self._levels(values)[factor]))

    def _per_arm(self, factor: str, level: str, arms: list[str] | None = None) -> list[int]:
        tally = self._balance.counts.get(factor, {}).get(level, {})
        return [tally.get(arm, 0) for arm in arms or self._arms]

    def _values(self, site: str | None, baseline: Baseline) -> dict[str, Scalar]:
        known = baseline | {SITE: site}
        return {factor: value for factor in self._factors if (value := known.get(factor)) is not None}

    def _continuous(self, values: dict[str, Scalar]) -> dict[str, float]:
        numbers = (name for name in values if name != SITE and self._protocol.baseline[name].type == "number")
        return {name: float(values[name]) for name in numbers if not self._factors[name].banded}

    def _levels(self, values: dict[str, Scalar], part: dict[str, str] | None = None) -> dict[str, str]:
        continuous = self._continuous(values)
        levels = {name: self._factors[name].level_of(value) for name, value in values.items() if name not in continuous}
        if self._settings.method != "blocks":
            return levels | {_EVERYONE: ""}
        return {_STRATUM: json.dumps(levels | (part or {}), ensure_ascii=False)}
