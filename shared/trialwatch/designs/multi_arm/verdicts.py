"""From what each arm's data show now, and its past, to its verdict and the rule's. Simulation shares this."""

from collections.abc import Collection
from typing import NamedTuple

from trialwatch.designs.multi_arm.words import DROPPED, SETTLING
from trialwatch.rules.judgement import NOT_EVALUABLE
from trialwatch.rules.look_settings import REJECTING


class ArmAtLook(NamedTuple):
    found: str  # on its data against this look's bounds
    before: str  # its verdict at the look before
    closed: bool
    # Data that stopped coming at a moment which they helped to choose cannot face the later, lower bounds. Events go on
    # coming after an arm closes, so a time to event is never frozen.
    frozen: bool

    @property
    def is_out(self) -> bool:
        return self.closed and (self.before in SETTLING or self.frozen)

    @property
    def verdict(self) -> str:
        """Only futility can be outlived. A graver or stronger finding replaces any other that meets a bound."""
        if self.is_out:
            return self.before if self.before in SETTLING else DROPPED
        if self.before not in (*REJECTING, "harm") or self.found == "harm":
            return self.found
        return "benefit" if (self.before, self.found) == ("noninferior", "benefit") else self.before


def overall(arms: Collection[ArmAtLook], *, final: bool) -> str:
    """It stops the trial only once no arm continues. Until then it names the gravest verdict of an open arm."""
    given = {arm.verdict for arm in arms}
    news = {arm.verdict for arm in arms if not arm.is_out}.intersection(SETTLING)
    if not final and given & {"continue", NOT_EVALUABLE}:
        if news:
            return f"arm_{min(news, key=SETTLING.index)}"
        return "continue" if "continue" in given else NOT_EVALUABLE
    if "harm" in news:
        return "harm"
    order = (*REJECTING, NOT_EVALUABLE, "no_difference", "futility", "harm")
    return next((verdict for verdict in order if verdict in given), NOT_EVALUABLE)
