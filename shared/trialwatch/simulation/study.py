"""Plays every scenario, and gathers the figures."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from heapq import merge
from operator import attrgetter
from typing import Any

from trialwatch.conduct.runner import SOFTWARE_VERSION
from trialwatch.protocol.events import Enrolment, Event, Treatment
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput
from trialwatch.rules.doses import escalations_of
from trialwatch.simulation.batches import Batch, batches_of
from trialwatch.simulation.families import Method, method_for, played_in, scenario_type
from trialwatch.simulation.players import Player, StudyPlan, on_cores
from trialwatch.simulation.samples import samples_of, with_covariates
from trialwatch.simulation.scenarios import Source, written_scenarios
from trialwatch.simulation.simulator import Quantity
from trialwatch.simulation.tallies import Estimate, Tally


@dataclass(frozen=True, slots=True)
class Characteristics:
    """What the design does under one scenario. Index it by a figure's path in the JSON."""

    name: str
    scenario: Mapping[str, Any]  # as written
    assumptions: Sequence[str]
    estimates: Sequence[Estimate]
    method: Method
    warnings: Sequence[str] = ()  # why the figures may mislead
    left_out: Sequence[str] = ()  # the rules that were not simulated

    def __getitem__(self, key: str | tuple[str, ...]) -> Estimate:
        return {it.quantity.key: it for it in self.estimates}[(key,) if isinstance(key, str) else key]

    def as_json(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "warnings": list(self.warnings),
            "rules_left_out": list(self.left_out),
            **self._nested(attrgetter("value")),
            "monte_carlo_error": self._nested(attrgetter("error")),
            "labels": self._nested(lambda it: list(it.quantity.labels), only_labelled=True),
            "assumptions": list(self.assumptions),
            "method": asdict(self.method),
        }

    def _nested(self, part: Callable[[Estimate], object], *, only_labelled: bool = False) -> dict[str, Any]:
        tree: dict[str, Any] = {}
        for estimate in self.estimates:
            if estimate.quantity.labels or not only_labelled:
                *path, leaf = estimate.quantity.key
                branch = tree
                for step in path:
                    branch = branch.setdefault(step, {})
                branch[leaf] = part(estimate)
        return tree


@dataclass(frozen=True, slots=True)
class Study:
    protocol: Protocol
    trials: int
    seed: int
    scenarios: Sequence[Characteristics]

    def as_json(self) -> dict[str, Any]:
        about = {"protocol": self.protocol.id, "software_version": SOFTWARE_VERSION, "simulated": True}
        return about | {"trials": self.trials, "seed": self.seed, "scenarios": [it.as_json() for it in self.scenarios]}


def simulate(
    protocol: Protocol,
    scenarios: Source,
    *,
    trials: int,
    seed: int,
    jobs: int = 1,
    only: Collection[str] = (),
    progress: Callable[[int, int], None] | None = None,
    player: Player | None = None,
    fast_path: bool = True,
) -> Study:
    """Play `trials` trials of each scenario. `progress` hears how many are done, of how many.

    Without `fast_path`, the live engine plays even what a fast path could. Raises `InvalidInput`.
    """
    check_counts(trials=trials, seed=seed, jobs=jobs)
    plan = StudyPlan(protocol, written_scenarios(scenarios, protocol, only), fast_path)
    assumptions, totals, done = list[Sequence[str]](), defaultdict[int, dict[Quantity, Tally]](dict), 0

    def batches() -> Iterator[Batch]:
        for index in range(len(plan.scenarios)):
            simulator = plan.simulator(index)
            assumptions.append(simulator.assumptions)
            yield from batches_of(index, simulator.batch_size, trials=trials, seed=seed)

    for batch, tallies in (player or on_cores(jobs))(plan, batches()):
        total = totals[batch.scenario]
        total |= {it.quantity: total[it.quantity] + it if it.quantity in total else it for it in tallies}
        done += batch.trials
        if progress:
            progress(done, trials * len(plan.scenarios))
    found = [
        Characteristics(
            written["name"],
            written,
            assumptions[index],
            [it.among(trials).estimate() for it in totals[index].values()],
            plan.method(index),
            plan.warnings(index),
            list(plan.parsed(index).left_out(plan.played(index))),
        )
        for index, written in enumerate(plan.scenarios)
    ]
    return Study(protocol, trials, seed, found)


def check_counts(*, trials: int, seed: int, jobs: int) -> None:
    for name, value, least in ("trials", trials, 1), ("seed", seed, 0), ("jobs", jobs, 1):
        if not isinstance(value, int) or value < least:
            raise InvalidInput(f"{name}: should be a whole number, {least} or more")


def warnings_of(protocol: Protocol, scenarios: Source, only: Collection[str] = ()) -> dict[str, list[str]]:
    """Each scenario's, by its name, before any trial is played."""
    plan = StudyPlan(protocol, written_scenarios(scenarios, protocol, only))
    return {it["name"]: plan.warnings(index) for index, it in enumerate(plan.scenarios)}


def needs_live_engine(protocol: Protocol, scenarios: Source, only: Collection[str] = ()) -> bool:
    """Whether any scenario has no fast path."""
    return bool(why_slow(protocol, scenarios, only))


def why_slow(protocol: Protocol, scenarios: Source, only: Collection[str] = ()) -> list[str]:
    """Each reason why a scenario has no fast path, in words that follow "because"."""
    played = ((played_in(it, protocol), it) for it in written_scenarios(scenarios, protocol, only))
    methods = (method_for(own, scenario_type(own).parse(it)) for own, it in played)
    return list(dict.fromkeys(it.reason for it in methods if not it.fast_path))


def simulated_trial(
    protocol: Protocol, scenarios: Source, *, seed: int, scenario: str | None = None, fast_path: bool = True
) -> Sequence[Event]:
    """One trial of the named scenario, or of the first, as the events that its sites would post."""
    if escalations_of(protocol):
        raise InvalidInput("escalations side by side are simulated one at a time, so there is no whole trial to write")
    plan = StudyPlan(protocol, written_scenarios(scenarios, protocol, only=[scenario] if scenario else []), fast_path)
    events = plan.simulator(0).one_trial(Batch(0, seed, 0, 1).rng)
    if not (order := protocol.order).as_listed:  # it was played with its doses in order
        events = [
            replace(it, dose=order.level(it.dose)) if isinstance(it, Enrolment | Treatment) and it.dose else it
            for it in events
        ]
    events = [with_covariates(protocol, it, seed) if isinstance(it, Enrolment) else it for it in events]
    samples = [sample for it in events if isinstance(it, Enrolment) for sample in samples_of(protocol, it, seed)]
    return list(merge(events, sorted(samples, key=attrgetter("occurred_at")), key=attrgetter("occurred_at")))
