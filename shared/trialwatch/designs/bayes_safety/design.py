"""`bayes_safety`: harm when a rate is probably above a limit and, in two steps, probably above the control's."""

from collections.abc import Container, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from trialwatch.conduct.drivers.base import Ruling
from trialwatch.conduct.drivers.scheduled_looks import Rate, ScheduledMemory, ScheduledRule
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Participant, Share, Tally, move
from trialwatch.designs.bayes_normal.design import BayesNormal
from trialwatch.designs.bayes_safety.certain_harm import ComingLook, place_in_line
from trialwatch.designs.bayes_safety.settings import SafetySettings
from trialwatch.protocol.errata import Erratum
from trialwatch.protocol.fields import Scalar
from trialwatch.protocol.problems import Problem
from trialwatch.rules.judgement import Judgement, Table
from trialwatch.rules.looks import CONTROL, TREATED, With
from trialwatch.rules.wording import beside, percent
from trialwatch.stats.beta import Beta, excess_is_likelier_than, fewest_events_to_exceed, probability_of_excess

_AHEAD = "event ahead, rank "
_FROM_LOOK = "=yes from look "
_TABLE_COLUMNS = 12


@dataclass(slots=True, kw_only=True)
class SafetyMemory(ScheduledMemory):
    ranked: int = 0
    warned_of_look: int = 0
    last_look: int | None = None
    events_reviewed: int = 0  # the treated with an event when this rule last had enrolment on hold
    certainty: str | None = None  # the decision that the coming look will fire


class BayesSafety(ScheduledRule[SafetySettings, SafetyMemory]):
    settings_type = SafetySettings
    memory_type = SafetyMemory
    alarming = frozenset({"harm"})
    sized_by = (TREATED,)

    _last_feared: tuple[list[Rate], Rate] | None = None  # found harmless, and so not worth integrating again

    @cached_property
    def prior(self) -> Beta:
        return Beta(*self.settings.prior)

    def judge(self, tally: Tally, look: int) -> Judgement:
        judgement = self._judge(_rate_at(look, TREATED, tally), _rate_at(look, CONTROL, tally))
        if judgement.verdict == "harm" and self._only_reports_at(look):
            return replace(judgement, reason=f"{judgement.reason} At the last look, this is only reported.")
        return judgement

    def observe(self, participant: Participant, record: ParticipantRecord) -> Iterator[Ruling]:
        partner = self._partner
        yield from self._mirror(partner, participant, record) if partner else super().observe(participant, record)
        if record.by_correction and not self.trial.mending:
            self._forget_mistaken_warning()

    def take_erratum(self, erratum: Erratum) -> bool:
        return super().take_erratum(erratum) or (erratum == "certain_harm" and self._new_certainty() is not None)

    def reconsider(self) -> Iterator[Ruling]:
        yield from super().reconsider()
        self._forget_mistaken_warning()

    def reread(self, changed: Container[int]) -> Iterator[Ruling]:
        yield from super().reread(changed)
        self._forget_mistaken_warning()

    def begin_look(self, size: int, *, short: bool) -> None:
        self.memory.certainty = None
        pacemaker = self.trial.rules[self.follows] if self.follows else self
        if short or pacemaker.next_look_at is None:
            self.memory.last_look = self.memory.looks_taken

    def ruling(
        self, judgement: Judgement, look: int | None, *, fired: bool, may_hold: bool = True, replaces: str | None = None
    ) -> Ruling:
        may_hold = may_hold and not self._only_reports_at(look)
        return super().ruling(judgement, look, fired=fired, may_hold=may_hold, replaces=replaces)

    def check_amendment(self, settings: SafetySettings) -> Iterator[Problem]:
        follows = settings.looks.rule if isinstance(settings.looks, With) else None
        if follows != self.follows:
            yield Problem(("looks",), "cannot begin or cease to follow a rule; retire this rule and add a new one")

    def view(self) -> Judgement:
        return self.judge(self.memory.counted, self.memory.looks_taken + 1)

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
        if self._late_outcomes_show_harm():
            yield self._look(self.size(self.memory.counted), short=True)
        yield from self._hold_if_certain()
        coming = self.memory.looks_taken + 1
        if self.memory.warned_of_look < coming and self.memory.last_verdict != "harm" and (warning := self._warning()):
            self.memory.warned_of_look = coming
            yield self.ruling(warning, None, fired=True, may_hold=False)

    def tables(self) -> list[Table]:
        settings, sizes = self.settings, list[int]()
        while len(sizes) < _TABLE_COLUMNS or isinstance(settings.looks, list):
            size = len(sizes) * 5 + 5 if self.follows else settings.size_after(sizes[-1] if sizes else 0)
            if size is None:
                break
            sizes.append(size)
        fewest = [fewest_events_to_exceed(self.prior, size, settings.limit, settings.cutoff) for size in sizes]
        title = f"Fewest with {settings.endpoint} for Pr(rate > {percent(settings.limit)}) to pass {settings.cutoff:g}"
        tables = [
            Table(title, ["treated", *map(str, sizes)], [["events", *("never" if x is None else x for x in fewest)]])
        ]
        if settings.margin is not None:
            second = f"Pr(rate > {settings.control}'s + {percent(settings.margin)}) must pass {settings.cutoff:g} too."
            tables.append(Table(second))
        return tables

    @property
    def _partner(self) -> BayesNormal | None:
        leader = self.trial.rules[self.follows] if self.follows else None
        return leader if isinstance(leader, BayesNormal) and self.settings.mirrors(leader.settings) else None

    def _mirror(self, partner: BayesNormal, participant: Participant, record: ParticipantRecord) -> Iterator[Ruling]:
        """Count the participants in the partner's looks, each with the events that the partner knows of."""
        theirs, taken = participant.shares.get(partner.name) or Share(), self.memory.looks_taken
        group, event_from = self._group_of(record), partner.event_from(participant)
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
            yield from self._check_again(share, counted_before, record)

    def _late_outcomes_show_harm(self) -> bool:
        """After a short last look no planned size may ever be reached, but the rule must not fall silent."""
        memory = self.memory
        if not memory.closed_out or memory.last_verdict == "harm" or not self.wants_short_look():
            return False
        return self._all_is_in() and self._fires(Rate.of(TREATED, memory.counted), Rate.of(CONTROL, memory.counted))

    def _only_reports_at(self, look: int | None) -> bool:
        return self.settings.last_look == "report" and look is not None and look == self.memory.last_look

    def _judge(self, treated: Rate, control: Rate) -> Judgement:
        settings = self.settings
        p_limit = self._posterior(treated).above(settings.limit)
        steps = {f"Pr(rate > {percent(settings.limit)})": p_limit}
        inputs, p_excess = {TREATED: treated.as_json()}, None
        reason = f"{treated} on {settings.treated or 'treatment'}"
        reason += (
            f" in {settings.population} had {settings.endpoint}" if settings.population else f" had {settings.endpoint}"
        )
        if settings.margin is not None:
            p_excess = probability_of_excess(self._posterior(treated), self._posterior(control), settings.margin)
            steps[f"Pr(excess > {percent(settings.margin)})"] = p_excess
            inputs[CONTROL] = control.as_json()
            reason += f", against {control} on {settings.control}"
        said = (
            f"{step} = {beside(p, settings.cutoff)}, {'' if p > settings.cutoff else 'not '}above {settings.cutoff:g}"
            for step, p in steps.items()
        )
        return Judgement(
            verdict="harm" if min(steps.values()) > settings.cutoff else "continue",
            n=treated.n,
            values={"p_limit": p_limit, "p_excess": p_excess},
            reason=f"{reason}. {'; '.join(said)}.",
            inputs=inputs,
            thresholds=settings.model_dump(include={"prior", "limit", "margin", "cutoff"}),
        )

    def _waits_in_line(self, record: ParticipantRecord) -> bool:
        settings = self.settings
        in_turn = settings.action == "hold" and settings.count == "at_window_end" and not self.follows
        return in_turn and not record.followed_up(settings.endpoint)

    def _hold_if_certain(self) -> Iterator[Ruling]:
        memory = self.memory
        if certain := self._new_certainty():
            judgement = self._judge(*certain).after(f"Whatever is reported next, the look at {certain[0].n} will fire")
            ruling = self.ruling(judgement, None, fired=True)
            memory.certainty, memory.warned_of_look = ruling.id, memory.looks_taken + 1
            yield ruling
        elif memory.certainty and (best := self._coming.best_case()) and not self._fires(*best):
            judgement = self._judge(*best).after("The coming look is no longer certain to fire")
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
        if self._posterior(Rate(min(events, size), size)).above(settings.limit) <= settings.cutoff:
            return None  # as nearly always, and this is asked at every event
        best = self._coming.best_case()
        return best if best and self._fires(*best) else None

    @property
    def _coming(self) -> ComingLook:
        return ComingLook(self, self._partner, only_reports_if_last=self.settings.last_look == "report")

    @property
    def _events_seen(self) -> int:
        return Rate.of(f"enrolled {TREATED}", self.memory.watched).events

    @property
    def _is_holding(self) -> bool:
        return any(hold.rule == self.name for hold in self.trial.enrolment.holds)

    def _forget_mistaken_warning(self) -> None:
        """It must not use up the real one."""
        if self.memory.warned_of_look > self.memory.looks_taken and not self._warning():
            self.memory.warned_of_look = self.memory.looks_taken

    def _warning(self) -> Judgement | None:
        """Whether the events already seen would fire a coming look even if no other treated participant had one."""
        seen, control = (Rate.of(f"enrolled {group}", self.memory.watched) for group in (TREATED, CONTROL))
        size = self._coming_size(control) if seen.events else None
        if size is None:
            return None
        feared = [Rate(min(self._events_bound_for(size), size), size), Rate(seen.events, max(size, seen.n))]
        if self._last_feared == (feared, control):
            return None
        for treated in feared:
            if self._fires(treated, control):
                judgement = self._judge(treated, control)
                preamble = f"Early warning: even with no more events, a look at {treated.n} would fire."
                return replace(judgement, reason=f"{preamble} {judgement.reason}")
        self._last_feared = feared, control
        return None

    def _events_bound_for(self, size: int) -> int:
        """The events that will be in a look of this size: those counted, and those of the next in line."""
        watched = self.memory.watched
        gaps = self.memory.ranked - watched.get(f"enrolled {TREATED}", 0) + watched.get(f"lost {TREATED}", 0)
        ranks = (int(cell.removeprefix(_AHEAD)) for cell in watched if cell.startswith(_AHEAD))
        return Rate.of(TREATED, self.memory.counted).events + sum(rank <= size + gaps for rank in ranks)

    def _coming_size(self, control: Rate) -> int | None:
        if not self.follows:
            return self.next_look_at
        leader = self.trial.rules[self.follows]
        if leader.next_look_at is None or isinstance(leader, BayesSafety):
            return leader.next_look_at
        if self.trial.protocol.endpoints[leader.settings.endpoint].type == "time_to_event":
            # Its looks count events, so they take in everyone enrolled by then, and at least half as many treated.
            return max(self.memory.watched.get(f"enrolled {TREATED}", 0), (leader.next_look_at + 1) // 2)
        # The other rule counts both arms. The most treated it could include is the least alarming case.
        controls = max(control.n, leader.memory.counted.get(CONTROL, 0) if self._partner else 0)
        return max(leader.next_look_at - controls, (leader.next_look_at + 1) // 2)

    def _fires(self, treated: Rate, control: Rate) -> bool:
        settings, posterior = self.settings, self._posterior(treated)
        return posterior.above(settings.limit) > settings.cutoff and (
            settings.margin is None
            or excess_is_likelier_than(posterior, self._posterior(control), settings.margin, settings.cutoff)
        )

    def _posterior(self, rate: Rate) -> Beta:
        return self.prior.after(rate.events, rate.n)


def _is_after(look: int, cell: str) -> bool:
    """Whether this cell marks an event that became known only after a look."""
    _, marked, first = cell.partition(_FROM_LOOK)
    return bool(marked) and int(first) > look


def _through(look: int, cells: tuple[str, ...]) -> tuple[str, ...]:
    """A participant's cells as the looks up to this one see them."""
    return cells[:1] if any(_is_after(look, cell) for cell in cells) else cells


def _rate_at(look: int, group: str, tally: Tally) -> Rate:
    rate = Rate.of(group, tally)
    later = sum(count for cell, count in tally.items() if cell.startswith(group) and _is_after(look, cell))
    return Rate(rate.events - later, rate.n)
