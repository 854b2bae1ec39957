"""What makes an adverse event serious, fatal or life-threatening (ICH E2A). Every reader asks here."""

from trialwatch.protocol.adverse_events.outcome_words import (
    is_fatal_term,
    is_unknown_outcome,
    names_death,
    tells_of_death,
)
from trialwatch.protocol.events import AdverseEvent, Criterion
from trialwatch.protocol.model import Protocol

CRITERIA: dict[Criterion, str] = {
    "death": "death",
    "life_threatening": "life-threatening",
    "hospitalisation": "hospitalisation or its prolongation",
    "disability": "persistent or significant disability",
    "birth_defect": "congenital anomaly",
    "important": "important medical event",
}


def means_death(text: str | None, protocol: Protocol) -> bool:
    return names_death(text) if protocol.lacks("serious_cases") else tells_of_death(text)


def is_fatal(event: AdverseEvent, protocol: Protocol | None = None) -> bool:
    """The fold gives its `protocol`, so that an earlier release's stretch of log is read in that release's words."""
    if event.grade == 5 or "death" in (event.criteria or ()):
        return True
    if protocol and protocol.lacks("serious_cases"):
        return names_death(event.outcome)
    return tells_of_death(event.outcome) or is_fatal_term(event.term)


def may_hide_death(event: AdverseEvent, protocol: Protocol) -> bool:
    """Its outcome is in words that are not known, and nothing else says that it was fatal."""
    return is_unknown_outcome(event.outcome) and not protocol.lacks("serious_cases") and not is_fatal(event)


def is_life_threatening(event: AdverseEvent) -> bool:
    return event.grade == 4 or "life_threatening" in (event.criteria or ())


def is_serious(event: AdverseEvent, protocol: Protocol | None = None) -> bool:
    """Whatever its box says. Grade 4 alone is not enough: a laboratory value can have it and harm nobody."""
    return event.serious or bool(event.criteria) or is_fatal(event, protocol)


def counts_as_serious(event: AdverseEvent, protocol: Protocol) -> bool:
    """For the fold, which must read an earlier release's stretch of log as that release did."""
    return event.serious if protocol.lacks("reporting_deadlines") else is_serious(event, protocol)
