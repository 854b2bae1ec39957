"""Which arms' treatment a participant has had, and since when. Whatever counts harms as treated goes by this."""

from collections.abc import Callable, Iterator
from copy import copy
from datetime import tzinfo
from typing import Self

from trialwatch.conduct.corrections import Standing
from trialwatch.conduct.saved.treatment_key import UNKNOWN_ARM, TreatmentKey
from trialwatch.protocol.adverse_events.emergence import is_emergent, span_in
from trialwatch.protocol.calendar import Dated, Moment, date_of, is_before
from trialwatch.protocol.events import AdverseEvent, Dosing, Enrolment, Treatment


class ArmsReceived:
    """A later treatment adds an arm, and never takes one away. Only a correction or a retraction does that."""

    def __init__(self, standing: Standing, key: TreatmentKey | None, zone: tzinfo) -> None:
        key, enrolment = key or TreatmentKey(), next(iter(standing.of(Enrolment)), None)
        self.assigned, self._zone = key.arm_of(enrolment), zone
        reported = (key.treatment(it, enrolment) for it in standing.of(Treatment))
        treatments = sorted((it for it in reported if it.arm), key=lambda it: it.occurred_at)
        starts: list[tuple[str | None, Dated]] = [(it.arm, it) for it in treatments]
        starts += ((self.assigned, it) for it in _signs_of_own(standing, key, treatments, zone))
        self.since: dict[str, Dated] = {}  # in the order in which they had them
        for arm, start in sorted(starts, key=lambda it: it[1].occurred_at):
            self.since.setdefault(arm or UNKNOWN_ARM, start)

    def called(self, name_of: Callable[[str], str]) -> Self:
        """With the arms under other names, of which several may be one."""
        renamed = copy(self)
        renamed.assigned, renamed.since = self.assigned and name_of(self.assigned), {}
        for arm, start in self.since.items():
            renamed.since.setdefault(name_of(arm), start)
        return renamed

    def by(self, event: Dated | None = None) -> list[str]:
        """Those that they could have had by its onset, or else their first. With no event, all."""
        onset = event and span_in(event, self._zone)[1]
        had = [
            arm
            for arm, start in self.since.items()
            if onset is None or not is_before(onset, span_in(start, self._zone)[0], self._zone)
        ]
        return had or [*self.since][:1]

    def in_words(self, event: Dated | None = None) -> str | None:
        """For a listing. If nothing known had been received, it is the arm assigned."""
        return " and ".join(sorted({*self.by(event)} - {UNKNOWN_ARM})) or self.assigned

    @property
    def other(self) -> str | None:
        """The last known arm to be added that is not their own."""
        return next((it for it in reversed(self.since) if it not in (self.assigned, UNKNOWN_ARM)), None)


def _signs_of_own(standing: Standing, key: TreatmentKey, treatments: list[Treatment], zone: tzinfo) -> Iterator[Dated]:
    """Times at which they are taken to have had their own arm, though no `treatment` event says so."""
    if (dose := standing.first_dose) is None:
        return
    if not treatments:
        yield dose
        return
    first = treatments[0]
    harms = (it for it in standing.of(AdverseEvent) if is_emergent(it, dose, zone))
    # An enrolment only stands for a dose, and it is ordinary for the treatment to follow it on the same day.
    sooner = is_before(dose, first, zone) if isinstance(dose, Dosing) else date_of(dose, zone) < date_of(first, zone)
    if sooner or any(is_before(span_in(it, zone)[1], first, zone) for it in harms):
        yield dose
    yield from (it for it in map(Moment, key.supplied_at) if not is_before(it, first, zone))
    if first.code:  # a wrong kit is a slip, whereas someone who crosses over to a named arm stays on it
        yield from (it for it in standing.of(Dosing) if date_of(it, zone) > date_of(first, zone))
