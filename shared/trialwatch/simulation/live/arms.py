"""Trials with arms, conducted by the live engine."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np
from numpy.random import Generator

from trialwatch.conduct.outputs import Decision
from trialwatch.protocol.allocation import AllocationSettings
from trialwatch.protocol.events import Enrolment, Event, Outcome
from trialwatch.protocol.model import Protocol
from trialwatch.rules.claims import Claim
from trialwatch.rules.look_settings import LookSettings
from trialwatch.simulation.committee import is_retest, only_watches
from trialwatch.simulation.comparative import figures
from trialwatch.simulation.comparative.conduct import Trials
from trialwatch.simulation.comparative.events import as_kept, site_name
from trialwatch.simulation.comparative.participants import NEVER, Participants, ticks
from trialwatch.simulation.comparative.population import Population
from trialwatch.simulation.comparative.power import Power
from trialwatch.simulation.comparative.rules.base import MOST_LOOKS_SHOWN, Course, Retest, SimulatedRule
from trialwatch.simulation.comparative.rules.trigger import enrolled_when_fired
from trialwatch.simulation.comparative.scenario import ArmsScenario
from trialwatch.simulation.live.base import DRAWN_AT_ONCE, LiveSimulator, Patient, seeds_for
from trialwatch.simulation.live.decisions import closures, last_values
from trialwatch.simulation.live.halts import halts
from trialwatch.simulation.live.run import Run
from trialwatch.simulation.safety.reviews import halting_rules
from trialwatch.simulation.simulator import Observed
from trialwatch.simulation.timing import START


class LiveRule(SimulatedRule):
    """What can be reported of any kind."""

    @property
    def reported(self) -> tuple[str, ...]:
        return (*self.alarming, *others) if (others := super().reported) else ()

    def observe(self, course: Course, people: Participants) -> Iterator[Observed]:
        if only_watches(self.settings):
            yield enrolled_when_fired(course.first(*self.alarming), people)

    def course(self, runs: Sequence[Run], places: int) -> Course:
        """Each look as it was first decided. A hold between looks counts under the look to come."""
        found = [self._looks(run.decisions) for run in runs]
        shown = self._planned_looks(places)
        shape = len(runs), max(shown, *map(len, found))
        at, certain_at = np.full((2, *shape), NEVER)
        n, verdict = np.zeros(shape, int), np.full(shape, "", object)
        for trial, looks in enumerate(found):
            for look, decision in enumerate(looks):
                (at if decision.look else certain_at)[trial, look] = _moment(decision.at)
                n[trial, look], verdict[trial, look] = decision.n, decision.verdict
        course = Course(at, n, verdict.astype(str), shown=shown, certain_at=certain_at, retest=self._retest(runs))
        return replace(
            course, claimed={it.name: np.array([self._made_at(it, run) for run in runs]) for it in self.claims}
        )

    def _made_at(self, claim: Claim, run: Run) -> float:
        own = (it for it in run.decisions if it.rule == self.name and (not it.supersedes or is_retest(it)))
        return next((_moment(it.at) for it in own if claim.is_made_by(it.verdict, it.values)), NEVER)

    def _retest(self, runs: Sequence[Run]) -> Retest | None:
        if not self.protocol.hypotheses:
            return None
        found = [next((it for it in run.decisions if it.rule == self.name and is_retest(it)), None) for run in runs]
        at = np.array([_moment(it.at) if it else NEVER for it in found])
        return Retest(at, np.array([it.verdict if it else "" for it in found]))

    def _looks(self, decisions: Sequence[Decision]) -> list[Decision]:
        own = (it for it in decisions if it.rule == self.name and not it.supersedes)
        looks: list[Decision] = []
        for decision in (it for it in own if it.look or (it.holds and it.verdict in self.alarming)):
            if decision.look and looks and looks[-1].look is None:
                looks.pop()
            if decision.look or not any(it.verdict in self.alarming for it in looks):
                looks.append(decision)
        return looks

    def _planned_looks(self, places: int) -> int:
        settings, sizes = self.protocol.rules[self.follows or self.name], [0]
        if not isinstance(settings, LookSettings):
            return 1
        while sizes[-1] < places and (size := settings.size_after(sizes[-1])):
            sizes.append(size)
        if only_watches(settings):  # it may take one more, on outcomes that come late
            return min(len(sizes), MOST_LOOKS_SHOWN)
        return len(sizes) - 1


class LiveArms(LiveSimulator[ArmsScenario]):
    scenario_type = ArmsScenario

    def __init__(self, protocol: Protocol, scenario: ArmsScenario) -> None:
        super().__init__(protocol, scenario)
        self.places, self.power = scenario.places(protocol), Power(protocol, scenario)
        self.rules = {name: LiveRule(name, it, protocol) for name, it in protocol.rules.items() if not it.retired}

    def conducted(self, only: str | None) -> Protocol:
        allocation = self.protocol.allocation or AllocationSettings(method="simple")
        return super().conducted(only).model_copy(update={"max_participants": self.places, "allocation": allocation})

    def arrivals(self, rng: Generator) -> Iterator[Patient]:
        population = Population(self.protocol, self.scenario)
        return self.patients(rng, lambda: population.gaps(rng, (DRAWN_AT_ONCE,)).tolist())

    def finish(self, run: Run) -> None:
        run.follow_up()
        if not run.is_over and (not run.filled or any(rule.awaited for rule in run.trial.active_rules)):
            # A live rule waits for an outcome with no window until someone closes the trial.
            enrolled_at = (at for at, event in run.posted.values() if isinstance(event, Enrolment))
            run.run_until(max(enrolled_at, default=START) + self.protocol.clocks.last_outcomes)
            run.close()
            run.follow_up()
        while run.stops and run.step(until=run.stops[0].at):
            pass

    def play(self, rng: Generator, trials: int) -> Iterator[Observed]:
        seeds = seeds_for(rng, trials)
        runs = [self.run(seed) for seed in seeds]
        played = self.trials(runs)
        yield from self.power.observe(played.courses)
        yield from figures.together(played, self.rules)
        yield from self.departures(runs, figures.WHOLE)
        yield from closures(self.protocol, runs, figures.WHOLE)
        yield from halts(self.protocol, runs, [run.decisions for run in runs])
        others = {name: it for name, it in self.rules.items() if name not in halting_rules(self.protocol)}
        yield from last_values(others, runs)
        for name, rule in others.items() if len(self.rules) > 1 else ():
            alone = [
                self.run(seed, name) if _meddled(run, name) else run for seed, run in zip(seeds, runs, strict=True)
            ]
            yield from figures.alone(self.trials(alone, only=name), rule)

    def one_trial(self, rng: Generator) -> Sequence[Event]:
        run = self.run(seeds_for(rng, 1)[0])
        endless = [name for name, it in self.protocol.measured.items() if it.type == "time_to_event" and not it.window]
        return [
            it for at, it in run.reports if at <= run.now or not (isinstance(it, Outcome) and it.endpoint in endless)
        ]

    def trials(self, runs: Sequence[Run], only: str | None = None) -> Trials:
        rules = {name: rule for name, rule in self.rules.items() if only in (None, name)}
        stopped_at = np.array([_moment(run.stops[0].at) if run.stops else NEVER for run in runs])
        return Trials(
            people=self._people(runs),
            courses={name: rule.course(runs, self.places) for name, rule in rules.items()},
            stopped_by={name: np.array([any(it.rule == name for it in run.stops) for run in runs]) for name in rules},
            stopped_at=stopped_at,
            cut_short=(stopped_at < NEVER)
            & [not run.filled and run.trial.state.enrolled < self.places for run in runs],
        )

    @property
    def assumptions(self) -> Sequence[str]:
        return [*super().assumptions, *self.power.assumptions(), *self.scenario.enrolment_assumptions(self.protocol)]

    def _people(self, runs: Sequence[Run]) -> Participants:
        """As much of them as the figures need."""
        protocol, shape = self.protocol, (len(runs), self.places)
        enrolled_at, (site, arm) = np.full(shape, NEVER), np.zeros((2, *shape), np.int16)
        baseline = {name: np.zeros(shape) for name in self.scenario.components[0][1]}
        reported_at = {name: np.full(shape, NEVER) for name in self.scenario.outcomes}
        sites = {site_name(index, self.protocol): index for index in range(self.scenario.sites)}
        for trial, run in enumerate(runs):
            places: dict[str, tuple[int, int]] = {}
            for at, event in run.reports:
                who = places.setdefault(event.participant, (trial, len(places)))
                if isinstance(event, Outcome):
                    reported_at[event.endpoint][who] = _moment(at)
                elif isinstance(event, Enrolment) and event.site and event.arm:
                    enrolled_at[who], site[who], arm[who] = (
                        _moment(at),
                        sites[event.site],
                        protocol.arms.index(event.arm),
                    )
                    for name, value in event.baseline.items():
                        baseline[name][who] = as_kept(protocol.baseline[name], value)
        return Participants.of(protocol, enrolled_at, site, baseline, arm, reported_at=reported_at)


def _meddled(run: Run, rule: str) -> bool:
    """Whether another rule may have changed this trial. If none did, the rule would do the same alone."""
    return any(it.rule != rule and (it.holds or it.effects or it.verdict != "continue") for it in run.decisions)


def _moment(at: datetime) -> float:
    return ticks(at - START)
