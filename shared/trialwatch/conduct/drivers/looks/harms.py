"""Warns of harm between the looks of a `HarmDesign`, and holds enrolment once the coming look is certain to fire."""

from collections import deque
from collections.abc import Container, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Self

from trialwatch.conduct.drivers.base import Ruling
from trialwatch.conduct.drivers.looks.certain_harm import ComingLook, place_in_line
from trialwatch.conduct.drivers.looks.harm_counts import HarmCounter, rate_of
from trialwatch.conduct.drivers.looks.memory import LookMemory
from trialwatch.conduct.drivers.parts import Part, Reach
from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Look as LookRecord
from trialwatch.conduct.roster import Participant, Share, Tally, move
from trialwatch.protocol.errata import Erratum
from trialwatch.protocol.fields import Scalar
from trialwatch.rules.judgement import Judgement
from trialwatch.rules.look_settings import CONTROL, TREATED
from trialwatch.stats.boin import Rate

_CERTAIN, _NO_LONGER = "Whatever is reported next, the look at", "The coming look is no longer certain to fire"
_EARLY = "Early warning: even with no more events, a look at"
SUPPOSING = _CERTAIN, _NO_LONGER, _EARLY  # a reason with one of these gives counts that have not been seen
_AHEAD = "event ahead, rank "
_WATCHED = 0  # the place of everyone enrolled on the rule's arms; its looks count from 1
_WARNING = (
    "A warning counts the events seen so far against the size of the next analysis. So everyone then enrolled on the "
    "rule's arms is listed, with or without an outcome, and the list need not be the size that the warning assumed."
)


@dataclass(slots=True, kw_only=True)
class HarmMemory(LookMemory):
    ranked: int = 0
    warned_of_look: int = 0
    events_reviewed: int = 0  # the treated with an event when this rule last had enrolment on hold
    certainty: str | None = None  # the decision that the coming look will fire


class HarmDriver(HarmCounter[HarmMemory]):
    memory_type = HarmMemory

    _last_feared: tuple[list[Rate], Rate] | None = None  # found harmless, and so not worth integrating again
    _weighed: object = None  # the grounds when it last looked ahead, unless its tallies have changed since

    @property
    def next_look_at(self) -> int | None:
        """Even after a final analysis that was short, since late outcomes may yet reach a planned size."""
        return self.settings.size_after(self.memory.reached)

    @property
    def _own_part_has_closed(self) -> bool:
        """It spends no alpha, so a closed arm's last look need not wait to see whether the arm is reopened."""
        return super()._own_part_has_closed or bool(self.closed_subjects)

    def observe(self, participant: Participant, record: ParticipantRecord) -> Iterator[Ruling]:
        before = self._cells_of(participant)
        yield from super().observe(participant, record)
        if self._cells_of(participant) != before:
            self._weighed = None
        if record.by_correction and not self.trial.mending:
            self._forget_mistaken_warning()

    def take_erratum(self, erratum: Erratum) -> bool:
        return super().take_erratum(erratum) or (erratum == "certain_harm" and self._new_certainty() is not None)

    def reread(self, changed: Container[int]) -> Iterator[Ruling]:
        yield from super().reread(changed)
        self._forget_mistaken_warning()

    def fix_look(self, size: int, *, short: bool, tally: Tally | None = None) -> tuple[LookRecord, int, Judgement]:
        self.memory.certainty = None
        return super().fix_look(size, short=short, tally=tally)

    def ruling(
        self, judgement: Judgement, look: int | None, *, fired: bool, may_hold: bool = True, replaces: str | None = None
    ) -> Ruling:
        if look and self.is_final(look) and not self.design.acts_at_final_analysis:
            may_hold = False
        return super().ruling(judgement, look, fired=fired, may_hold=may_hold, replaces=replaces)

    def watched_cells(
        self, group: str, value: Scalar | None, share: Share, record: ParticipantRecord
    ) -> tuple[str, ...]:
        cells = super().watched_cells(group, value, share, record)
        if group == TREATED and share.rank is None:
            share.rank = self.memory.ranked = self.memory.ranked + 1
        if self._waits_in_line(record):
            turn = record.window(self.settings.endpoint).opens_at, self.trial.participant(record.participant).order
            cells = *cells, place_in_line(group, value, *turn, self.memory.watched)
        if not value:
            return cells
        ahead = (f"{_AHEAD}{share.rank}",) if group == TREATED and not share.counted else ()
        return *cells, f"enrolled {group}=yes", *ahead

    def conclude(self) -> Iterator[Ruling]:
        yield from super().conclude()
        if not self.memory.undecided and self._late_outcomes_show_harm():
            yield from self.take_or_defer(self.size(self.memory.counted), short=True)
        if (grounds := self._grounds()) != self._weighed:
            yield from self._warn()
            self._weighed = grounds

    def take_late_arms(self, earliest: Participant) -> Iterator[Ruling]:
        """A look keeps its participants, but harm must not be missed because an arm was then unknown or wrong."""
        if self.partner or self._showed_harm or not self._past:
            return
        for number, tally, last in self._looks_in_order_of_enrolment():
            if _turn_of(last) < _turn_of(earliest) or self.stops(self.taken(number).verdict):
                continue
            judgement = self.at_look(number).judge(tally, number, self.look(number))
            if self.stops(judgement.verdict):
                preamble = f"Had the arms been as the code list now gives them, analysis {number} would have fired"
                may_hold = self.design.acts_at_final_analysis or not self.is_final(number)
                yield self.ruling(judgement.after(preamble), None, fired=True, may_hold=may_hold)
                return

    def places_of(self, share: Share) -> list[int]:
        return [_WATCHED, *super().places_of(share)]

    def reach_of(self, decision: Decision) -> Reach:
        if decision.look:
            return super().reach_of(decision)
        return Reach(range(_WATCHED, _WATCHED + 1), caveat=_WARNING, is_warning=True)

    def part_in(
        self, decision: Decision, place: int, share: Share, record: ParticipantRecord, alone: Self
    ) -> Part | None:
        """It may take an adverse event for the endpoint, with no outcome reported."""
        endpoint, cells = self.settings.endpoint, share.counted if decision.look else share.watched
        had_it = any(cell.endswith("=yes") for cell in cells) or (False if decision.look else record.value(endpoint))
        return Part(record.arm, record.dose, {endpoint: had_it}) if cells else None

    def _looks_in_order_of_enrolment(self) -> Iterator[tuple[int, Tally, Participant]]:
        """Each past look, filled afresh to its size, and the last participant in it. It reads the whole trial."""
        waiting, tally = deque(self._past), Tally()
        for participant in sorted((it for it in self.trial.roster.everyone() if it.enrolled), key=_turn_of):
            move(tally, (), participant.shares.get(self.name, Share()).counted)
            while waiting and self.size(tally) >= self.taken(waiting[0]).size:
                yield waiting.popleft(), tally, participant

    def _cells_of(self, participant: Participant) -> object:
        share = participant.shares.get(self.name)
        return share and (share.counted, share.watched)

    def _warn(self) -> Iterator[Ruling]:
        yield from self._hold_if_certain()
        coming = self.memory.looks_taken + 1
        if self.memory.warned_of_look < coming and not self._showed_harm and (warning := self._warning()):
            self.memory.warned_of_look = coming
            yield self.ruling(warning, None, fired=True, may_hold=False)

    def _grounds(self) -> object:
        """All that a warning or a certain harm goes by, apart from this rule's own tallies."""
        memory, leader, trial = self.memory, self.leader, self.trial
        own = memory.decisions, memory.warned_of_look, memory.events_reviewed, self._is_holding
        coming = leader.next_look_at, leader.memory.counted.get(CONTROL), trial.state.enrolled, self.enrolment_is_over
        return own, coming, trial.protocol.lacks("certain_harm")

    def _late_outcomes_show_harm(self) -> bool:
        """After a short last look no planned size may ever be reached, but the rule must not fall silent."""
        memory = self.memory
        if not memory.closed_out or self._showed_harm or not self.wants_short_look():
            return False
        return self.all_is_in() and self.design.fires(
            rate_of(TREATED, memory.counted), rate_of(CONTROL, memory.counted)
        )

    def _waits_in_line(self, record: ParticipantRecord) -> bool:
        settings = self.settings
        in_turn = settings.action == "hold" and settings.count == "at_window_end" and not self.follows
        return in_turn and not record.followed_up(settings.endpoint)

    def _hold_if_certain(self) -> Iterator[Ruling]:
        memory = self.memory
        if certain := self._new_certainty():
            judgement = self.design.compare(*certain).after(f"{_CERTAIN} {certain[0].n} will fire")
            ruling = self.ruling(judgement, None, fired=True)
            memory.certainty, memory.warned_of_look = ruling.id, memory.looks_taken + 1
            yield ruling
        elif memory.certainty and (best := self._coming.best_case()) and not self.design.fires(*best):
            judgement = self.design.compare(*best).after(_NO_LONGER)
            mistaken, memory.certainty = memory.certainty, None
            yield self.ruling(judgement, None, fired=True, may_hold=False, replaces=mistaken)
        if self._is_holding or self._events_seen < memory.events_reviewed:
            memory.events_reviewed = self._events_seen

    def _new_certainty(self) -> tuple[Rate, Rate] | None:
        """A hold that has been lifted does not come back for the very events that were reviewed."""
        settings, events = self.settings, self._events_seen
        if settings.action != "hold" or self.trial.protocol.lacks("certain_harm"):
            return None
        if events <= self.memory.events_reviewed or self._is_holding or not (size := self._coming.most_treated()):
            return None
        if not self.design.may_fire(Rate(min(events, size), size)):
            return None  # as nearly always, and this is asked at every event
        best = self._coming.best_case()
        return best if best and self.design.fires(*best) else None

    @property
    def _coming(self) -> ComingLook:
        return ComingLook(self)

    @property
    def _events_seen(self) -> int:
        return rate_of(f"enrolled {TREATED}", self.memory.watched).events

    @property
    def _showed_harm(self) -> bool:
        return self.stops(self.memory.last_verdict)

    @property
    def _is_holding(self) -> bool:
        return any(hold.rule == self.name for hold in self.trial.enrolment.holds)

    def _forget_mistaken_warning(self) -> None:
        """It must not use up the real one."""
        if self.memory.warned_of_look > self.memory.looks_taken and not self._warning():
            self.memory.warned_of_look = self.memory.looks_taken

    def _warning(self) -> Judgement | None:
        """Whether the events already seen would fire a coming look even if no other treated participant had one."""
        seen, control = (rate_of(f"enrolled {group}", self.memory.watched) for group in (TREATED, CONTROL))
        size = self._coming_size(control) if seen.events else None
        if size is None:
            return None
        feared = [Rate(min(self._events_bound_for(size), size), size), Rate(seen.events, max(size, seen.n))]
        if self._last_feared == (feared, control):
            return None
        for treated in feared:
            if self.design.fires(treated, control):
                judgement = self.design.compare(treated, control)
                preamble = f"{_EARLY} {treated.n} would fire."
                return replace(judgement, reason=f"{preamble} {judgement.reason}")
        self._last_feared = feared, control
        return None

    def _events_bound_for(self, size: int) -> int:
        """The events that will be in a look of this size: those counted, and those of the next in line."""
        watched = self.memory.watched
        gaps = self.memory.ranked - watched.get(f"enrolled {TREATED}", 0) + watched.get(f"lost {TREATED}", 0)
        ranks = (int(cell.removeprefix(_AHEAD)) for cell in watched if cell.startswith(_AHEAD))
        return rate_of(TREATED, self.memory.counted).events + sum(rank <= size + gaps for rank in ranks)

    def _coming_size(self, control: Rate) -> int | None:
        if not self.follows:
            return self.next_look_at
        leader = self.leader
        if leader.next_look_at is None or isinstance(leader, HarmDriver):
            return leader.next_look_at
        if self.trial.protocol.endpoints[leader.settings.endpoint].type == "time_to_event":
            # Its looks count events, so they take in everyone enrolled by then, and at least half as many treated.
            return max(self.memory.watched.get(f"enrolled {TREATED}", 0), (leader.next_look_at + 1) // 2)
        # The other rule counts both arms. The most treated it could include is the least alarming case.
        controls = max(control.n, leader.memory.counted.get(CONTROL, 0) if self.partner else 0)
        return max(leader.next_look_at - controls, (leader.next_look_at + 1) // 2)


def _turn_of(participant: Participant) -> tuple[datetime, int]:
    assert participant.enrolled_at
    return participant.enrolled_at, participant.order
