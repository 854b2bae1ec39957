"""Power for each hypothesis of a trial that has several, and the family-wise error."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from trialwatch.protocol.model import Protocol
from trialwatch.rules.claims import Claim
from trialwatch.simulation.comparative.allocation import Array
from trialwatch.simulation.comparative.needs import claims_in, in_force
from trialwatch.simulation.comparative.participants import NEVER
from trialwatch.simulation.comparative.rules.base import Course
from trialwatch.simulation.comparative.scenario import ArmsScenario
from trialwatch.simulation.comparative.truth import Truth
from trialwatch.simulation.questions import only_watches
from trialwatch.simulation.simulator import Observed, Quantity

_SECTION = "Hypotheses"
OVERALL = {
    ("power", "any"): "Power to reject any false null",
    ("power", "all"): "Power to reject every false null",
    ("familywise_error",): "Family-wise error",
}


def is_made(claim: Claim, course: Course) -> Array:
    """[trial]"""
    return (course.claimed[claim.name] if claim.name in course.claimed else course.first(*claim.verdicts)) < NEVER


class Power:
    def __init__(self, protocol: Protocol, scenario: ArmsScenario) -> None:
        self.claims, self._stated = claims_in(protocol), scenario.true_nulls
        self._truth = Truth(protocol, scenario)
        tests = {name for name, it in in_force(protocol).items() if not only_watches(it)}
        self._silent = sorted(tests - {rule for rule, _ in self.claims.values()})

    @cached_property
    def _null_holds(self) -> dict[str, bool | None]:
        return {
            name: self._truth.null_holds(claim) if self._stated is None else name in self._stated
            for name, (_, claim) in self.claims.items()
        }

    def rejected(self, courses: Mapping[str, Course]) -> dict[str, Array]:
        return {name: is_made(claim, courses[rule]) for name, (rule, claim) in self.claims.items()}

    def overall(self, courses: Mapping[str, Course]) -> dict[tuple[str, ...], Array]:
        """Those of `OVERALL` that have a meaning in this scenario."""
        if not self.claims or self._where(None):
            return {}
        rejected = self.rejected(courses)
        rightly, wrongly = ([rejected[it] for it in self._where(holds)] for holds in (False, True))
        power: dict[tuple[str, ...], Array] = {
            ("power", "any"): np.any(rightly, axis=0),
            ("power", "all"): np.all(rightly, axis=0),
        }
        none = np.zeros_like(next(iter(rejected.values())))
        return {**(power if rightly else {}), ("familywise_error",): np.any([none, *wrongly], axis=0)}

    def observe(self, courses: Mapping[str, Course]) -> Iterator[Observed]:
        """With one hypothesis, its rule's verdicts say it all."""
        if len(self.claims) < 2:
            return
        rejected = self.rejected(courses)
        found: dict[tuple[str, ...], tuple[str, Array]] = {
            ("hypotheses", name, "rejected"): (f"Null rejected: {name}", it) for name, it in rejected.items()
        }
        found["any_rejected",] = "Some null rejected", np.any([*rejected.values()], axis=0)
        found["all_rejected",] = "Every null rejected", np.all([*rejected.values()], axis=0)
        found |= {key: (OVERALL[key], it) for key, it in self.overall(courses).items()}
        yield from (Observed(Quantity(key, title, "percent", _SECTION), it) for key, (title, it) in found.items())

    def assumptions(self) -> Iterator[str]:
        unknown = self._where(None)
        yield from self._truth.remarks
        if len(self.claims) < 2:
            return
        if self._silent:
            yield f"The joint figures leave out {', '.join(self._silent)}, which states no null."
        if unknown:
            yield (
                f"The scenario does not show whether the null is true for {', '.join(unknown)}, so neither joint "
                "power nor the family-wise error is given. List the nulls that are true in `true_nulls`."
            )
            return
        source = "By the scenario's distributions" if self._stated is None else "As `true_nulls` says"
        true, false = (", ".join(self._where(it)) or "no hypothesis" for it in (True, False))
        yield f"{source}, the null is true for {true}, and false for {false}. To reject a true one is an error."

    def _where(self, holds: bool | None) -> list[str]:
        return [name for name, it in self._null_holds.items() if it is holds]
