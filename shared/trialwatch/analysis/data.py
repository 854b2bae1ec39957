"""One cut of a trial's data, and who counts in each analysis set."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.saved.treatment_key import UNKNOWN_ARM
from trialwatch.conduct.state import TrialState
from trialwatch.conduct.trial import Trial
from trialwatch.protocol.events import Enrolment
from trialwatch.protocol.factorial import outside
from trialwatch.protocol.laboratory.results import Laboratory
from trialwatch.protocol.model import AnalysisSet, AnalysisSettings, Protocol
from trialwatch.protocol.placebo import PLACEBO, group_of


class Subject(NamedTuple):
    record: ParticipantRecord
    enrolment: Enrolment
    group: str | int  # the arm, or the dose's level, under which this set counts them


@dataclass(frozen=True, slots=True)
class Data:
    protocol: Protocol
    records: Sequence[ParticipantRecord]  # in order of enrolment
    decisions: Sequence[Decision]
    state: TrialState = field(default_factory=TrialState)
    missed: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # by participant: arms added too late for them
    laboratory: Callable[[str], Laboratory] | None = None  # reads one participant's results, if the records lack some
    outsiders: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # by participant: as in `Seat.outside`
    fits: dict[str, Any] = field(default_factory=dict, compare=False)  # kept, as several analyses may read each

    @classmethod
    def of(cls, trial: Trial, decisions: Sequence[Decision]) -> Self:
        missed = {it.id: it.seat.missed for it in trial.roster.everyone() if it.seat.missed}
        outsiders = {it.id: it.seat.outside for it in trial.roster.everyone() if it.seat.outside}
        return cls(trial.protocol, trial.records(), decisions, trial.state, missed, trial.laboratory, outsiders)

    def seen_by(self, settings: AnalysisSettings) -> Self:
        """In a factorial trial, the margin that the analysis names, as a trial of its own."""
        if (margin := (protocol := self.protocol.seen_by(settings)).margin) is None:
            return self
        missed = {it.id: margin.closed_to(it.arm, self.missed[it.id]) for it in self.records if it.id in self.missed}
        records = [it.seen_in(protocol) for it in self.records]
        records = [it for it in records if it.arm != outside(margin.randomisation)]
        state = replace(self.state, census=self.state.census.seen_in(protocol))
        outsiders = {name: it for name, it in self.outsiders.items() if margin.randomisation in it}
        return replace(self, protocol=protocol, records=records, state=state, missed=missed, outsiders=outsiders)

    def subjects(self, settings: AnalysisSettings, *, with_placebo: bool = False) -> list[Subject]:
        """Placebo within cohorts is no dose, so it is left out unless it is asked for."""
        return [
            Subject(record, record.enrolment, group)
            for record in self.records
            if record.enrolment
            and record.belongs_to(settings.population)
            and (group := _group(record, settings.set))
            and (with_placebo or group != PLACEBO or not self.protocol.has_placebo)
        ]


def _group(record: ParticipantRecord, analysis_set: AnalysisSet) -> str | int | None:
    """With no `treatment` event, a participant is taken to have received what was assigned."""
    assigned = record.group
    given = group_of(record.treatment.arm, record.treatment.dose) if record.treatment else assigned
    if analysis_set == "itt":
        return assigned
    if analysis_set == "per_protocol" and (
        record.had_other_treatment or (record.protocol.is_double_blind and record.arms_received.other)
    ):
        return None
    if given == UNKNOWN_ARM:
        return None
    return given if analysis_set == "safety" or given == assigned else None
