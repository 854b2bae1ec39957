"""A group-sequential test (Jennison and Turnbull, 2000): at each look, z is held against that look's bounds."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

from trialwatch.designs.group_sequential.clusters import SITE_SIZES
from trialwatch.designs.group_sequential.data import UNKNOWN, DataReader, Datum
from trialwatch.designs.group_sequential.interim import InterimAnalysis
from trialwatch.designs.group_sequential.schedule import BoundSchedule, LookBounds
from trialwatch.designs.group_sequential.settings import OWN, PER_PROTOCOL, SequentialSettings
from trialwatch.designs.group_sequential.tables import planned_tables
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
        schedule = self._after(look.earlier)
        return schedule.coming_look if look.running else schedule.look_at(look.size, short=look.short)

    def decide(self, data: ByArm[Datum], look: Look) -> Judgement:
        analysis = InterimAnalysis(self.protocol, self._after(look.earlier), look, data)
        return analysis.as_it_stands() if look.running else analysis.at_its_look()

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
        return self._after(taken).objections_to(new)

    def might_object_to(self, new: SequentialSettings, taken: Sequence[Look], *, size: int, closed: bool) -> bool:
        # An unplanned look could have been taken a moment ago. Once enrolment has closed, so could the last.
        supposed = [LookBounds(size, final=closed)] if size or closed else []
        return any(BoundSchedule(self.settings, [*(look.plan for look in taken), *supposed]).objections_to(new))

    def tables(self) -> list[Table]:
        return list(planned_tables(self.settings, self.protocol))

    def benefit_bounds(self) -> Sequence[float]:
        return [stage.upper for stage in self._after([]).stages_from(self.settings.looks[0])]

    def _after(self, looks: Sequence[Look]) -> BoundSchedule:
        return BoundSchedule(self.settings, [look.plan for look in looks])

    @cached_property
    def _readers(self) -> list[DataReader]:
        return [DataReader(analysis, self.settings, self.protocol) for analysis in self.settings.comparisons.values()]

    @cached_property
    def _counts_events(self) -> bool:
        return self.settings.counts_events(self.protocol)
