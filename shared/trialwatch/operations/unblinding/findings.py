"""What breaking one participant's blind shows: what they really received, as far as the log can tell."""

from collections.abc import Iterator
from datetime import UTC
from functools import cached_property

from pydantic import BaseModel, Field

from trialwatch.conduct.corrections import Standing
from trialwatch.conduct.kit_entries import Dispensing
from trialwatch.conduct.received import ArmsReceived
from trialwatch.conduct.saved.treatment_key import UNKNOWN_ARM, TreatmentKey, plain_code
from trialwatch.ledger.log import Log
from trialwatch.operations.alerts.outbox import recipients_in
from trialwatch.operations.core.logged import input_of
from trialwatch.operations.core.logged_keys import LoggedKeys
from trialwatch.protocol.events import AnyEvent, Enrolment, Treatment


class Unblinded(BaseModel):
    participant: str
    arm: str = Field(description="Any other arm that they are known to have had; otherwise the one assigned.")
    assigned: str | None = Field(default=None, description="Only if it is not `arm`. They may then have had both.")
    notes: list[str] | None = Field(default=None, description="Whatever else bears on what they may have had.")


class Finding:
    """`participant` may also be a code that a list gives to a site, if no enrolment has arrived for it."""

    def __init__(self, log: Log, participant: str, keys: LoggedKeys | None = None) -> None:
        entries, keys = log.about(participant), keys or LoggedKeys(log)
        inputs = [input_of(entry) for entry in entries if entry.kind in ("event", "dispensing")]
        standing = Standing.after([it for it in inputs if isinstance(it, AnyEvent)])
        self.participant, self._keys, self._key = participant, keys, keys.key_of(participant, entries)
        self._dispensed = [it for it in inputs if isinstance(it, Dispensing)]
        self._enrolment = next(iter(standing.of(Enrolment)), None)
        self._treatments = [self._key.treatment(it, self._enrolment) for it in standing.of(Treatment)]
        enrolled_at = self._enrolment.site if self._enrolment else None
        site = enrolled_at or log.sites_of([participant]).get(participant) or keys.listed.sites.get(participant)
        self.is_a_code = not (site or inputs or self._key.arm) and plain_code(participant) in keys.listed.code_sites
        if self.is_a_code:
            site, self._key.arm = keys.listed.code_sites[plain_code(participant)], keys.arm_of(participant)
        self._received = ArmsReceived(standing, self._key, UTC)  # no zone bears on which is the other arm
        # An EDC that spells the site otherwise must not lock out those who gave the treatment.
        allocations = [entry.content()["data"] for entry in entries if entry.kind == "allocation"]
        self.sites = {site, *(it.get("site") for it in allocations[-1:])} - {None}

    @property
    def arms(self) -> tuple[str | None, str | None]:
        """As received, and as assigned."""
        return self._received.other or self._received.assigned, self._received.assigned

    @cached_property
    def others_unblinded(self) -> dict[str, set[str]]:
        """By code: whose it is, if this participant is reported with it in place of their own."""
        own = self._enrolment.code if self._enrolment and not self._key.allocated else None
        named = {it.code for it in (self._enrolment, *self._treatments) if it and it.code}
        foreign = sorted(
            code for code in named if plain_code(code) != plain_code(own) and not self._key.was_given(code)
        )
        holders = {code: self._keys.holders_of(code, reported=True) - {self.participant} for code in foreign}
        return {code: names for code, names in holders.items() if names and plain_code(code) in self._key.arms}

    def answer(self, by_onset: str | None = None) -> Unblinded | None:
        """None if no arm is known. For a case, `by_onset` is what had been received by then."""
        arm, assigned = by_onset or self.arms[0], self.arms[1]
        if arm is None:
            return None
        notes = list(_notes(self._key, self._enrolment, self._treatments, assigned))
        if any(it != assigned for it in (arm, *(it.arm for it in self._dispensed))):
            notes += (f"Kit {it.kit}, dispensed for visit {it.visit}, is {it.arm}." for it in self._dispensed)
        notes += (
            f"{code} is also on record for another participant, so this shows their treatment too."
            for code in self.others_unblinded
        )
        return Unblinded(
            participant=self.participant,
            arm=arm,
            assigned=None if arm == assigned else assigned,
            notes=list(dict.fromkeys(notes)) or None,
        )

    def who_else(self) -> str:
        """To end an alert. It goes by the codes alone, and so reads the same whatever the arms."""
        names = sorted({name for names in self.others_unblinded.values() for name in names})
        return f" That also showed the arm of a code that is on record for {', '.join(names)}." if names else ""


def whom_to_call(log: Log, site: str | None) -> str:
    members = [it.member for it in recipients_in(log.session, log.trial) if it.member.site in (None, site)]
    people = [f"{it.name} ({it.role})" for role in ("pharmacist", "statistician") for it in members if it.role == role]
    here = f"{' or '.join(people[:6])}, " if people else "the trial's pharmacist or statistician, "
    return f"Call {here}or the service that randomised them. Meanwhile, treat them as if on active treatment."


def _notes(
    key: TreatmentKey, enrolment: Enrolment | None, treatments: list[Treatment], assigned: str | None
) -> Iterator[str]:
    if enrolment is None:
        yield "No enrolment is on record, so this is what was allocated."
    elif (
        enrolment.code
        and (by_code := key.arms.get(plain_code(enrolment.code))) != assigned
        and (by_code or key.allocated)
    ):
        yield f"Their enrolment gives the code {enrolment.code}, which {_stands_for(by_code)}."
    for it in treatments:
        if it.code and it.arm != assigned:
            yield f"They are reported to have received {it.code}, which {_stands_for(it.arm)}."
    if treatments and treatments[-1].arm is None:
        yield "The latest report is that they received no treatment."
    if assigned and any(it.arm not in (None, UNKNOWN_ARM, assigned) for it in treatments):
        yield f"They were assigned to {assigned}, and may have had that too."
    for code in key.lapsed if enrolment is None or enrolment.code is None else ():
        if key.arms[code] != assigned:
            yield f"An earlier allocation, {code}, was withdrawn. If it was used all the same, it was {key.arms[code]}."


def _stands_for(arm: str | None) -> str:
    return "is on no list here: ask the pharmacist" if arm in (None, UNKNOWN_ARM) else f"is {arm}"
