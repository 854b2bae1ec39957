"""A group-sequential test (Jennison and Turnbull, 2000): at each look, z is held against that look's bounds."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from math import inf

from trialwatch.designs.group_sequential.clusters import SITE_SIZES
from trialwatch.designs.group_sequential.data import UNKNOWN, DataReader, Datum
from trialwatch.designs.group_sequential.interim import InterimAnalysis
from trialwatch.designs.group_sequential.resizing import objections_to_size, resize_tables, with_size
from trialwatch.designs.group_sequential.schedule import BoundSchedule, LookBounds
from trialwatch.designs.group_sequential.settings import OWN, PER_PROTOCOL, SequentialSettings
from trialwatch.designs.group_sequential.tables import planned_tables
from trialwatch.designs.group_sequential.weighted import WeightedAnalysis
from trialwatch.rules import ByArm, Judgement, Look, LookDesign, ParticipantView, Problem, Table
from trialwatch.rules.imputation import ImputedValue


class GroupSequential(LookDesign[SequentialSettings, Datum]):
    observation_type = Datum
    plan_type = LookBounds
    carried_forward = (SITE_SIZES,)
    allows_unplanned_looks = True

    @property
    def endpoints(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(analysis.endpoint for analysis in self.settings.comparisons.values()))

    @property
    def imputation(self) -> Mapping[str, Sequence[ImputedValue]]:
        return self.settings.impute

    def contributions(self, participant: ParticipantView) -> dict[Datum, int]:
        """Someone with no outcome counts in no analysis yet, unless the looks go by events."""
        own, *attached = self._readers
        data = own.read(participant)
        if not self._counts_events and any(datum.kind == UNKNOWN for datum in data):
            return {}
        for reader in attached:
            data |= reader.read(participant)
        return data

    def plan(self, look: Look) -> LookBounds:
        """The bounds spend what the looks before have left, at the information fraction actually reached."""
        most = look.plan.max_participants if look.plan else self.protocol.max_participants
        lowered = look.short and any((it.plan.max_participants or inf) > (most or inf) for it in look.earlier)
        schedule = self._after(look.earlier, cut_short=lowered)
        bounds = schedule.coming_look if look.running else schedule.look_at(look.size, short=look.short)
        return replace(bounds, max_participants=most)

    def decide(self, data: ByArm[Datum], look: Look) -> Judgement:
        weighted, before = look.plan.weighted, self._after(look.earlier, cut_short=look.plan.weighted)
        analysis = (WeightedAnalysis if weighted else InterimAnalysis)(self.protocol, before, look, data)
        judgement = analysis.as_it_stands() if look.running else analysis.at_its_look()
        return with_size(analysis, judgement) if weighted or self.settings.resize else judgement

    def allows_for_new_size(self, taken: Sequence[Look]) -> bool:
        return not self.settings.why_no_stages(self.protocol) and any(map(self.tests_at, taken))

    def reads_earlier_data(self, look: Look) -> bool:
        return bool(look.plan.weighted)

    def tests_at(self, look: Look) -> bool:
        return not look.plan.safety_only

    def bears_on_verdict(self, observation: Datum) -> bool:
        final = self.settings.final
        return observation.analysis in (OWN, PER_PROTOCOL, *(final.names.values() if final else ()))

    def alerts_on(self, judgement: Judgement, look: Look) -> bool:
        """Attached analyses have no bounds: they protect nobody unless the DSMB is told to read them."""
        return super().alerts_on(judgement, look) or bool(self.settings.analyses) or look.plan.unplanned

    def owes_final_analysis(self, *, stopped: bool, new_data: bool) -> bool:
        return new_data or not stopped

    def objection_to_look(self, size: int, taken: Sequence[Look]) -> str | None:
        return self._after(taken).objection_to_look(size)

    def check_amendment(self, new: SequentialSettings, taken: Sequence[Look]) -> Iterator[Problem]:
        return self._objections(new, taken, ())

    def might_object_to(self, new: SequentialSettings, taken: Sequence[Look], *, size: int, closed: bool) -> bool:
        # An unplanned look could have been taken a moment ago. Once enrolment has closed, so could the last.
        supposed = [LookBounds(size, final=closed)] if size or closed else []
        removes_resize = bool(supposed and self.settings.resize and not new.resize)  # which may have set a size
        return removes_resize or any(self._objections(new, taken, supposed))

    def tables(self) -> list[Table]:
        return [*planned_tables(self.settings, self.protocol), *resize_tables(self.settings, self.protocol)]

    def benefit_bounds(self) -> Sequence[float]:
        return [stage.upper for stage in self._after([]).stages_from(self.settings.looks[0])]

    def _after(self, looks: Sequence[Look], *, cut_short: bool = False) -> BoundSchedule:
        looks, weighs = (
            list(looks),
            not (self.protocol.lacks("weighted_stages") or self.settings.why_no_stages(self.protocol)),
        )
        cut_short = cut_short or any(it.size_amended for it in looks)
        return BoundSchedule(self.settings.resized(_set_size(looks)), [it.plan for it in looks], weighs, cut_short)

    def _objections(
        self, new: SequentialSettings, taken: Sequence[Look], supposed: Sequence[LookBounds]
    ) -> Iterator[Problem]:
        so_far = self._after(taken)
        schedule = replace(so_far, taken=[*so_far.taken, *supposed])
        size = _set_size(taken)
        to_size = list(objections_to_size(self.settings, new, schedule, self.protocol, was_set=size is not None))
        yield from to_size or schedule.objections_to(new.resized(size))

    @cached_property
    def _readers(self) -> list[DataReader]:
        return [DataReader(analysis, self.settings, self.protocol) for analysis in self.settings.comparisons.values()]

    @cached_property
    def _counts_events(self) -> bool:
        return self.settings.counts_events(self.protocol)


def _set_size(looks: Sequence[Look]) -> int | None:
    return next((look.resized_to for look in looks if look.resized_to), None)
