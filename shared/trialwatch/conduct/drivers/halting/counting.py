"""Keeps a halting rule's cases by name, and everyone else who is treated as a count."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

from trialwatch.conduct.drivers.base import Driver, Memory, Ruling
from trialwatch.conduct.drivers.doses.numbering import cohort_of, cohort_sizes
from trialwatch.conduct.drivers.parts import Part, Reach
from trialwatch.conduct.outputs import Decision, Notice
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Participant, Share, Tally, move
from trialwatch.conduct.unenrolled import may_be_a_case
from trialwatch.protocol.adverse_events.stand_ins import term_as_compared
from trialwatch.protocol.criteria.occurrences import Occurrence
from trialwatch.protocol.events import AdverseEvent, Treatment
from trialwatch.protocol.factorial import outside
from trialwatch.protocol.text import some_of
from trialwatch.rules.effects import cohort_named
from trialwatch.rules.halting import GROUPINGS, Grouping, HaltingSettings
from trialwatch.rules.halting_design import POOLED, CaseDesign, Cases, HaltingCase, Sign, Treated
from trialwatch.rules.judgement import Judgement

_NAMED_AT_MOST = 10


@dataclass(slots=True, kw_only=True)
class CaseMemory(Memory):
    cases: dict[str, HaltingCase] = field(default_factory=dict)
    treated: Tally = field(default_factory=dict)  # by group
    dosed: Tally = field(default_factory=dict)  # those of them with a dose reported; by name, in a dose rule's cohorts
    untreated: list[str] = field(default_factory=list)  # of those whom the dose rule has in its cohorts
    uncounted: dict[str, str] = field(default_factory=dict)  # those who may be cases, and what is not known of them
    unwarned: bool = False  # of some of those
    ranked: int = 0
    changed: bool = False  # since it last concluded


M = TypeVar("M", bound=CaseMemory)


class CaseCountingDriver(Driver[HaltingSettings, M]):
    design: CaseDesign

    @property
    def cases(self) -> Cases:
        """A correction to anyone's dose can redraw the dose rule's cohorts, so those are looked up afresh."""
        if not self.settings.by_dose_cohort:
            return self.memory.cases
        groups = {name: self._dose_cohort(name) for name in self.memory.cases}
        return {name: replace(self.memory.cases[name], group=it) for name, it in groups.items() if it is not None}

    @property
    def treated(self) -> Treated:
        """Where doses are reported, those who await their first do not dilute a share, once enough have had one."""
        if self.settings.min_treated is None:
            return self._taken_as_treated
        dosed = Counter(self.memory.dosed)
        if self.settings.by_dose_cohort:
            dosed = Counter(it for it in map(self._dose_cohort, dosed) if it is not None)
        dosed.update(group for it in self.cases.values() if not it.dosed for group in it.by_group if group in dosed)
        return {**self._taken_as_treated, **{it: n for it, n in dosed.items() if n >= self.settings.min_treated}}

    @property
    def _taken_as_treated(self) -> Treated:
        if not self.settings.by_dose_cohort:
            return self.memory.treated
        treated: Tally = {}
        for cohort, size in cohort_sizes(self.trial, self.settings.population).items():
            if (group := self._group_of_cohort(cohort)) is not None:
                treated[group] = size
        move(treated, (it for it in map(self._dose_cohort, self.memory.untreated) if it is not None), ())
        return treated

    @property
    def has_enough(self) -> bool:
        return max(self.treated.values(), default=0) >= max(self.settings.at_least, self.settings.min_treated or 0)

    def view(self) -> Judgement:
        return self.design.decide(self.cases, self.treated)

    def qualified(self, judgement: Judgement) -> Judgement:
        waiting = sum(self._taken_as_treated.values()) - sum(self.treated.values())
        undosed = f"Enrolled, but not counted as treated until a dose is reported: {waiting:,}." if waiting else ""
        return replace(judgement, reason=" ".join(filter(None, [judgement.reason, undosed, self._uncounted])))

    def observe(self, participant: Participant, record: ParticipantRecord) -> Iterator[Ruling]:
        memory, name = self.memory, participant.id
        groups, unknown = self._places(record)
        found = {group: signs for group, occurrences in groups.items() if (signs := self.design.signs(occurrences))}
        counted, case = tuple(group for group in groups if record.treated or group in found), None
        if found:
            (first, signs), *further = found.items()
            case = HaltingCase(first, signs, _dose_of(record), bool(record.dosings), dict(further))
        memory.changed |= _in_full(case) != _in_full(memory.cases.get(name))
        _keep(memory.cases, name, case)
        if record.enrolment is None and not record.treated:
            allocated = name in self.trial.state.allocations
            unknown = "enrolment" if may_be_a_case(record, self.settings, allocated=allocated) else unknown
        memory.unwarned |= unknown is not None and name not in memory.uncounted
        _keep(memory.uncounted, name, unknown)
        if self.settings.by_dose_cohort:
            others = [it for it in memory.untreated if it != name]
            memory.untreated = [*others, name] if record.enrolment and not counted else others
        self._count(participant, counted, dosed=bool(record.dosings))
        return iter(())

    def rewrite_term(self, erased: AdverseEvent) -> None:
        """A version that has been corrected is still counted if the lock or the rule's retirement came first."""
        if case := self.memory.cases.get(name := erased.participant):
            elsewhere = {group: self._reworded(signs, erased) for group, signs in case.elsewhere.items()}
            self.memory.cases[name] = replace(case, signs=self._reworded(case.signs, erased), elsewhere=elsewhere)

    def _reworded(self, old: dict[str, Sign], erased: AdverseEvent) -> dict[str, Sign]:
        signs = dict(old)
        for same, sign in old.items():
            if sign.events == (erased.id,):
                del signs[same]
                now = term_as_compared(erased.term, erased.id) if self.settings.same == "term" else same
                signs[now] = replace(sign, what=erased.term)
        return signs

    def warn_of_uncounted(self) -> None:
        """Not in the middle of a file, whose later rows may have what is missing."""
        if self.memory.unwarned and not self.trial.state.importing:
            self.memory.unwarned = False
            if self._uncounted:
                summary = f"Rule {self.name} may be missing a case. {self._uncounted}"
                told = tuple(self.settings.notify)
                self.trial.notices.append(Notice("uncounted_case", "routine", told, summary, {"rule": self.name}))

    def reach_of(self, decision: Decision) -> Reach:
        return Reach(size=len(decision.values["participants"]), caveat="Only those who met the rule are listed.")

    def part_in(
        self, decision: Decision, place: int, share: Share, record: ParticipantRecord, alone: Self
    ) -> Part | None:
        arm = record.arm if self.settings.goes_by("arm") else None
        return Part(arm, record.dose, {}) if record.participant in decision.values["participants"] else None

    def _count(self, participant: Participant, counted: tuple[str, ...], *, dosed: bool) -> None:
        memory, share = self.memory, participant.shares.get(self.name) or Share()
        if share.rank is None and participant.id in memory.cases:
            share.rank = memory.ranked = memory.ranked + 1
        watched = () if not (dosed and counted) else (participant.id,) if self.settings.by_dose_cohort else counted
        if (counted, watched) != (share.counted, share.watched):
            move(memory.treated, share.counted, counted)
            move(memory.dosed, share.watched, watched)
            share.counted, share.watched, participant.shares[self.name] = counted, watched, share
            memory.changed |= self.settings.share is not None

    def _places(self, record: ParticipantRecord) -> tuple[dict[str, list[Occurrence]], str | None]:
        """Each group that counts them, with their occurrences there; and what is not known, if that keeps any out.

        Under a rule by arm, an occurrence counts against every arm that they had had by then.
        """
        received = record.arms_received if self.settings.goes_by("arm") else None
        groups, unknown = dict[str, list[Occurrence]](), None
        arms: Sequence[str | None] = received.by() if received else ()
        for arm in arms or [record.arm]:
            group, lacking = self._place(record, arm)
            if group is None and lacking is None:
                continue
            occurrences = record.occurrences(self.settings)
            if received and received.since:
                occurrences = [it for it in occurrences if arm in received.by(it)]
            if group is not None:
                groups[group] = occurrences
            elif self.design.signs(occurrences):
                unknown = lacking
        return groups, unknown

    def _place(self, record: ParticipantRecord, arm: str | None) -> tuple[str | None, str | None]:
        """Their group, if the rule counts them; or else what would have to be known to tell."""
        settings, population = self.settings, self.settings.population
        if record.enrolment is None and (population or any(map(settings.goes_by, GROUPINGS))):
            return None, "enrolment"
        if population and not record.belongs_to(population):
            return None, "baseline" if self.trial.protocol.may_include(population, record.baseline) else None
        if (margin := self.protocol.margin) and arm == outside(margin.randomisation):
            return None, None
        groups = self._groups_of(record, arm)
        if any(settings.named(grouping) not in (None, it) for grouping, it in groups.items() if it is not None):
            return None, None
        if unknown := next((grouping for grouping, it in groups.items() if it is None), None):
            return None, unknown
        return (settings.per and groups.get(settings.per)) or POOLED, None

    def _groups_of(self, record: ParticipantRecord, arm: str | None) -> dict[Grouping, str | None]:
        """As treated, where that is not as assigned."""
        settings, groups = self.settings, dict[Grouping, str | None]()
        if settings.goes_by("arm"):
            groups["arm"] = arm if arm in self.protocol.arms else None
        if settings.goes_by("dose"):
            groups["dose"] = cohort_named(_dose_of(record))
        if settings.cohort_field:
            groups["cohort"] = cohort_named(record.baseline.get(settings.cohort_field))
        return groups

    def _dose_cohort(self, name: str) -> str | None:
        participant = self.trial.roster.get(name)
        cohort = cohort_of(self.trial, participant, self.settings.population) if participant else None
        return None if cohort is None else self._group_of_cohort(cohort)

    def _group_of_cohort(self, cohort: str) -> str | None:
        return cohort if self.settings.per == "cohort" else POOLED if cohort == self.settings.named("cohort") else None

    @property
    def _uncounted(self) -> str:
        sentences = []
        about_to_be_known = {"arm"} if self.trial.state.joining else set()
        for unknown in sorted(set(self.memory.uncounted.values()) - about_to_be_known):
            names = sorted(name for name, it in self.memory.uncounted.items() if it == unknown)
            sentences.append(f"Not counted until their {unknown} is known: {some_of(names, _NAMED_AT_MOST)}.")
        return " ".join(sentences)


def _dose_of(record: ParticipantRecord) -> int | None:
    """The first that they received: a later reduction must not move a case away from it."""
    return next((it.dose for it in record.standing.of(Treatment) if it.dose), record.dose)


def _in_full(case: HaltingCase | None) -> object:
    return case and (case, [sign.times for signs in case.by_group.values() for sign in signs.values()])


T = TypeVar("T")


def _keep(kept: dict[str, T], name: str, value: T | None) -> None:
    if value is None:
        kept.pop(name, None)
    else:
        kept[name] = value
