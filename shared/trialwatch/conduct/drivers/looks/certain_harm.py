"""The least harm that a safety rule's coming look can show, whatever is still to be reported.

Later data are outcomes, withdrawals and enrolments from now on. They are not corrections.
"""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from trialwatch.conduct.drivers.looks.harm_counts import HarmCounter, rate_of
from trialwatch.conduct.roster import Tally
from trialwatch.protocol.fields import Scalar
from trialwatch.rules.look_settings import CONTROL, TREATED
from trialwatch.stats.boin import Rate

_IN_LINE = "in line "
_YES, _NO, _UNKNOWN = "event", "none", "unknown"
_EXACT_PLACES = 100


def place_in_line(group: str, value: Scalar | None, opens_at: datetime, order: int, watched: Tally) -> str:
    """The cell of someone who cannot count until their window opens. Cells sort in the order in which they will."""
    state = _UNKNOWN if value is None else _YES if value else _NO
    if not value and len(watched) >= _EXACT_PLACES:
        # To keep a rule's memory small, they share a cell a little further forward. That can only put off a hold.
        opens_at, order = opens_at.replace(minute=0, second=0, microsecond=0), 1 << order.bit_length() - 1
        state = _UNKNOWN
    return f"{_IN_LINE}{opens_at:%Y%m%d%H%M%S%f} {order:09d} {group} {state}"


@dataclass(frozen=True, slots=True)
class ComingLook:
    rule: HarmCounter[Any]

    def most_treated(self) -> int | None:
        """None if the look can hold nothing, or if another rule's pace leaves any number possible."""
        rule = self.rule
        pacemaker = rule.leader
        if (planned := pacemaker.next_look_at) is None or rule.enrolment_is_over:
            return None
        limits = [] if self._room is None else [self._enrolled(TREATED) + self._room]
        if partner := rule.partner:
            limits.append(planned - partner.memory.counted.get(CONTROL, 0))
        elif not rule.follows:
            limits.append(planned)
        size = min(limits, default=None)
        is_last = pacemaker.size_after(planned) is None or (not rule.follows and size != planned)
        return None if is_last and not rule.design.acts_at_final_analysis else size

    def best_case(self) -> tuple[Rate, Rate] | None:
        """The treated and the controls at their least alarming, if anything bounds that."""
        if not (size := self.most_treated()):
            return None
        treated, control = self._walk_the_line(size)
        if CONTROL not in self.rule.arm_of:
            return treated, Rate(0, 0)
        # In a partner's look, even the controls who already count may yet have an event.
        return (treated, control) if control and not self.rule.partner else None

    def _walk_the_line(self, size: int) -> tuple[Rate, Rate | None]:
        """The treated in a look of this size, and the controls: None if any number of them might yet count."""
        counted, watched = self.rule.memory.counted, self.rule.memory.watched
        treated, control = rate_of(TREATED, counted), rate_of(CONTROL, counted)
        line = sorted((*cell.split()[2:], n) for cell, n in watched.items() if cell.startswith(_IN_LINE))
        # Whoever is neither counted nor in line may count at any moment.
        unplaced = {it: self._enrolled(it) - counted.get(it, 0) for it in (TREATED, CONTROL)}
        for *_, group, _, n in line:
            unplaced[group] -= n
        events, harmed, spared = treated.events, unplaced[CONTROL], 0
        lacking = size - treated.n  # until the look has surely been taken
        free = lacking - unplaced[TREATED]  # until it may have been
        for *_, group, state, n in line:
            if group == TREATED:
                events += n if state == _YES and free > 0 else 0
                free, lacking = free - n, lacking - (0 if state == _UNKNOWN else n)
            elif state != _NO:
                harmed += n
            elif free > 0:
                spared += n
            if lacking <= 0:
                break
        else:
            if self._room is None:
                return Rate(events, size), None
            harmed += self._room
        return Rate(events, size), Rate(control.events + harmed, control.n + harmed + spared)

    @property
    def _room(self) -> int | None:
        most = self.rule.trial.protocol.max_participants
        return None if most is None else most - self.rule.trial.state.enrolled

    def _enrolled(self, group: str) -> int:
        return rate_of(f"enrolled {group}", self.rule.memory.watched).n
