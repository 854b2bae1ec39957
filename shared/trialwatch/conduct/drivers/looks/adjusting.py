"""Keeps, for an `AdjustedDesign`, the first look in which each participant's adverse outcome counts."""

import json
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from trialwatch.conduct.drivers.base import Ruling
from trialwatch.conduct.drivers.looks.memory import LookMemory
from trialwatch.conduct.drivers.looks.signed_cuts import LookDriver
from trialwatch.conduct.drivers.observations import adapter_for
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Participant, Share, Tally
from trialwatch.protocol.adverse_events.seriousness import counts_as_serious
from trialwatch.rules.adjusted import AdjustedDesign
from trialwatch.rules.design import ByArm


class AdjustingDriver(LookDriver[LookMemory]):
    """An observation's cell ends with the first look that has the event, or with null."""

    design: AdjustedDesign[Any, Any]
    news_reopens_unsigned = False

    @property
    def leaves_out_later_events(self) -> bool:
        return self.design.adjusts_for is not None

    def event_from(self, participant: Participant | None) -> int | None:
        share = participant.shares.get(self._event_key) if participant else None
        return share.first_look if share else None

    def observe(self, participant: Participant, record: ParticipantRecord) -> Iterator[Ruling]:
        self._note_event(participant, record)
        yield from super().observe(participant, record)

    def cells_now(self, group: str, record: ParticipantRecord) -> tuple[str, ...]:
        if not (cells := super().cells_now(group, record)):
            return ()
        event_from = self.event_from(self.trial.roster.get(record.participant))
        return group, *(json.dumps([*json.loads(cell), event_from]) for cell in cells[1:])

    def data(self, tally: Tally, look: int) -> ByArm[Any]:
        data: dict[str, Counter[Any]] = {arm: Counter() for arm in self.arm_of.values()}
        for cell in sorted(tally.keys() - self.arm_of.keys()):  # a fixed order, so that rounding repeats exactly
            arm, written, event_from = _through(look, cell)
            observation = adapter_for(self.design.observation_type).validate_python(written)
            data[arm][self.design.with_event(observation) if event_from else observation] += tally[cell]
        return data

    def deciding(self, cells: tuple[str, ...]) -> list[str]:
        return [json.dumps(_through(self.memory.looks_taken, cell)) for cell in cells[1:]]

    def is_news(self, old: tuple[str, ...], new: tuple[str, ...], record: ParticipantRecord) -> bool:
        return self.deciding(old) == self.deciding(new) or super().is_news(old, new, record)

    @property
    def _event_key(self) -> str:
        return f"{self.name} event"  # no rule's name has a space

    def _note_event(self, participant: Participant, record: ParticipantRecord) -> None:
        """A new report counts in the looks not yet final, and a correction in all; but never before the onset."""
        onset, known_from, coming = self._onset(record), self.event_from(participant), self.memory.looks_taken + 1
        if onset is None:
            participant.shares.pop(self._event_key, None)
        elif record.by_correction or known_from is None:
            first_open = (known_from or 1) if record.by_correction else self.awaiting_cut or coming
            first_after_onset = bisect_left(range(coming), onset, lo=self.memory.missed + 1, key=self.time_of)
            participant.shares[self._event_key] = Share(first_look=max(first_open, first_after_onset))

    def _onset(self, record: ParticipantRecord) -> datetime | None:
        outcome, onsets = self.design.adjusts_for, []
        if outcome and record.value(outcome.endpoint):
            onsets.append(record.readings[self.trial.protocol.source_of(outcome.endpoint)].report.occurred_at)
        if outcome and outcome.serious_adverse_events:
            onsets += [it.occurred_at for it in record.adverse_events if counts_as_serious(it, record.protocol)]
        return min(onsets, default=None)


def _through(look: int, cell: str) -> tuple[str, Any, int | None]:
    """The cell as the looks up to this one see it."""
    arm, observation, event_from = json.loads(cell)
    return arm, observation, event_from if event_from and event_from <= look else None
