"""Which of an entry's text can be erased, and where else it stands."""

from itertools import chain

from sqlmodel import col

from trialwatch.conduct.loading import logged_protocol
from trialwatch.conduct.trial import Trial
from trialwatch.ledger.entries import Sealed
from trialwatch.ledger.erasure import BLANK, FREE_TEXT, REASONED, blanked_event
from trialwatch.ledger.log import Log
from trialwatch.protocol.criteria import plain
from trialwatch.protocol.events import AdverseEvent
from trialwatch.protocol.problems import InvalidInput, Problem
from trialwatch.storage.tables import Entry


def erasable(log: Log, trial: Trial, seq: int) -> Sealed:
    def refusal(why: str) -> InvalidInput:
        return InvalidInput([Problem(("entry",), why)])

    entry = next(iter(log.read(col(Entry.seq) == seq)), None)
    if entry is None:
        raise refusal(f"the log has no entry {seq}; find the number in the trail")
    if entry.payload is None:
        raise refusal(f"entry {seq} has been erased already")
    if entry.kind not in ("event", *REASONED):
        raise refusal(f"entry {seq} is not participant data; only the text of an event, case or unblinding is erased")
    if entry.content()["data"].get("step") == "assessment":
        raise refusal(f"entry {seq} is a signed assessment, whose statement is kept for good")
    if not free_text(entry):
        raise refusal(f"entry {seq} has no free text; ids, dates and values can be corrected, but never erased")
    event = entry.content()["data"]
    participant = trial.roster.get(event["participant"])
    if participant and any(it.id == event["id"] for it in trial.reporting(participant).record.adverse_events):
        raise refusal(
            f"adverse event {event['id']} is still in force, and its term would be lost; "
            "first correct it, leaving out the personal details"
        )
    if free_text(entry).keys() == {"term"} and (why := why_term_stays(log, trial, entry)):
        raise refusal(f"entry {seq} has no free text but its term, which cannot be erased: {why}")
    return entry


def free_text(entry: Sealed) -> dict[str, str]:
    content = entry.content()
    if entry.kind in REASONED:
        return {"text": content["reason"]} if content["reason"] not in (None, BLANK) else {}
    event, left = content["data"], blanked_event(content["data"])
    text = {key: event[key] for key in FREE_TEXT if event.get(key) != left.get(key)}
    if content["reason"] not in (None, BLANK, event.get("reason")):  # another system gave it
        text["reason for the change"] = content["reason"]
    return text


def why_term_stays(log: Log, trial: Trial, entry: Sealed) -> str | None:
    """Decisions must still follow from the log. A term that others have too is nobody's personal detail."""
    event = entry.content()["data"]
    if entry.kind != "event" or "term" not in event:
        return None
    versions = [logged_protocol(it.content()["data"]) for it in log.of_kind("protocol")]
    conditions = [it for version in versions for criteria in version.safety_criteria for it in criteria.adverse_event]
    if not conditions:
        return None
    term = plain(event["term"])
    # By its words and not by the event's id, or a follow-up that repeats the term would seem to change it.
    if quoting := next((it for it in log.of_kind("decision") if term in _terms_quoted_by(it)), None):
        return f"the decision in entry {quoting.seq} quotes it, and a decision is kept for good"
    named = (word for it in conditions for word in (*(it.term or ()), *(it.except_term or ())))
    listed = (word for version in versions for terms in version.term_lists.values() for word in terms)
    others = (it for it in trial.roster.everyone() if it.id != event["participant"])
    reported = (harm.term for it in others for harm in it.all_events.of(AdverseEvent))
    is_common = term in map(plain, chain(named, listed, reported))
    return "rules read it, and the protocol or another participant has it too" if is_common else None


def _terms_quoted_by(entry: Sealed) -> set[str]:
    decision = entry.content()["data"]
    counts = decision["inputs"].get("counts", ()) if decision["kind"] == "halting" else ()
    return {plain(case["what"]) for count in counts for case in count["cases"]}


def stray_text(trial: Trial, entry: Sealed) -> set[str]:
    """The erased text, less what an adverse event in force still says: a term that was kept on purpose, say."""
    participant = trial.roster.get(entry.content()["data"]["participant"])
    harms = trial.reporting(participant).record.adverse_events if participant else []
    return set(free_text(entry).values()) - {getattr(harm, key, None) for harm in harms for key in FREE_TEXT}


def alerts_quoting(log: Log, entry: Sealed) -> list[Sealed]:
    event = entry.content()["data"]
    theirs = log.about(event["participant"])
    alerts = (it for it in theirs if it.kind == "alert")
    return [it for it in alerts if it.content()["data"]["about"].get("event") == event]
