"""Counts one harm by arm for a `HarmDesign`: on its own, or as the rule that it follows has counted it."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from trialwatch.conduct.drivers.base import Ruling
from trialwatch.conduct.drivers.looks.adjusting import AdjustingDriver
from trialwatch.conduct.drivers.looks.memory import M
from trialwatch.conduct.drivers.looks.signed_cuts import LookDriver
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Participant, Share, Tally, move
from trialwatch.rules.design import ByArm
from trialwatch.rules.harms import HarmDesign
from trialwatch.rules.look_settings import TREATED
from trialwatch.stats.boin import Rate

_FROM_LOOK = "=yes from look "


class HarmCounter(LookDriver[M]):
    """A participant is a few named cells in a tally: "treated", and "treated=yes" if they had the event."""

    design: HarmDesign[Any]

    @cached_property
    def repeated(self) -> set[str]:
        """None, because a harm at any visit belongs in every look that counted the participant."""
        return set()

    @property
    def partner(self) -> AdjustingDriver | None:
        """The rule whose participants it counts, if not its own."""
        leader = self.leader
        return leader if isinstance(leader, AdjustingDriver) and self.design.mirrors(leader.settings) else None

    @property
    def leaves_out_later_events(self) -> bool:
        return isinstance(self.leader, AdjustingDriver) and self.leader.leaves_out_later_events

    @property
    def unit(self) -> str:
        return "treated participants"

    def size(self, tally: Tally) -> int:
        return tally.get(TREATED, 0)

    def is_ripe(self, record: ParticipantRecord) -> bool:
        """With a partner, nobody counts of their own accord."""
        return not self.partner and super().is_ripe(record)

    def cells_now(self, group: str, record: ParticipantRecord) -> tuple[str, ...]:
        had_it = self.design.observe(record) if self.is_ripe(record) else None
        return () if had_it is None else (group, f"{group}=yes") if had_it else (group,)

    def data(self, tally: Tally, look: int) -> ByArm[bool]:
        rates = {arm: _rate_at(look, group, tally) for group, arm in self.arm_of.items()}
        return {arm: Counter({True: it.events, False: it.n - it.events}) for arm, it in rates.items()}

    def observe(self, participant: Participant, record: ParticipantRecord) -> Iterator[Ruling]:
        partner = self.partner
        return self._mirror(partner, participant, record) if partner else super().observe(participant, record)

    def _mirror(
        self, partner: AdjustingDriver, participant: Participant, record: ParticipantRecord
    ) -> Iterator[Ruling]:
        """Count the participants in the partner's looks, each with the events that the partner knows of."""
        theirs, taken = participant.shares.get(partner.name) or Share(), self.memory.looks_taken
        group, event_from = self.group_of(record), partner.event_from(participant)
        share = participant.shares.setdefault(self.name, Share())
        counted_before, watched_before = share.counted, share.watched
        share.first_look, share.counted = theirs.first_look, ()
        if group and theirs.counted:
            share.counted = (group, f"{group}=yes", f"{group}{_FROM_LOOK}{event_from}") if event_from else (group,)
        share.watched = self.watched_cells(group, True if event_from else None, share, record) if group else ()
        move(self.memory.watched, watched_before, share.watched)
        move(self.memory.counted, counted_before, share.counted)
        if share.counted == counted_before or (share.first_look or 1) > taken:
            return
        if _through(taken, share.counted) == _through(taken, counted_before):
            share.earlier.setdefault(taken, counted_before)
        else:
            yield from self.check_again(share, counted_before, record)


def rate_of(group: str, tally: Tally) -> Rate:
    return Rate(tally.get(f"{group}=yes", 0), tally.get(group, 0))


def _is_after(look: int, cell: str) -> bool:
    """Whether this cell marks an event that became known only after a look."""
    _, marked, first = cell.partition(_FROM_LOOK)
    return bool(marked) and int(first) > look


def _through(look: int, cells: tuple[str, ...]) -> tuple[str, ...]:
    """A participant's cells as the looks up to this one see them."""
    return cells[:1] if any(_is_after(look, cell) for cell in cells) else cells


def _rate_at(look: int, group: str, tally: Tally) -> Rate:
    rate = rate_of(group, tally)
    later = sum(count for cell, count in tally.items() if cell.startswith(group) and _is_after(look, cell))
    return Rate(rate.events - later, rate.n)
