"""Between looks a test has no bound. That of the next look allows for more data, and is often far lower."""

import re
from dataclasses import replace

from trialwatch.conduct.drivers.base import AnyDriver
from trialwatch.conduct.drivers.looks.scheduled import ScheduledDriver
from trialwatch.rules.judgement import Judgement
from trialwatch.rules.look_settings import EfficacySettings

_NUMBER = r"(-?\d+(?:\.\d+)?(?:e-?\d+)?)"
_UNTESTED = "is not tested until the next analysis, whose"
_COMPARISONS = {
    rf"(?:reaches|does not reach) the bound of {_NUMBER}": rf"{_UNTESTED} bound is \1",
    rf"is not above the futility bound of {_NUMBER}": rf"{_UNTESTED} futility bound is \1",
    rf"(z_futility = \S+) (?:has fallen to the bound of|is above) {_NUMBER}": r"\1 will then have a bound of \2",
    rf"(?:not )?(?:above|below) the {_NUMBER} for (benefit|futility)": r"with \1 for \2 at the next analysis",
}


def untested(rule: AnyDriver, view: Judgement) -> Judgement:
    """The running view, whose reason names the coming bounds and does not say that the data meet or miss them."""
    if not isinstance(rule, ScheduledDriver) or not isinstance(rule.settings, EfficacySettings):
        return view
    if rule.memory.final_look:
        return view
    reason = view.reason
    for comparison, said in _COMPARISONS.items():
        reason = re.sub(comparison, said, reason)
    return replace(view, reason=reason)
