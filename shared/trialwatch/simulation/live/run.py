"""One simulated trial in calendar time: sites post to the live engine, and a committee answers its decisions."""

from collections.abc import Collection, Iterable
from datetime import datetime
from heapq import heappop, heappush
from itertools import chain, count

from trialwatch.conduct.drivers.doses.escalations import dose_rules
from trialwatch.conduct.inputs import ActionTaken, Demand, Input
from trialwatch.conduct.outputs import Decision, Finding, Output
from trialwatch.conduct.review import earliest
from trialwatch.conduct.state import TrialState
from trialwatch.conduct.trial import Trial
from trialwatch.protocol.actions import Action
from trialwatch.protocol.events import Enrolment, Event, LabResult, Outcome, Treatment
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput
from trialwatch.simulation.committee import Committee
from trialwatch.simulation.safety.reviews import HaltingReview, Pause, Reviews
from trialwatch.simulation.timing import START

_CLOSE = ActionTaken(Action(action="close", reason="Nobody else will be enrolled."), "dsmb")


class Run:
    def __init__(self, protocol: Protocol, seed: int, heeded: Collection[str], review: HaltingReview) -> None:
        self.trial, self.now = Trial(protocol.for_made_up_data(), TrialState(now=START, seed=str(seed))), START
        self.decisions: list[Decision] = []  # up to the end of the trial
        self.afterwards: list[Decision] = []
        self.stops: list[Decision] = []  # two rules can end a trial on the same report
        self.filled = False  # enrolment was complete before any stop
        self.closed: set[tuple[str, str]] = set()  # each arm or population that was closed, as ("arm", its name)
        self._concluded: set[str] = set()  # the rules that have had their last look
        self.posted: dict[str, tuple[datetime, Event]] = {}  # by id, each with when it was reported
        self.unremarkable: set[str] = set()  # participants whose laboratory results no rule can be moved by
        self._expected: list[tuple[datetime, int, Event]] = []
        self._committee, self._turn = Committee(self.trial, heeded), count()
        self._occasions: dict[tuple[datetime, str | None], int] = {}  # on which there were decisions, numbered
        self.reviews = Reviews(review)

    @property
    def expected(self) -> Iterable[Event]:
        return (event for *_, event in self._expected)

    @property
    def reports(self) -> list[tuple[datetime, Event]]:
        """In order of arrival, with those still to come."""
        return [*self.posted.values(), *((at, event) for at, _, event in sorted(self._expected))]

    @property
    def is_over(self) -> bool:
        """It has been stopped, or neither a participant nor a look is still to come."""
        return bool(self.stops) or (self.filled and len(self._concluded) == len(self.trial.active_rules))

    def expect(self, event: Event, at: datetime) -> None:
        heappush(self._expected, (at, next(self._turn), event))

    def next_at(self) -> datetime | None:
        """When a report will next arrive, or a window or a review end."""
        return self._next_besides(self.trial.next_window_at())

    def _next_besides(self, window_at: datetime | None) -> datetime | None:
        review_at = None if self.stops else self.reviews.ends_at
        return earliest(earliest(window_at, review_at), self._expected[0][0] if self._expected else None)

    def step(self, until: datetime | None = None) -> bool:
        """Let the next thing happen. False if nothing will, by then."""
        window_at = self.trial.next_window_at()
        moment = self._next_besides(window_at)
        if moment is None or (until and moment > until):
            return False
        if moment == window_at:
            self.pass_to(moment)
            return True
        if moment == self.reviews.ends_at and not self.stops:
            self._end_review(moment)
            return True
        visit = [heappop(self._expected)[-1]]
        while self._expected and self._expected[0][0] == moment and self._go_together(visit[-1], self._expected[0][-1]):
            visit.append(heappop(self._expected)[-1])
        if visit[0].occurred_at < moment:
            self.pass_to(moment)
        self.now = moment
        self.post(*visit)
        return True

    def follow_up(self) -> None:
        while not self.is_over and self.step():
            pass

    def run_until(self, moment: datetime) -> None:
        """Or until the trial ends."""
        while not self.stops and self.step(moment):
            pass
        if not self.stops:
            self.pass_to(max(moment, self.now))

    def pass_to(self, moment: datetime) -> None:
        self.now = moment
        self._hear(self.trial.advance_to(moment))

    def post(self, *visit: Event) -> None:
        self.posted.update((event.id, (self.now, event)) for event in visit)
        if isinstance(visit[0], LabResult) and visit[0].participant in self.unremarkable:
            self.pass_to(self.now)  # sparing the engine these saves most of a trial's time
        else:
            self._hear(self.trial.apply_visit(visit))

    def ask_for_a_place(self) -> None:
        if self.trial.awaits_demand:
            self.apply(Demand())

    def close(self) -> None:
        self.apply(_CLOSE)

    def apply(self, entry: Input) -> None:
        self._hear(self.trial.apply(entry, self.now))

    def _end_review(self, moment: datetime) -> None:
        self.pass_to(moment)
        self.reviews.ends_at = None
        for answer in self._committee.after_review():
            self.apply(answer)

    def _go_together(self, first: Event, second: Event) -> bool:
        """Whether the engine may take both in with one review, which saves most of its time."""
        protocol = self.trial.protocol
        if protocol.doses or (first.participant, first.occurred_at) != (second.participant, second.occurred_at):
            return False
        if isinstance(first, Outcome):
            endpoint = protocol.measured[first.endpoint]
            return not endpoint.repeated and endpoint.type != "time_to_event"
        return isinstance(first, Enrolment | Treatment)

    def _hear(self, outputs: list[Output]) -> None:
        decisions = []
        for output in outputs:
            if isinstance(output, Decision):
                decisions.append(output)
                self._note(output)
            elif isinstance(output, Finding) and output.kind == "failure":
                raise InvalidInput(f"a simulated trial could not be conducted. {output.message}")
        if self.stops:
            return
        self.filled = self.trial.state.enrolment.status == "closed"
        for answer in chain(self._committee.endings(), *map(self._committee.answers, decisions)):
            self.apply(answer)
        self._concluded.update(self.trial.state.enrolment.ended_rules)
        self.closed |= {("arm", it) for it in self.trial.state.enrolment.closed_arms}
        self.closed |= {("population", it) for it in self.trial.state.enrolment.closed_populations}
        for rule in dose_rules(self.trial.context):
            if any(it.needs_review for it in rule.sentinels()):
                review = Action(action="review_sentinels", rule=rule.name, reason="The sentinels are cleared.")
                self.apply(ActionTaken(review, rule.settings.sentinel_reviewer))

    def _note(self, decision: Decision) -> None:
        if self.stops and self._occasion(decision) != self._occasion(self.stops[0]):
            self.afterwards.append(decision)
            return
        occasion = self._occasions.setdefault(self._occasion(decision), len(self._occasions))
        if self._committee.has_ended(decision.rule, before=occasion):
            self.afterwards.append(decision)
            return
        self.decisions.append(decision)
        for kind in ("arm", "population"):
            self.closed |= {(kind, it[kind]) for it in decision.effects if it["effect"] == f"close_{kind}"}
        if self._committee.is_final(decision):
            self._concluded.add(decision.rule)
        ends = self._committee.ends_trial(decision, occasion)
        if not ends and decision.holds and self._committee.is_halt(decision):
            self.reviews.begin(Pause(self.trial.state.enrolled, while_enrolling=not self.filled), self.now)
            ends = self.reviews.stopped
        if ends:  # the last open questions can be answered together, and then each has a part in the stop
            latest = {it.rule: it for it in self.decisions if self._committee.is_stopped_by(it.rule)}
            self.stops += [it for it in latest.values() or [decision] if it not in self.stops]

    def _occasion(self, decision: Decision) -> tuple[datetime, str | None]:
        """Many windows end at one midnight. A trial ends with the participant who brought on the decision."""
        return decision.at, decision.caused_by and self.posted[decision.caused_by][1].participant
