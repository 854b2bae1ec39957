"""What makes an adverse event serious, fatal or life-threatening (ICH E2A). Every reader asks here."""

import re
from itertools import pairwise

from trialwatch.protocol.events import AdverseEvent, Criterion
from trialwatch.protocol.model import Protocol

CRITERIA: dict[Criterion, str] = {
    "death": "death",
    "life_threatening": "a threat to life",
    "hospitalisation": "time in hospital",
    "disability": "lasting incapacity",
    "birth_defect": "a birth defect",
    "important": "medical importance",
}

DEATH_WORDS = frozenset({"fatal", "fatality", "death", "died", "dead", "deceased", "expired"})
_NOT_THEIR_DEATH = frozenset({"no", "non", "not", "near", "fetal", "foetal"})


def tells_of_death(text: str | None) -> bool:
    """As `FATAL`, `5 - Death` and `Patient died` do, and `non-fatal` does not."""
    words = re.findall(r"[a-z]+", (text or "").casefold())
    return any(word in DEATH_WORDS and before not in _NOT_THEIR_DEATH for before, word in pairwise(["", *words]))


def is_fatal(event: AdverseEvent) -> bool:
    return event.grade == 5 or "death" in (event.criteria or ()) or tells_of_death(event.outcome)


def is_life_threatening(event: AdverseEvent) -> bool:
    return event.grade == 4 or "life_threatening" in (event.criteria or ())


def is_serious(event: AdverseEvent) -> bool:
    """Whatever its box says. Grade 4 alone is not enough: a laboratory value can have it and harm nobody."""
    return event.serious or bool(event.criteria) or is_fatal(event)


def counts_as_serious(event: AdverseEvent, protocol: Protocol) -> bool:
    """For the fold, which must read an earlier release's stretch of log as that release did."""
    return event.serious if protocol.lacks("reporting_deadlines") else is_serious(event)
