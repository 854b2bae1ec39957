"""What has become of each participant. Everyone enrolled has exactly one treatment and one disposition."""

from typing import Literal

from trialwatch.protocol.model import Protocol
from trialwatch.reports.cases import Case
from trialwatch.reports.dossier import Dossier
from trialwatch.rules.look_settings import EfficacySettings, LookSettings

Disposition = Literal["followed", "overdue", "completed", "withdrew", "lost", "died", "replaced"]

_DISPOSITIONS: dict[Disposition, str] = {
    "followed": "In follow-up",
    "overdue": "An outcome is overdue",
    "completed": "Follow-up complete",
    "withdrew": "Withdrew",
    "lost": "Lost to follow-up",
    "died": "Died",
    "replaced": "Not treated, and replaced",
}
# These are also true of someone whose death the report may not show.
_POOLED: dict[Disposition, str] = {
    "followed": "Outcome period not over",
    "overdue": "An outcome is overdue",
    "completed": "Outcomes all recorded",
    "withdrew": "Withdrawn, for any reason",
    "died": "Died of a reported adverse event",
    "replaced": "Not treated, and replaced",
}
_TREATMENTS = {
    "treated": "Treated",
    "as assigned": "Treated as assigned",
    "unknown": "Treatment assumed, not confirmed",
    "another treatment": "Given another treatment",
    "no treatment": "Given no treatment",
}


def disposition(case: Case, protocol: Protocol) -> Disposition:
    """The first that applies."""
    if case.died:
        return "died"
    if case.withdrawn:
        return "lost" if case.lost else "withdrew"
    if "replaced" in case.progress.values():
        return "replaced"
    if not {"overdue", "provisional"}.isdisjoint(map(case.progress.get, protocol.measured)):
        return "overdue"
    # Any other endpoint with no window need not apply to everyone, so it counts only where there is nothing else.
    measured = protocol.measured
    due = [name for name, it in measured.items() if it.window or it.type == "time_to_event"] or list(measured)
    done = (
        name in case.settled or (case.progress[name] == "recorded" and not is_open_ended(protocol, name))
        for name in due
    )
    return "completed" if all(done) else "followed"


def disposition_labels(dossier: Dossier) -> dict[Disposition, str]:
    labels = _DISPOSITIONS if dossier.by_group else _POOLED
    if dossier.importing:
        labels = labels | {"overdue": "An outcome is overdue, or not yet imported"}
    return labels | {"followed": "Follow-up unfinished at the lock"} if dossier.locked and dossier.by_group else labels


def treatment(case: Case, dossier: Dossier) -> str:
    said = case.received.what if case.received else "unknown"
    if dossier.shows_dosing and not case.treated:
        return "no treatment"
    if dossier.shows_dosing and (said == "no treatment" or (case.dosed and said == "unknown")):
        said = "as assigned"
    # The report for sites is given no deviations, so it cannot say who had what was assigned.
    return "treated" if dossier.for_sites and said in ("as assigned", "another treatment") else said


def treatment_labels(dossier: Dossier) -> dict[str, str]:
    return _TREATMENTS if dossier.shows_dosing else _TREATMENTS | {"unknown": "Not confirmed (doses are not counted)"}


def is_open_ended(protocol: Protocol, name: str) -> bool:
    """Only the event ends follow-up, so a pooled report must not show how far that has come."""
    endpoint = protocol.timing_of(name)
    return endpoint.type == "time_to_event" and endpoint.window is None


def main_endpoint(dossier: Dossier) -> str | None:
    """That of the test of efficacy, or else of the dose rule, or else of any rule with looks; if it may be counted."""
    protocol = dossier.protocol
    rules = [rule for rule in protocol.rules.values() if not rule.retired]
    names = [
        *(rule.endpoint for rule in rules if isinstance(rule, EfficacySettings)),
        *(name for rule in rules if (name := getattr(rule, "toxicity", None))),
        *(rule.endpoint for rule in rules if isinstance(rule, LookSettings)),
    ]
    # Any follow-up for a time to event can be analysed, but who has some could show who has had the event.
    shown = names and (dossier.by_group or protocol.endpoints[names[0]].type != "time_to_event")
    return names[0] if shown else None


def can_be_analysed(case: Case, name: str, dossier: Dossier) -> bool:
    if dossier.protocol.endpoints[name].type == "time_to_event":
        return name in case.values
    return case.progress[dossier.protocol.source_of(name)] == "recorded"
