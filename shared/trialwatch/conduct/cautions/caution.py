"""One warning, and the results that it bears on."""

from collections.abc import Collection
from dataclasses import dataclass

from trialwatch.protocol.problems import Path

NOT_ALLOWED_FOR = (
    "No stopping boundary or p-value is adjusted for that, so if results by arm played any part in it, "
    "the chance of a false benefit can exceed alpha."
)


@dataclass(frozen=True, slots=True)
class Caution:
    text: str
    path: Path = ()  # where in the protocol its cause is written
    # If it names none of these, it bears on every comparison.
    rules: Collection[str] = ()
    analyses: Collection[str] = ()
    arms: Collection[str] = ()  # a comparison must use all of them
    unblinded: bool = False  # it tells something of who has which arm, or of which looks have been taken
    of_results: bool = True  # otherwise it bears on no comparison at all

    def bears_on(self, analysis: str, rule: str | None, arms: Collection[str]) -> bool:
        if not self.of_results:
            return False
        if self.rules or self.analyses:
            return analysis in self.analyses or rule in self.rules
        return set(self.arms) <= set(arms)


def listed(names: Collection[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def one_arm_a_site(finding: str) -> str:
    return (
        f"{finding} Every rule and analysis takes participants as independent, so if sites were randomised, "
        "p-values are too small and intervals too narrow. If each site keeps one arm, add `clusters: {by: site}`."
    )
