"""Plays a test trial from the first enrolment to the lock, with sites that make mistakes and a committee that acts."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from heapq import heappop, heappush
from itertools import count
from random import Random
from typing import Any

from trialwatch.conduct.actions import check_action
from trialwatch.conduct.enrolment import NotPermitted, Refused
from trialwatch.conduct.inputs import ActionTaken, Demand, Seed, Tick
from trialwatch.conduct.state import BEFORE_ANYTHING
from trialwatch.protocol.actions import Action, AllocationRequest, Verb
from trialwatch.protocol.events import Enrolment, Event, Retraction, Treatment, Withdrawal
from trialwatch.protocol.model import Protocol
from trialwatch.testing.participants import SITES, Given, Invented, correction_to, mistyped
from trialwatch.testing.run import Run

_MISHAPS = ("mistyped", "retracted", "repeated", "late", "lost", "withdrawn", "crossed over")
_MISHAP_RATE = 0.15  # of events


class Play:
    def __init__(self, protocol: Protocol, people: Invented | Given, seed: int, *, tidy: bool) -> None:
        self._protocol, self._people, self._tidy, self._draw = protocol, people, tidy, Random(seed)
        self._run, self._now = Run(protocol, seed=seed), BEFORE_ANYTHING
        self._post: list[tuple[datetime, int, Event]] = []  # what the sites have yet to send, and when they will
        self._order = count()

    def until_the_lock(self, places: int) -> Run:
        enrolled = 0
        for arrival in self._people.arrivals():
            if not self._run.steps:
                self._open(arrival.occurred_at)
            self._send_until(arrival.occurred_at)
            if enrolled == places or self._run.trial.state.enrolment.status == "closed":
                break
            self._meet()
            with suppress(Refused):
                self._enrol(self._placed(arrival))
                enrolled += 1
            if not self._tidy and self._draw.random() < 2 / places:
                self._intervene()
        self._finish()
        return self._run

    def _open(self, at: datetime) -> None:
        self._now = at
        self._run.apply(Seed("conformance"), at)
        for site in SITES if self._protocol.activate_sites else ():
            self._act("activate_site", site=site)

    def _placed(self, arrival: Enrolment) -> Enrolment:
        """The author's events keep their arms and doses. Invented participants are given theirs by the trial."""
        trial, protocol = self._run.trial, self._protocol
        if isinstance(self._people, Given):
            return arrival
        self._wait_until(arrival.occurred_at)
        if not (protocol.allocation or protocol.doses):
            if trial.state.enrolment.status != "open":
                raise Refused
            return arrival
        if trial.awaits_demand:
            self._run.apply(Demand(), self._now)
        request = AllocationRequest(participant=arrival.participant, site=arrival.site, baseline=arrival.baseline)
        allocation, _ = trial.admission.answer(request)
        self._run.apply(allocation, self._now)
        return replace(arrival, arm=allocation.arm, dose=allocation.dose)

    def _enrol(self, enrolment: Enrolment) -> None:
        events = [enrolment, *self._people.follow_up(enrolment)]
        span = max(max(it.occurred_at for it in events) - enrolment.occurred_at, timedelta(days=1))
        for event in events:
            untidy = not self._tidy and event.corrects is None and self._draw.random() < _MISHAP_RATE
            for delay, sent in self._mishap(event, enrolment) if untidy else [(0, event)]:
                heappush(self._post, (sent.occurred_at + delay * span, next(self._order), sent))
        self._send_until(self._now)

    def _mishap(self, event: Event, enrolment: Enrolment) -> Iterator[tuple[float, Event]]:
        """What is sent in place of the event, each with its delay as a share of the follow-up."""
        draw, delay = self._draw, self._draw.uniform(0.1, 4)
        about: dict[str, Any] = {
            "id": f"{event.id}-2",
            "participant": event.participant,
            "occurred_at": event.occurred_at,
        }
        match draw.choice(_MISHAPS):
            case "mistyped":
                yield from ((0, mistyped(event, self._protocol, draw)), (delay, correction_to(event)))
            case "retracted":
                yield from ((0, event), (delay, Retraction(**about, corrects=event.id, reason="Entered in error.")))
            case "repeated":
                yield from ((0, event), (delay, replace(mistyped(event, self._protocol, draw), id=about["id"])))
            case "withdrawn":
                yield from ((0, event), (0, Withdrawal(**about)))
            case "crossed over":
                arm = enrolment.arm and draw.choice(self._protocol.arms)
                yield from ((0, event), (0, Treatment(**about, arm=arm)))
            case "lost" if event is not enrolment:
                pass
            case _:
                yield delay, event

    def _send_until(self, moment: datetime) -> None:
        while self._post and self._post[0][0] <= moment:
            at, _, event = heappop(self._post)
            self._now = max(self._now, at)
            self._run.apply(event, self._now)
        self._now = max(self._now, moment)

    def _wait_until(self, moment: datetime) -> None:
        self._now = max(self._now, moment)
        if (due := self._run.trial.next_due_at()) and due <= moment:
            if self._protocol.clock == "recorded":
                self._run.apply(Tick(), self._now)
            else:
                self._act("advance_clock", to=moment)

    def _meet(self) -> None:
        """The committee takes its time, and then lets the trial go on, so that later looks are tried too."""
        for rule in self._run.trial.active_rules:
            if rule.awaiting_cut and self._draw.random() < 0.3:
                self._act("sign_cut", rule=rule.name)
        for hold in list(self._run.trial.state.enrolment.holds):
            if self._draw.random() < 0.6:
                self._act("resume", rule=hold.rule)
        for held in list(self._run.trial.state.dosing.in_force):
            if self._draw.random() < 0.3:
                self._act("resume", rule=held.rule, participant=held.whom.participant)

    def _intervene(self) -> None:
        draw, rule = self._draw, self._draw.choice(self._run.trial.active_rules)
        keys: dict[Verb, dict[str, Any]] = {"override": {"dose": 1}, "set_cohort_size": {"size": draw.randint(1, 5)}}
        if self._protocol.populations and draw.random() < 0.4:
            self._act("close_population", population=draw.choice(sorted(self._protocol.populations)))
        elif rule.verbs:
            verb = draw.choice(sorted(rule.verbs))
            self._act(verb, rule=rule.name, **keys.get(verb, {}))

    def _finish(self) -> None:
        """An untidy trial is locked with a few events still to come."""
        post, trial = sorted(self._post), self._run.trial
        stragglers = 0 if self._tidy else 2
        if len(post) > stragglers:
            self._send_until(post[-1 - stragglers][0])
        self._act("close")
        while due := trial.next_window_at():
            self._wait_until(due)
        for rule in trial.active_rules:
            while rule.awaiting_cut:
                self._act("sign_cut", rule=rule.name)
        self._act("lock")
        if post:
            self._send_until(post[-1][0])

    def _act(self, verb: Verb, **keys: Any) -> None:
        action = Action(action=verb, reason="As agreed.", **keys)
        role = min(action.permitted_roles(self._protocol))
        with suppress(Refused, NotPermitted):
            check_action(self._run.trial, action, role)
            self._run.apply(ActionTaken(action, role), self._now)
