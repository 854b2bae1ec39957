"""The keys of `boin12`, and the faults that lie between them."""

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Literal

from pydantic import Field

from trialwatch.protocol.fields import Count, Model, Name, Probability
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.rules.doses import DoseSettings, check_boundaries_exist
from trialwatch.stats.boin12 import Boin12Model, Utilities

Utility = Annotated[float, Field(ge=0, le=100)]


class UtilitySettings(Model):
    efficacy_only: Utility
    both: Utility
    neither: Utility
    toxicity_only: Utility


class Boin12Settings(DoseSettings):
    kind: Literal["boin12"]
    efficacy: Name
    toxicity_limit: Probability
    efficacy_limit: Probability
    toxicity_cutoff: Probability
    efficacy_cutoff: Probability
    utilities: UtilitySettings
    n_star: Count
    explore_at: Count | None
    pending: Literal["wait", "impute"] = "wait"

    @property
    def awaits_efficacy(self) -> bool:
        return True

    @property
    def overdose_above(self) -> float:
        return self.toxicity_limit

    @property
    def why_no_utility(self) -> None:
        return None

    @cached_property
    def design(self) -> Boin12Model:
        limits = self.toxicity_limit, self.efficacy_limit, self.toxicity_cutoff, self.efficacy_cutoff
        return Boin12Model(*limits, Utilities(**self.utilities.model_dump()), self.n_star, self.explore_at)

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        yield from check_boundaries_exist("toxicity_limit", self.toxicity_limit)
        for name in (self.toxicity, self.efficacy) if self.pending == "impute" else ():
            source = protocol.measured.get(protocol.source_of(name)) if name in protocol.endpoints else None
            if source and not source.window:
                yield Problem(("pending",), f"impute weighs follow-up against a window; give {name} a `window`")
        worth = self.utilities
        if not all(worth.toxicity_only <= middle <= worth.efficacy_only for middle in (worth.both, worth.neither)):
            yield Problem(("utilities",), "`efficacy_only` should be worth the most, and `toxicity_only` the least")
        elif worth.efficacy_only == worth.toxicity_only:
            yield Problem(("utilities",), "are all equal, so no dose could be preferred; spread them from 0 to 100")
