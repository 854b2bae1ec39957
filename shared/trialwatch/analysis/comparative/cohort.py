"""Who is compared, what is known of them, and the count of everyone who is not."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from trialwatch.analysis.comparative.following import follow_up_warnings, lifetimes, visit_remarks, visits
from trialwatch.analysis.comparative.wording import sides
from trialwatch.analysis.data import Data, Subject
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.edc.mapping import Sites
from trialwatch.protocol.allocation import SITE
from trialwatch.protocol.analyses.comparative.comparison import Comparison, TwoGroups
from trialwatch.protocol.analyses.comparative.factors import Grouping
from trialwatch.protocol.analyses.comparative.over_time import Mmrm, Survival
from trialwatch.protocol.fields import Scalar
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.variables import Variable
from trialwatch.reports.wording import shown
from trialwatch.stats.crossing import Floats
from trialwatch.stats.imputation import Column, Mask

TREATED, CONTROL = SIDES = ("treated", "control")


@dataclass(frozen=True, slots=True)
class Factor:
    column: Column
    labels: Sequence[str] = ()  # of its levels; a number has none


@dataclass(slots=True)
class Members:
    """Those in the analysis set whose outcome is known or overdue."""

    settings: TwoGroups
    protocol: Protocol
    subjects: list[Subject] = field(default_factory=list)
    treated: Mask = field(default_factory=lambda: np.zeros(0, dtype=bool))
    counts: defaultdict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))  # by what, then side
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, settings: TwoGroups, data: Data) -> Self:
        cohort, treated = cls(settings, data.protocol), []
        in_set = {subject.record.participant: subject for subject in data.subjects(settings)}
        compared = set() if settings.within_arm else set(filter(None, (settings.treated, settings.control)))
        if data.state.census.restricts(compared):
            cohort.remark(data.state.census.concurrent_only(compared, data.protocol))
        cohort.warnings += filter(None, [data.state.census.outsiders_note(compared)])
        for record in data.records:
            subject, concurrent = (
                in_set.get(record.participant),
                compared.isdisjoint(data.missed.get(record.participant, ())),
            )
            is_outsider = record.participant in data.outsiders
            if (side := cohort._admit(record, subject, concurrent=concurrent, is_outsider=is_outsider)) and subject:
                cohort.subjects.append(subject)
                treated.append(side == TREATED)
        cohort.treated = np.array(treated, dtype=bool)
        return cohort

    def count(self, what: str, chosen: Mask) -> None:
        self.counts[what].update(treated=int(chosen[self.treated].sum()), control=int(chosen[~self.treated].sum()))

    def remark(self, text: str) -> None:
        self.remarks += [] if text in self.remarks else [text]

    def endpoint(self, name: str) -> Column:
        return coded((it.record.value(name) for it in self.subjects), self.protocol.endpoints[name])

    def covariate(self, name: str) -> Factor:
        if name not in self.protocol.baseline:
            return self._sites()
        variable = self.protocol.baseline[name]
        labels = [shown(level) for level in variable.levels or ([False, True] if variable.yes_or_no else [])]
        return Factor(coded((it.enrolment.baseline.get(name) for it in self.subjects), variable), labels)

    def predictor(self, name: str) -> Column:
        return self.covariate(name).column if name in (*self.protocol.baseline, SITE) else self.endpoint(name)

    def grouped(self, name: str, grouping: Grouping) -> Factor:
        if names := grouping.populations:
            places = [next((i for i, p in enumerate(names) if it.record.belongs_to(p)), None) for it in self.subjects]
            return Factor(Column(np.array(places, dtype=float), "category"), names)
        factor = self.covariate(name)
        return factor if factor.column.scale != "number" else _banded(factor.column, grouping)

    def _admit(
        self, record: ParticipantRecord, subject: Subject | None, *, concurrent: bool, is_outsider: bool
    ) -> str | None:
        """The side on which this participant is compared, if any. Either way, they are counted."""
        settings = self.settings
        assigned = self._side(record, record.enrolment.arm) if record.enrolment else None
        side = self._side(record, subject.group) if subject and concurrent else None
        if assigned:
            self.counts["enrolled"][assigned] += 1
            if side != assigned:
                reason = "outside_set" if record.belongs_to(settings.population) else "outside_population"
                if not concurrent:
                    reason = "outside_population" if is_outsider else "not_concurrent"
                self.counts[reason][assigned] += 1
        if side is None:
            return None
        self.counts["crossed_in"][side] += side != assigned
        if self._is_awaited(record, side):
            self.counts["awaited"][side] += 1
            return None
        self.counts["treatment_assumed"][side] += settings.set != "itt" and record.treatment is None
        return side

    def _is_awaited(self, record: ParticipantRecord, side: str) -> bool:
        raise NotImplementedError

    def _side(self, record: ParticipantRecord, arm: str | int | None) -> str | None:
        settings = self.settings
        if settings.within_arm is None:
            return TREATED if arm == settings.treated else CONTROL if arm == settings.control else None
        first, second = record.belongs_to(settings.treated), record.belongs_to(settings.control)
        return None if arm != settings.within_arm or first == second else TREATED if first else CONTROL

    def _sites(self) -> Factor:
        spellings = Sites()
        sites = [spellings.spelling(it.enrolment.site or "not recorded") for it in self.subjects]
        for note in spellings.notes:
            self.remark(note)
        if small := self.settings.small_sites:
            sizes = Counter(sites)
            regions = {
                spellings.spelling(site): f"small sites: {name}"
                for name, listed in small.regions.items()
                for site in listed
            }
            sites = [it if sizes[it] >= small.fewer_than else regions.get(it, "small sites") for it in sites]
            if merged := sum(size < small.fewer_than for size in sizes.values()):
                self.remark(
                    f"Sites with fewer than {small.fewer_than} participants are merged: {merged} of {len(sizes)}."
                )
        labels = sorted(set(sites), key=lambda site: (not site.isdigit(), site.zfill(20) if site.isdigit() else site))
        places = {label: place for place, label in enumerate(labels)}
        return Factor(Column(np.array([places[site] for site in sites], dtype=float), "category"), labels)


@dataclass(slots=True)
class Cohort(Members):
    """For a comparison of one endpoint."""

    settings: Comparison

    @property
    def source(self) -> str:
        return self.protocol.source_of(self.settings.endpoint)

    def outcome(self) -> tuple[Column, Floats]:
        """The reported endpoint, and any series that goes with it. Of visits, the latest stands for them all."""
        settings, records = self.settings, [it.record for it in self.subjects]
        if isinstance(settings, Survival):
            series = lifetimes(settings, records)
            names = sides(settings, self.protocol.names.in_sentence)
            self.warnings += follow_up_warnings(settings, records, self.treated, names)
            return Column(series[:, 1], "category"), series
        if isinstance(settings, Mmrm):
            series = visits(settings, records)
            self.remarks += visit_remarks(settings, records)
            latest = np.isfinite(series).cumsum(axis=1).argmax(axis=1)
            return Column(series[np.arange(len(series)), latest], "number"), series
        return self.endpoint(self.source), np.empty((len(records), 0))

    def _is_awaited(self, record: ParticipantRecord, side: str) -> bool:
        settings = self.settings
        known, early = record.value(settings.endpoint) is not None, not record.followed_up(settings.timed_by)
        if isinstance(settings, Survival | Mmrm):  # they use whatever follow-up there is so far
            known, early = isinstance(settings, Survival) or not np.isnan(visits(settings, [record])).all(), False
        still_open = self.protocol.timing_of(settings.timed_by).window and not record.window_ended(settings.timed_by)
        if (early and settings.count == "at_window_end") or (still_open and not known):
            return True
        self.counts["known_early"][side] += early
        return False


def coded(values: Iterable[Scalar | None], variable: Variable) -> Column:
    if variable.levels:
        places: dict[Scalar | None, int] = {level: place for place, level in enumerate(variable.levels)}
        values = map(places.get, values)
    numbers = np.array(list(values), dtype=float)
    return Column(
        numbers, "number" if variable.type == "number" else "ordered" if variable.type == "ordinal" else "category"
    )


def _banded(column: Column, grouping: Grouping) -> Factor:
    cuts = sorted([(cut, False) for cut in grouping.starts] + [(cut, True) for cut in grouping.above])
    bands = np.sum([column.values > cut if past else column.values >= cut for cut, past in cuts], axis=0)
    starts = ["", *(f"{'>' if past else '≥'} {cut:g}" for cut, past in cuts)]
    ends = [*(f"{'≤' if past else '<'} {cut:g}" for cut, past in cuts), ""]
    labels = [", ".join(filter(None, limits)) for limits in zip(starts, ends, strict=True)]
    return Factor(Column(np.where(column.gaps, np.nan, bands), "category"), labels)
