"""Which simulated outcome is the time of death, and which others count a death as their event."""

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

    @classmethod
    def of(cls, protocol: Protocol, scenario: Described) -> "Deaths | None":
        """A yes or no has no true time, so it ends follow-up only if the scenario asks."""
        described = {name: it for name in scenario.outcomes if (it := protocol.measured.get(name))}
        timed = [name for name, it in described.items() if it.type == "time_to_event"]
        declared = death_endpoint(protocol)
        usual = (it for it in timed if (it == declared if declared else it.lower() in _OVERALL_SURVIVAL))
        death = next(usual, None) if scenario.death is None else scenario.death
        if not death or death not in described or not described[death].yes_or_no:
            return None

        def includes_death(name: str) -> bool:
            by_name = name.lower() in _SURVIVAL_FREE_OF or name.lower().endswith("free_survival")
            return by_name if (said := scenario.outcomes[name].includes_death) is None else said

        return cls(death, tuple(it for it in timed if death in timed and it != death and includes_death(it)))


def check_deaths(protocol: Protocol, scenario: Described) -> Iterator[Problem]:
    deaths, outcomes = Deaths.of(protocol, scenario), scenario.outcomes
    if scenario.death and deaths is None:
        events = [it for it in outcomes if protocol.measured[it].yes_or_no]
        yield Problem(("death",), not_among(scenario.death, "an event among the scenario's `outcomes`", events))
    for name in (it for it in outcomes if outcomes[it].includes_death and not (deaths and it in deaths.included_in)):
        problem = "needs this and the death endpoint to be two times to event; describe both, and name `death`"
        yield Problem(("outcomes", name, "includes_death"), problem)
    if deaths is None:
        return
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


def death_assumptions(protocol: Protocol, scenario: Described, *, has_safety_data: bool) -> Iterator[str]:
    deaths, outcomes = Deaths.of(protocol, scenario), scenario.outcomes
    others = len(outcomes) > 1 or has_safety_data
    if deaths and others:
        yield (
            f"Follow-up ends at death, which is the endpoint `{deaths.endpoint}`: another time to event is "
            "censored there, and a later assessment is missing."
        )
        for name in deaths.included_in:
            yield f"{name} is the first of its own event and death, which have independent constant hazards."
    elif others and (declared := death_endpoint(protocol)) in outcomes and scenario.death is None:
        yield f"Each outcome keeps its rate, whoever has died. To end follow-up at death, add `death: {declared}`."
    elif sum(protocol.measured[it].type == "time_to_event" for it in outcomes) > 1 and scenario.death is None:
        yield "No time to event ends follow-up for another. If one of them is death, name it in `death`."
