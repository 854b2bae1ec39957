"""Erases an event's free text without changing what the fold concludes, then or on any rebuild.

The fold does two things with text. It reads it, and a stand-in reads the same (`protocol.stand_ins`). And it compares
it with other text, so whatever was equal must stay equal: either it is erased together, or it stays.
"""

from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from trialwatch.conduct.corrections import Standing
from trialwatch.conduct.drivers.halting.counting import CaseCountingDriver
from trialwatch.conduct.roster import Participant
from trialwatch.conduct.trial import Trial
from trialwatch.protocol.adverse_events.causality import substance
from trialwatch.protocol.adverse_events.seriousness import is_serious
from trialwatch.protocol.adverse_events.stand_ins import ALL_BUT_REASON, TERM, blanked_event
from trialwatch.protocol.events import EVENT, AdverseEvent, Event, as_json
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.text import plain_term


@dataclass(frozen=True, slots=True)
class Erasing:
    events: Sequence[Event]  # the one that was asked for, and then any versions that say the same
    kept: tuple[str, ...] = ()
    why_kept: str | None = None
    mark: int | None = None

    def stand_in(self, event: Event) -> dict[str, Any]:
        return blanked_event(as_json(event), kept=self.kept, mark=self.mark)


def plan_erasing(
    trial: Trial,
    event: Event,
    protocols: Sequence[Protocol],
    decisions: Iterable[dict[str, Any]],
    erased: Container[str],
) -> Erasing:
    """Given the log's versions of the protocol, its decisions, and the ids of the events that are erased already."""
    participant = trial.roster.get(event.participant)
    if participant is None or not isinstance(event, AdverseEvent):
        return Erasing([event])
    history = trial.roster.history_of(participant)
    versions = [it for it in history if isinstance(it, AdverseEvent)]
    repeats = [it for it in versions if it.id != event.id and substance(it) == substance(event)]
    in_force = {it.id for it in participant.all_events.of(AdverseEvent)}
    if repeat := next((it for it in repeats if it.id in in_force or it.id in erased), None):
        still = "is in force" if repeat.id in in_force else "was left so by an earlier erasure"
        return Erasing([event], ALL_BUT_REASON, f"version {repeat.id} says the same, and {still}")
    original_of = Standing.after(history).original_of
    others = [it for it in versions if original_of(it.id) != original_of(event.id)]
    why = next(_readers_of_term(trial, event, others, protocols, decisions), None)
    mark = [it.id for it in versions].index(event.id) + 1 if repeats else None
    kept = TERM if why else ()
    repeats = [it for it in repeats if blanked_event(as_json(it), kept=kept) != as_json(it)]
    return Erasing([event, *repeats], kept, why, mark)


def forget(trial: Trial, erasing: Erasing) -> None:
    """Make the trial's state what a rebuild would now make it."""
    participant = trial.roster.get(erasing.events[0].participant)
    assert participant is not None  # the trial is up to date
    for event in erasing.events:
        _rewrite(trial, participant, event, EVENT.validate_python(erasing.stand_in(event)))
    trial.roster.put(participant, participant.due_at)


def _rewrite(trial: Trial, participant: Participant, event: Event, stand_in: Event) -> None:
    participant.history.rewrite(stand_in)
    if stand_in.type == "screening" and participant.screening and participant.screening.id == event.id:
        participant.screening = stand_in
    if isinstance(event, AdverseEvent) and isinstance(stand_in, AdverseEvent):
        for case in participant.serious.values():
            case.rewrite_version(event, stand_in, trial.protocol)
        for rule in trial.rules.values():
            if isinstance(rule, CaseCountingDriver) and stand_in.term != event.term:
                rule.rewrite_term(stand_in)


def _readers_of_term(
    trial: Trial,
    event: AdverseEvent,
    others: Sequence[AdverseEvent],
    protocols: Sequence[Protocol],
    decisions: Iterable[dict[str, Any]],
) -> Iterator[str]:
    """Why the term must stay. One that the protocol or someone else has too is nobody's personal detail."""
    term = plain_term(event.term)
    counted = any(criteria.adverse_event for it in protocols for criteria in it.safety_criteria)
    # By its words and not by the event's id, or a follow-up that repeats the term would seem to change it.
    for decision in decisions if counted else ():
        counts = decision["inputs"].get("counts", ()) if decision["kind"] == "halting" else ()
        if any(plain_term(case["what"]) == term for count in counts for case in count["cases"]):
            yield f"decision {decision['id']} quotes it, and a decision is kept for good"
    if any(plain_term(named) == term for protocol in protocols for named in _terms_in(protocol)):
        yield "the protocol names it"
    for other in others:
        if plain_term(other.term) == term and (counted or (is_serious(event) and is_serious(other))):
            yield f"event {other.id} has it too, and the two are compared"
    people = (it for it in trial.roster.everyone() if it.id != event.participant) if counted else ()
    standings = (standing for it in people for standing in (it.events, it.all_events))
    if any(plain_term(harm.term) == term for standing in standings for harm in standing.of(AdverseEvent)):
        yield "rules read it, and another participant has it too"


def _terms_in(protocol: Protocol) -> Iterator[str]:
    for condition in (it for criteria in protocol.safety_criteria for it in criteria.adverse_event):
        yield from (*(condition.term or ()), *(condition.except_term or ()))
    yield from (term for terms in protocol.term_lists.values() for term in terms)
    yield from (it.term for reference in protocol.safety.reference for it in reference.expected)
