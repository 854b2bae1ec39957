"""Which simulated outcome is the time of death, which are causes of it, and which count a death as their event."""

import re
import typing
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from trialwatch.conduct.unrecorded_deaths import death_endpoint
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem, not_among
from trialwatch.simulation.comparative.correlations import Correlation
from trialwatch.simulation.departures import groups_of

_OVERALL_SURVIVAL = ("os", "overall_survival")
_SURVIVAL_FREE_OF = ("pfs", "dfs", "efs", "rfs")
_DYING = {"death", "deaths", "mortality"}
_NOT_ONE_CAUSE = {"or", "and", "all", "any", "free", "overall", "total", "composite"}


class Described(typing.Protocol):
    """As much of a scenario as bears on deaths."""

    @property
    def outcomes(self) -> Mapping[str, Any]: ...

    @property
    def death(self) -> str | typing.Literal[False] | None: ...

    @property
    def correlations(self) -> Sequence[Correlation]: ...


@dataclass(frozen=True, slots=True)
class Deaths:
    endpoint: str
    included_in: tuple[str, ...]  # times to an event or death, such as progression-free survival
    causes: tuple[str, ...] = ()  # times to death of one cause. If none is of any cause, `endpoint` is the first

    @classmethod
    def of(cls, protocol: Protocol, scenario: Described) -> "Deaths | None":
        """A yes or no has no true time, so it ends follow-up only if the scenario asks."""
        described = {name: it for name in scenario.outcomes if (it := protocol.measured.get(name))}
        timed = [name for name, it in described.items() if it.type == "time_to_event"]
        declared = death_endpoint(protocol)
        usual = (it for it in timed if (it == declared if declared else it.lower() in _OVERALL_SURVIVAL))
        causes = [it for it in timed if it != declared and _is_a_cause(it, scenario)]
        death = next(usual, next(iter(causes), None)) if scenario.death is None else scenario.death
        if not death or death not in described or not described[death].yes_or_no:
            return None

        def includes_death(name: str) -> bool:
            by_name = name.lower() in _SURVIVAL_FREE_OF or name.lower().endswith("free_survival")
            return by_name if (said := scenario.outcomes[name].includes_death) is None else said

        if death not in timed:
            return cls(death, ())
        return cls(death, tuple(it for it in timed if it != death and includes_death(it)), tuple(causes))


def _is_a_cause(name: str, scenario: Described) -> bool:
    """As `cv_death` is, and `death_or_stroke` is not."""
    outcome, parts = scenario.outcomes[name], {*re.split(r"[\W_]+", name.lower())}
    if outcome.cause_of_death is not None:
        return bool(outcome.cause_of_death)
    return bool(parts & _DYING and parts - _DYING) and not (parts & _NOT_ONE_CAUSE or outcome.includes_death)


def check_deaths(protocol: Protocol, scenario: Described) -> Iterator[Problem]:
    deaths, outcomes = Deaths.of(protocol, scenario), scenario.outcomes
    if scenario.death and deaths is None:
        events = [it for it in outcomes if protocol.measured[it].yes_or_no]
        yield Problem(("death",), not_among(scenario.death, "an event among the scenario's `outcomes`", events))
    for name in (it for it in outcomes if outcomes[it].includes_death and not (deaths and it in deaths.included_in)):
        problem = "needs this and the death endpoint to be two times to event; describe both, and name `death`"
        yield Problem(("outcomes", name, "includes_death"), problem)
    for name in (it for it in outcomes if outcomes[it].cause_of_death):
        if outcomes[name].includes_death:
            yield Problem(("outcomes", name, "cause_of_death"), "cannot go with `includes_death`; remove one of them")
        elif not (deaths and name in deaths.causes):
            problem = "needs a time to event other than the death endpoint, and that too must be a time to event"
            yield Problem(("outcomes", name, "cause_of_death"), problem)
    if deaths is None:
        return
    yield from _check_causes(protocol, scenario, deaths)
    death = outcomes[deaths.endpoint]
    for name in deaths.included_in:
        own = outcomes[name]
        for arm, subgroup in product(groups_of(protocol), (None, *own.subgroups, *death.subgroups)):
            first, dying = (it.distribution(arm, subgroup if subgroup in it.subgroups else None) for it in (own, death))
            if first.hazard < dying.hazard * (1 - 1e-9):
                problem = f"counts deaths, so on {arm} its median cannot be longer than that of {deaths.endpoint}"
                yield Problem(("outcomes", name), f"{problem}; shorten it, or add `includes_death: false`")
                break
        for index, it in enumerate(scenario.correlations):
            if {*it.between} == {name, deaths.endpoint}:
                problem = f"{name} includes death, so the medians already set how the two go together; remove this"
                yield Problem(("correlations", index), problem)


def _check_causes(protocol: Protocol, scenario: Described, deaths: Deaths) -> Iterator[Problem]:
    if not deaths.causes or deaths.endpoint in deaths.causes:
        return
    models = [scenario.outcomes[it] for it in (deaths.endpoint, *deaths.causes)]
    for arm, subgroup in product(groups_of(protocol), (None, *(name for it in models for name in it.subgroups))):
        whole, *parts = (it.distribution(arm, subgroup if subgroup in it.subgroups else None).hazard for it in models)
        if sum(parts) > whole * (1 + 1e-9):
            yield Problem(
                ("outcomes", deaths.causes[-1]),
                f"is a cause of death, so on {arm} the hazard of {' plus '.join(deaths.causes)} cannot be above that "
                f"of {deaths.endpoint}; lengthen its median, or add `cause_of_death: false`",
            )
            break
    for index, it in enumerate(scenario.correlations):
        if {*it.between} <= {deaths.endpoint, *deaths.causes}:
            problem = "both are deaths, so the medians already set how the two go together; remove this"
            yield Problem(("correlations", index), problem)


def death_warnings(protocol: Protocol, scenario: Described) -> Iterator[str]:
    """What is named like a cause of death, but cannot be drawn as one."""
    deaths, outcomes = Deaths.of(protocol, scenario), scenario.outcomes
    tied = {death_endpoint(protocol), *((deaths.endpoint, *deaths.causes) if deaths else ())}
    if scenario.death is not False and len(outcomes) > 1:
        for name in (it for it in outcomes if it not in tied and _is_a_cause(it, scenario)):
            if protocol.measured[name].yes_or_no:
                yield (
                    f"{name} is not simulated as a death: it ends no follow-up, and counts in no other endpoint. That "
                    "needs it and any death endpoint to be times to event. If it is no death, add "
                    "`cause_of_death: false`."
                )


def death_assumptions(protocol: Protocol, scenario: Described, *, has_safety_data: bool) -> Iterator[str]:
    deaths, outcomes = Deaths.of(protocol, scenario), scenario.outcomes
    others = len(outcomes) > 1 or has_safety_data
    if deaths and others:
        yield (
            f"Follow-up ends at death, which is the endpoint `{deaths.endpoint}`: another time to event is "
            "censored there, and a later assessment is missing."
        )
        for name in (it for it in deaths.causes if it != deaths.endpoint):
            counted = f", and counts in {deaths.endpoint}" * (deaths.endpoint not in deaths.causes)
            yield f"{name} is a cause of death, with its own constant hazard: it too ends follow-up{counted}."
        for name in deaths.included_in:
            yield f"{name} is the first of its own event and death, which have independent constant hazards."
    elif others and (declared := death_endpoint(protocol)) in outcomes and scenario.death is None:
        yield f"Each outcome keeps its rate, whoever has died. To end follow-up at death, add `death: {declared}`."
    elif sum(protocol.measured[it].type == "time_to_event" for it in outcomes) > 1 and scenario.death is None:
        yield "No time to event ends follow-up for another. If one of them is death, name it in `death`."
