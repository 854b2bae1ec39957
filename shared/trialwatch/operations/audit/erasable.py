"""Which of an entry's text can be erased, and where else it stands."""

from dataclasses import dataclass
from typing import Any

from sqlmodel import col

from trialwatch.conduct.erasing import Erasing, plan_erasing
from trialwatch.conduct.loading import logged_protocol
from trialwatch.conduct.trial import Trial
from trialwatch.ledger.entries import Sealed
from trialwatch.ledger.erasure import BLANK, REASONED, blanked
from trialwatch.ledger.log import Log
from trialwatch.protocol.adverse_events.stand_ins import FREE_TEXT, TERM, blanked_event
from trialwatch.protocol.events import EVENT
from trialwatch.protocol.problems import InvalidInput, Problem
from trialwatch.storage.tables import Entry


@dataclass(frozen=True, slots=True)
class Erasable:
    """An entry, and all that goes with it."""

    entry: Sealed
    plan: Erasing | None  # for an event
    repeats: list[Sealed]  # the versions that say the same
    alerts: list[Sealed]  # those that quote any of them

    @property
    def kept(self) -> tuple[str, ...]:
        return self.plan.kept if self.plan else ()

    @property
    def kept_in_words(self) -> str | None:
        what = "The term" if self.kept == TERM else "All but the reason"
        return f"{what}: {self.plan.why_kept}." if self.plan and self.kept else None

    def text_of(self, entry: Sealed) -> dict[str, str]:
        return {key: it for key, it in free_text(entry).items() if key not in self.kept}

    def stand_in(self, entry: Sealed) -> dict[str, Any]:
        content = entry.content()
        if self.plan and entry.kind == "event":
            return blanked(content, blanked_event(content["data"], kept=self.plan.kept, mark=self.plan.mark))
        return blanked(content)


def erasable(log: Log, trial: Trial, seq: int) -> Erasable:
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
    found = _with_copies(log, trial, entry) if entry.kind == "event" else Erasable(entry, None, [], [])
    if not found.text_of(entry):
        what = "no free text but its term, which" if found.kept == TERM else "free text that"
        raise refusal(f"entry {seq} has {what} cannot be erased: {found.plan and found.plan.why_kept}")
    return found


def _with_copies(log: Log, trial: Trial, entry: Sealed) -> Erasable:
    event = EVENT.validate_python(entry.content()["data"])
    protocols = [logged_protocol(it.content()["data"]) for it in log.of_kind("protocol")]
    theirs = log.about(event.participant)
    versions = {it.content()["data"]["id"]: it for it in theirs if it.kind == "event"}
    erased = {name for name, it in versions.items() if it.payload is None}
    plan = plan_erasing(trial, event, protocols, (it.content()["data"] for it in log.of_kind("decision")), erased)
    repeats = [versions[it.id] for it in plan.events[1:]]
    quoted = [it.content()["data"] for it in (entry, *repeats)]
    alerts = (it for it in theirs if it.kind == "alert" and it.payload is not None)
    return Erasable(entry, plan, repeats, [it for it in alerts if it.content()["data"]["about"].get("event") in quoted])


def free_text(entry: Sealed) -> dict[str, str]:
    content = entry.content()
    if entry.kind in REASONED:
        return {"text": content["reason"]} if content["reason"] not in (None, BLANK) else {}
    event, left = content["data"], blanked_event(content["data"])
    text = {key: event[key] for key in FREE_TEXT if event.get(key) != left.get(key)}
    if content["reason"] not in (None, BLANK, event.get("reason")):  # another system gave it
        text["reason for the change"] = content["reason"]
    return text


def stray_text(trial: Trial, entry: Sealed) -> set[str]:
    """The erased text, less what an adverse event in force still says: a term that was kept on purpose, say."""
    participant = trial.roster.get(entry.content()["data"]["participant"])
    harms = trial.reporting(participant).record.adverse_events if participant else []
    return set(free_text(entry).values()) - {getattr(harm, key, None) for harm in harms for key in FREE_TEXT}
