"""Those who are not enrolled, perhaps because an id is mistyped, and whose data would meet some criteria."""

from dataclasses import dataclass, field

from trialwatch.conduct.criteria.before_dosing import at_any_time
from trialwatch.conduct.outputs import Notice
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.protocol.criteria.conditions import SafetyCriteria
from trialwatch.protocol.events import Screening
from trialwatch.protocol.laboratory.results import meets_by_itself
from trialwatch.protocol.text import some_of


def may_be_a_case(record: ParticipantRecord, criteria: SafetyCriteria, *, allocated: bool) -> bool:
    """With neither an enrolment nor a dose, it cannot be told whether anything followed treatment.

    An abnormal result is ordinary at screening, but not after an allocation, or under an id that may be mistyped.
    """
    if record.treated:
        return bool(record.occurrences(criteria))
    screening = next(reversed(record.standing.of(Screening)), None)
    results = () if screening and not allocated else record.standing.results
    if any(meets_by_itself(condition, it) for condition in criteria.laboratory for it in results):
        return True
    if not record.adverse_events or (screening and not screening.goes_on):
        return False
    untimed = SafetyCriteria.model_construct(adverse_event=list(map(at_any_time, criteria.adverse_event)))
    return bool(record.occurrences(untimed))


@dataclass(slots=True)
class Unenrolled:
    """Those who may be cases of a derived endpoint."""

    endpoints: dict[str, list[str]] = field(default_factory=dict)  # by participant
    untold: list[str] = field(default_factory=list)

    def note(self, record: ParticipantRecord, *, allocated: bool) -> None:
        before = self.endpoints.pop(record.id, [])
        derivations = () if record.enrolment else record.protocol.derivations.items()
        if met := [name for name, it in derivations if may_be_a_case(record, it, allocated=allocated)]:
            self.endpoints[record.id] = met
            self.untold += [record.id] if set(met) - set(before) else []

    def caveat(self, endpoint: str) -> str:
        names = sorted(name for name, met in self.endpoints.items() if endpoint in met)
        if not names:
            return ""
        return (
            f"Endpoint {endpoint} may be missing a case. Its criteria are met under an id that is not enrolled, "
            f"and so is not counted: {some_of(names)}."
        )

    def alerts(self) -> list[Notice]:
        untold, self.untold = self.untold, []
        endpoints = sorted({it for name in untold for it in self.endpoints.get(name, ())})
        return [
            Notice("uncounted_case", "routine", ("safety_monitor", "data_manager"), self.caveat(it)) for it in endpoints
        ]
