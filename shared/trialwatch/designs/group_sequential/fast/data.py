"""What a comparison has to go on at a look: who counts, with which value, and in which stratum."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from trialwatch.designs.group_sequential.comparisons import TwoArmAnalysis
from trialwatch.designs.group_sequential.fast import effects, statistics
from trialwatch.designs.group_sequential.fast.clusters import between_clusters
from trialwatch.designs.group_sequential.fast.follow_up import Cut, SimulatedFollowUp
from trialwatch.designs.group_sequential.fast.proportional_odds import proportional_odds
from trialwatch.designs.group_sequential.results import best_first
from trialwatch.designs.group_sequential.settings import SequentialSettings
from trialwatch.simulation.comparative.allocation import Array
from trialwatch.simulation.comparative.participants import NEVER, Participants, holds
from trialwatch.simulation.comparative.rules.counting import compared, ripe_at
from trialwatch.stats.means import z_of_t


class SimulatedData:
    """Every comparison that can decide a look has the rule's own participants, and an endpoint of the same source."""

    def __init__(self, settings: SequentialSettings, people: Participants) -> None:
        self.settings, self.people, self.protocol = settings, people, people.protocol
        treated, self.control = compared(people, settings)
        self.members = treated | self.control
        self.source = self.protocol.source_of(settings.endpoint)
        self.counts_events = self.protocol.endpoints[settings.endpoint].type == "time_to_event"
        self.observed_at = np.where(self.members, ripe_at(people, settings), NEVER)

    @cached_property
    def counts_at(self) -> Array:
        """From when each participant is in the rule's tally."""
        if self.counts_events:
            return np.where(self.members, self.people.enrolled_at, NEVER)
        if self.source not in self.settings.impute:
            return self.observed_at
        return np.where(self.members, np.minimum(self.observed_at, self.people.window_ended_at(self.source)), NEVER)

    @cached_property
    def adds_at(self) -> Array:
        """When each adds to the size that looks are planned by."""
        if self.counts_events:
            return np.where(self.members & self.people.value(self.source), self.people.known_at(self.source), NEVER)
        return self.counts_at

    @property
    def settled_at(self) -> Array:
        """From when a short last look need not wait for each."""
        return self.people.known_at(self.source) if self.counts_events else self.counts_at

    @cached_property
    def follow_up(self) -> SimulatedFollowUp:
        return SimulatedFollowUp.of(self.settings, self.people, self.members, self.control)

    def events_in(self, cut: Cut) -> Array:
        """[trial]: those that a look's size counts."""
        return np.asarray(cut.event.sum(axis=1))

    def size_at(self, moments: Array, cut_off: Array) -> Array:
        now = np.where(moments < NEVER, moments, -1)
        if self.counts_events:
            return self.events_in(self.follow_up.cut(now, cut_off))
        return np.asarray((self.counts_at <= now[:, None]).sum(axis=1))

    def after(self, earlier: Self, moments: Array) -> Self:
        """Without those who counted in `earlier` by these moments. A time to event goes on following everyone."""
        if self.counts_events:
            return self
        rest, gone = copy(self), earlier.counts_at <= moments[:, None]
        rest.counts_at, rest.observed_at = (np.where(gone, NEVER, it) for it in (self.counts_at, self.observed_at))
        return rest

    def test(self, name: str, moments: Array, cut_off: Array, *, superiority: bool = False) -> tuple[Array, Array]:
        """For each trial, z in favour of treatment, and the p of the proportional-odds assumption. NaN is none.

        It is against the analysis's margin, unless `superiority` is asked for.
        """
        analysis = self.settings.comparisons[name]
        endpoint, trials = self.protocol.endpoints[analysis.endpoint], len(moments)
        now, no_p = np.where(moments < NEVER, moments, -1)[:, None], np.full(trials, np.nan)
        sign = 1 if endpoint.levels or endpoint.better in ("higher", "longer") else -1
        margin = analysis.noninferiority
        null = margin.null(endpoint) if margin and not superiority else 0
        if self.counts_events:
            _, among, time, event, *_ = self.follow_up.cut(now[:, 0], cut_off)
            stratum, trial = self._strata(analysis, among)
            if margin:
                exits = self.control[among], time[among], event[among]
                return -sign * effects.cox(stratum, trial, trials, *exits, null), no_p
            sums = statistics.log_rank(stratum, len(trial), self.control[among], time[among], event[among])
            return sign * statistics.pooled_over(trial, trials, *sums), no_p
        among = (self.observed_at if analysis.observed_only else self.counts_at) <= now
        if analysis.test == "clustered":
            values, site = self.values(analysis.endpoint, now), self.people.site
            difference, se, df = between_clusters(among, site, self.control, values, binary=endpoint.yes_or_no)
            return sign * z_of_t((difference - null) / se, df), no_p
        values, (stratum, trial) = self.values(analysis.endpoint, now)[among], self._strata(analysis, among)
        group = 2 * stratum + self.control[among]
        if analysis.test_for(endpoint) == "ancova":
            columns = np.array([values, ~self.control[among], *self._covariates(analysis, among)], dtype=float)
            return sign * effects.ancova(stratum, trial, trials, columns, null), no_p
        if endpoint.type == "number":
            return sign * statistics.mean_difference(group, trials, values, null), no_p
        categories = best_first(analysis, endpoint) or [[1], [0]]
        category = np.empty(sum(map(len, categories)), np.intp)
        for index, places in enumerate(categories):
            category[places] = index
        cells = np.bincount(group * len(categories) + category.take(values), minlength=len(trial) * 2 * len(categories))
        tables = cells.reshape(len(trial), 2, len(categories)).astype(float)
        if margin:
            form = {"on_ratio": margin.ratio is not None, "stratified": bool(analysis.strata)}
            return sign * effects.two_rates(tables, trial, trials, null, **form), no_p
        match analysis.test_for(endpoint):
            case "proportional_odds":
                return proportional_odds(tables)
            case "pooled_z":
                return sign * statistics.pooled_z(tables), no_p
            case "fisher":
                return sign * statistics.fisher(tables), no_p
        # With two categories and no weights, the rank test is Cochran, Mantel and Haenszel's.
        sums = statistics.rank_sum(tables, weighted=bool(endpoint.levels))
        return sign * statistics.pooled_over(trial, trials, *sums), no_p

    def values(self, endpoint: str, now: Array) -> Array:
        people, source = self.people, self.protocol.endpoints[self.source]
        values = people.value(self.source)
        unsettled = people.known_at(self.source) > now
        for choice in self.settings.impute.get(self.source, ()):
            chosen = unsettled.copy()
            for other, condition in choice.when.items():
                met = holds(condition, self.protocol.endpoints[other], people.value(other))
                chosen &= met & (people.known_at(other) <= now)
            imputed = source.levels.index(choice.value) if source.levels else choice.value
            values, unsettled = np.where(chosen, imputed, values), unsettled & ~chosen
        where = self.protocol.endpoints[endpoint].where
        return values if where is None else holds(where, source, values)

    def _covariates(self, analysis: TwoArmAnalysis, among: Array) -> Iterator[Array]:
        for name in analysis.adjust_for:
            values, levels = self.people.baseline[name][among], self.protocol.baseline[name].levels
            yield from (values == place for place in range(1, len(levels))) if levels else [values]

    def _strata(self, analysis: TwoArmAnalysis, among: Array) -> tuple[Array, Array]:
        """The stratum of each of those counted, numbered across the batch, and the trial of each stratum."""
        trial = np.arange(len(among))
        stratum = np.repeat(trial, among.sum(axis=1))
        for factor in analysis.strata:
            levels = self.people.baseline.get(factor, self.people.site)[among].astype(np.intp)
            width = int(levels.max(initial=0)) + 1
            found, stratum = np.unique(stratum * width + levels, return_inverse=True)
            trial = trial[found // width]
        return stratum, trial
