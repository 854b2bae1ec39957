"""Looks that go by the number of events. On its own this is what release 0.3.0 did, which had no cut-offs."""

from trialwatch.conduct.drivers.looks.signed_cuts import LookDriver
from trialwatch.conduct.drivers.time_to_event.memory import EVENTS, TimedMemory
from trialwatch.conduct.drivers.time_to_event.timelines import time_to_death
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Share, Tally
from trialwatch.protocol.fields import Scalar


class EventCountingDriver(LookDriver[TimedMemory]):
    memory_type = TimedMemory

    def size(self, tally: Tally) -> int:
        return tally.get(EVENTS, 0)

    def is_ripe(self, record: ParticipantRecord) -> bool:
        return True

    def cells_now(self, group: str, record: ParticipantRecord) -> tuple[str, ...]:
        cells, follow_up = super().cells_now(group, record), record.follow_up(self.settings.endpoint)
        return (*cells, EVENTS) if cells and follow_up and follow_up.event else cells

    def is_news(self, old: tuple[str, ...], new: tuple[str, ...], record: ParticipantRecord) -> bool:
        """Longer follow-up is news."""
        return not record.by_correction or super().is_news(old, new, record)

    def watched_cells(
        self, group: str, value: Scalar | None, share: Share, record: ParticipantRecord
    ) -> tuple[str, ...]:
        """With no value they count already, but the final analysis must still wait for their event."""
        if value is None and time_to_death(record, self.settings.endpoint) is not None:
            return f"enrolled {group}", "censored"
        cells = super().watched_cells(group, value, Share() if value is None else share, record)
        return (*cells, "censored") if self._left_early(value, record) else cells

    def _left_early(self, value: Scalar | None, record: ParticipantRecord) -> bool:
        """Their follow-up is over, with no event and short of the window. Only a forecast asks."""
        if value or (value is None and not record.withdrawn):
            return False
        endpoint, last = self.trial.protocol.timing_of(self.settings.endpoint), record.follow_up(self.settings.endpoint)
        return last is None or endpoint.window is None or last.time < endpoint.opens
