"""What breaking one participant's blind shows: what they really received, as far as the log can tell."""

from collections.abc import Iterator

from pydantic import BaseModel, Field

from trialwatch.conduct.corrections import Standing
from trialwatch.conduct.key import UNKNOWN_ARM, Key, plain
from trialwatch.ledger.log import Log
from trialwatch.operations.alerts.outbox import recipients_in
from trialwatch.operations.core.logged import input_of
from trialwatch.operations.core.logged_keys import LoggedKeys
from trialwatch.protocol.events import AnyEvent, Enrolment, Treatment


class Unblinded(BaseModel):
    participant: str
    arm: str = Field(description="What they received, if that is known to differ; otherwise what was assigned.")
    assigned: str | None = Field(default=None, description="Given only if it is not `arm`.")
    notes: list[str] | None = Field(default=None, description="Whatever else bears on what they may have had.")


class Finding:
    def __init__(self, log: Log, participant: str) -> None:
        entries, keys = log.about(participant), LoggedKeys(log)
        events = (input_of(entry) for entry in entries if entry.content().get("kind") == "event")
        standing = Standing.after([it for it in events if isinstance(it, AnyEvent)])
        self.participant, self._key = participant, keys.key_of(participant, entries)
        self._enrolment = next(iter(standing.of(Enrolment)), None)
        self._treatments = [self._key.treatment(it, self._enrolment) for it in standing.of(Treatment)]
        enrolled_at = self._enrolment.site if self._enrolment else None
        site = enrolled_at or log.sites_of([participant]).get(participant) or keys.listed.sites.get(participant)
        # An EDC that spells the site otherwise must not lock out those who gave the treatment.
        allocations = [entry.content()["data"] for entry in entries if entry.kind == "allocation"]
        self.sites = {site, *(it.get("site") for it in allocations[-1:])} - {None}

    def answer(self) -> Unblinded | None:
        """None if no arm is known."""
        assigned = self._key.arm_of(self._enrolment)
        if (arm := self._key.arm_received(self._enrolment, self._treatments)) is None:
            return None
        notes = list(dict.fromkeys(_notes(self._key, self._enrolment, self._treatments, assigned)))
        return Unblinded(
            participant=self.participant, arm=arm, assigned=None if arm == assigned else assigned, notes=notes or None
        )


def whom_to_call(log: Log) -> str:
    members = [it.member for it in recipients_in(log.session, log.trial)]
    people = [f"{it.name} ({it.role})" for role in ("pharmacist", "statistician") for it in members if it.role == role]
    here = f"{' or '.join(people[:6])}, " if people else "the trial's pharmacist or statistician, "
    return f"Call {here}or the service that randomised them. Meanwhile, treat them as if on active treatment."


def _notes(key: Key, enrolment: Enrolment | None, treatments: list[Treatment], assigned: str | None) -> Iterator[str]:
    if enrolment is None:
        yield "No enrolment is on record, so this is what was allocated."
    elif enrolment.code and (by_code := key.arms.get(plain(enrolment.code))) != assigned and (by_code or key.allocated):
        yield f"Their enrolment gives the code {enrolment.code}, which {_stands_for(by_code)}."
    for it in treatments:
        if it.code and it.arm != assigned:
            yield f"They are reported to have received {it.code}, which {_stands_for(it.arm)}."
    if treatments and treatments[-1].arm is None:
        yield "The latest report is that they received no treatment."
    if assigned and any(it.arm not in (None, UNKNOWN_ARM, assigned) for it in treatments):
        yield f"They were assigned to {assigned}, and may have had that too."
    for code in () if key.allocated else key.given:  # their arm may have been corrected since
        if (arm := key.arms[plain(code)]) != assigned:
            yield f"They were given kit {code}, which is {arm}."
    for code in key.lapsed if enrolment is None or enrolment.code is None else ():
        if key.arms[code] != assigned:
            yield f"An earlier allocation, {code}, was withdrawn. If it was used all the same, it was {key.arms[code]}."


def _stands_for(arm: str | None) -> str:
    return "is on no list here: ask the pharmacist" if arm in (None, UNKNOWN_ARM) else f"is {arm}"
