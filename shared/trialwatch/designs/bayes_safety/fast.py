"""`bayes_safety`, for many trials."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from trialwatch.designs.bayes_normal.settings import NormalSettings
from trialwatch.designs.bayes_safety.fast_certain_harm import Outlook
from trialwatch.designs.bayes_safety.settings import SafetySettings
from trialwatch.rules.look_settings import LookSettings
from trialwatch.simulation.comparative.allocation import Array
from trialwatch.simulation.comparative.participants import NEVER, Participants, reporting_order
from trialwatch.simulation.comparative.rules.base import MOST_LOOKS_SHOWN, Closure, Course, FastRule
from trialwatch.simulation.comparative.rules.counting import all_in_at, compared, count_by, reached_at, ripe_at
from trialwatch.simulation.comparative.rules.trigger import enrolled_when_fired
from trialwatch.simulation.simulator import Observed, Quantity
from trialwatch.stats.beta import Beta
from trialwatch.stats.beta_arrays import excesses_likelier_than, probabilities_above

HARM = "harm"


@dataclass(frozen=True, slots=True)
class _Evidence:
    """Who is in each group, from when they count, and when their event is seen."""

    treated: Array
    control: Array
    counted_at: Array
    seen_at: Array

    def of(self, trials: Array) -> "_Evidence":
        return _Evidence(self.treated[trials], self.control[trials], self.counted_at[trials], self.seen_at[trials])

    def rate(self, group: Array, moments: Array) -> tuple[Array, Array]:
        event_at = np.maximum(self.counted_at, self.seen_at)
        return count_by(event_at, group, moments), count_by(self.counted_at, group, moments)


class FastSafety(FastRule[SafetySettings]):
    beside_doses = True

    def run(self, people: Participants, leader: Course | None) -> Course:
        evidence = self._evidence(people)
        at, last, shown = (leader.at, leader.is_last, leader.shown) if leader else self._own_looks(people, evidence)
        at = at if leader is None or leader.due_at is None else leader.due_at
        n, p_limit, harm = self._judge(evidence, at)
        certain_at = self._certain_at(people, evidence, at, harm)
        verdict = np.where(harm | (certain_at < NEVER), HARM, "continue")
        return Course(at, n, verdict, {"p_limit": p_limit}, last, shown, certain_at=certain_at)

    def stops_at(self, course: Course) -> Array:
        return super().stops_at(self._acted_on(course))

    def closures(self, course: Course) -> Sequence[Closure]:
        return super().closures(self._acted_on(course))

    def observe(self, course: Course, people: Participants) -> Iterator[Observed]:
        yield enrolled_when_fired(course.first(HARM), people)
        if course.shown == MOST_LOOKS_SHOWN:
            harm = course.gave(HARM)
            later = np.asarray(harm.any(axis=1) & ~harm[:, :MOST_LOOKS_SHOWN].any(axis=1))
            yield Observed(
                Quantity(("fired_later",), f"First fired after look {MOST_LOOKS_SHOWN}", "percent", ""), later
            )
        if self.settings.margin is not None:
            passed = np.asarray((course.values["p_limit"] > self.settings.cutoff).any(axis=1, where=course.at < NEVER))
            passed |= course.first(HARM) < NEVER
            yield Observed(Quantity(("step_one",), "Step one passed at some look", "percent", ""), passed)
        if self.settings.last_look == "report":
            early = self._acted_on(course).first(HARM) < NEVER
            yield Observed(Quantity(("before_last_look",), "Fired before the last look", "percent", ""), early)

    @property
    def assumptions(self) -> Sequence[str]:
        return [
            "Early warnings of `bayes_safety`, which hold nothing, are not simulated: it fires at a look or, if it "
            "holds, as soon as that is certain."
        ]

    def _acted_on(self, course: Course) -> Course:
        only_reported = course.is_last & (self.settings.last_look == "report")
        return replace(course, at=np.where(only_reported, NEVER, course.at))

    def _judge(self, evidence: _Evidence, at: Array) -> tuple[Array, Array, Array]:
        """At each of these moments: how many treated count, Pr(rate > limit), and whether that is harm."""
        settings, prior = self.settings, Beta(*self.settings.prior)
        events, n = evidence.rate(evidence.treated, at)
        p_limit = probabilities_above(prior, events, n, settings.limit)
        harm = (p_limit > settings.cutoff) & (at < NEVER)
        if settings.margin is not None:
            trials = np.flatnonzero(harm.any(axis=1))
            theirs, looks = evidence.of(trials), harm[trials]
            control_events, controls = theirs.rate(theirs.control, at[trials])
            first, second = (events[harm], n[harm]), (control_events[looks], controls[looks])
            harm[harm] = excesses_likelier_than(prior, first, second, settings.margin, settings.cutoff)
        return n, p_limit, harm

    def _certain_at(self, people: Participants, evidence: _Evidence, at: Array, harm: Array) -> Array:
        """[trial, look]. Only the first look that finds harm, or is never taken, can bring the first hold."""
        settings, certain_at = self.settings, np.full(at.shape, NEVER)
        pacemaker = self.protocol.rules[self.follows] if self.follows else settings
        assert isinstance(pacemaker, LookSettings)
        mirrors = isinstance(pacemaker, NormalSettings) and settings.mirrors(pacemaker)
        if settings.action != "hold" or (mirrors and settings.margin is not None):
            return certain_at
        sizes = [pacemaker.size_after(0) or 0]
        while len(sizes) <= at.shape[1]:
            sizes.append((sizes[-1] and pacemaker.size_after(sizes[-1])) or 0)
        doubtful, trials = harm | (at == NEVER), np.arange(len(at))
        look = doubtful.argmax(axis=1)
        planned, is_last = np.take(sizes, look), np.take(sizes, look + 1) == 0

        limit = planned if mirrors or not self.follows else np.full(len(at), people.enrolled_at.shape[1])
        in_turn = settings.count == "at_window_end" and not self.follows
        outlook = Outlook(
            limit=limit[:, None],
            treated=evidence.treated,
            control=evidence.control,
            rivals=people.on(pacemaker.control if isinstance(pacemaker, NormalSettings) else None) & mirrors,
            enrolled_at=people.enrolled_at,
            in_line_until=people.followed_up_at(settings.endpoint) if in_turn else people.enrolled_at,
            known_at=people.known_at(settings.endpoint),
            seen_at=evidence.seen_at,
            counted_at=evidence.counted_at,
        )
        closed_at = np.nextafter(people.closed_at.get(settings.population or "", NEVER), NEVER)
        before = np.minimum(np.minimum(at[trials, look], people.full_at), closed_at)
        since = np.where(doubtful.any(axis=1) & (planned > 0), np.where(look, at[trials, look - 1], 0), NEVER)
        found = outlook.first_certain(settings, since, before)
        if settings.last_look == "report":
            is_short = not self.follows and outlook.size(found[:, None])[:, 0] < planned
            found[is_last | is_short] = NEVER
        certain_at[trials, look] = found
        return certain_at

    def _evidence(self, people: Participants) -> _Evidence:
        settings, leader = self.settings, self.protocol.rules[self.follows] if self.follows else None
        assert leader is None or isinstance(leader, LookSettings)
        known_at = _as_the_leader_sees(people, settings.endpoint, leader)
        onset = np.where(people.value(settings.endpoint), known_at, NEVER)
        if isinstance(leader, NormalSettings) and settings.mirrors(leader):
            counted_at = np.where(people.within(leader.population), ripe_at(people, leader), NEVER)
            onset = np.minimum(onset, people.serious_at) if leader.serious_adverse_events else onset
        else:
            counted_at = np.maximum(ripe_at(people, settings), known_at)
        return _Evidence(*compared(people, settings), counted_at, onset)

    def _own_looks(self, people: Participants, evidence: _Evidence) -> tuple[Array, Array, int]:
        """When each look is taken, whether the rule takes it for its last, and how many looks to report."""
        settings, places = self.settings, people.enrolled_at.shape[1]
        sizes = [0]
        while sizes[-1] < places and (size := settings.size_after(sizes[-1])):
            sizes.append(size)
        sizes = sizes[1:]
        planned_at = reached_at(np.where(evidence.treated, evidence.counted_at, NEVER), sizes)
        all_in = all_in_at(people, settings, evidence.treated | evidence.control, evidence.counted_at)
        unplanned_at = self._unplanned_looks(evidence, planned_at, np.array(sizes), all_in)

        at = np.hstack([planned_at, unplanned_at])
        last = np.arange(at.shape[1]) >= len(sizes) - (settings.size_after(sizes[-1]) is None)
        columns = len(sizes) + 1  # with a short look; only late harm can call for more
        order = np.argsort(at, axis=1, kind="stable")[:, : np.count_nonzero(at < NEVER, axis=1).max(initial=columns)]
        return np.take_along_axis(at, order, axis=1), last[order], min(columns, MOST_LOOKS_SHOWN)

    def _unplanned_looks(self, evidence: _Evidence, planned_at: Array, sizes: Array, all_in: Array) -> Array:
        """[trial, look]: the short look once all is in, and then any at which outcomes that came later show harm."""
        members = evidence.treated | evidence.control
        late_at = np.where(members & (evidence.counted_at > all_in[:, None]), evidence.counted_at, NEVER)
        most_late = np.count_nonzero(late_at < NEVER, axis=1).max(initial=0)
        chances = np.hstack([all_in[:, None], np.sort(late_at, axis=1)[:, :most_late]])
        chances[chances >= planned_at[:, -1:]] = NEVER
        n, _, harm = self._judge(evidence, chances)
        planned_size = np.append(0, sizes)[sizes.searchsorted(n, side="right")]

        taken = np.zeros(chances.shape, bool)
        closed_out, alarmed = np.zeros((2, len(chances)), bool)
        reached = np.zeros(len(chances), np.intp)
        for step in range(chances.shape[1]):
            # A planned look that falls among these moments changes the verdict that stands.
            alarmed = np.where(planned_size[:, step] > reached, harm[:, step], alarmed)
            reached = np.maximum(reached, planned_size[:, step])
            looks = (chances[:, step] < NEVER) & (n[:, step] > reached) & (~closed_out | (harm[:, step] & ~alarmed))
            taken[:, step], closed_out = looks, closed_out | looks
            reached, alarmed = np.where(looks, n[:, step], reached), np.where(looks, harm[:, step], alarmed)
        return np.where(taken, chances, NEVER)


def _as_the_leader_sees(people: Participants, endpoint: str, leader: LookSettings | None) -> Array:
    """When outcomes become known. Of two reported at one moment, the first may bring a look that misses the second."""
    known_at = people.known_at(endpoint)
    if leader is None:
        return known_at
    own, theirs = (
        max(map(reporting_order(people).index, people.protocol.sources_of(it))) for it in (endpoint, leader.endpoint)
    )
    comes_second = (people.known_at(leader.endpoint) < known_at) | (theirs < own)
    return np.where(comes_second & (ripe_at(people, leader) == known_at), np.nextafter(known_at, NEVER), known_at)
