"""A double-blind trial's arms, read from the log alone: for when its state cannot be had, or as they once stood."""

import json
from collections.abc import Sequence
from functools import cached_property

from sqlmodel import col, or_

from trialwatch.conduct.inputs import Allocation, CodeList
from trialwatch.conduct.kit_entries import Dispensing
from trialwatch.conduct.saved.treatment_key import TreatmentKey, plain_code
from trialwatch.ledger.entries import Sealed
from trialwatch.ledger.log import Log
from trialwatch.operations.core.logged import input_of
from trialwatch.operations.core.logged_kits import kit_in_log
from trialwatch.protocol.events import Enrolment, Treatment
from trialwatch.storage.tables import Entry


class LoggedKeys:
    def __init__(self, log: Log, through: int | None = None) -> None:
        self._log, self._so_far = log, [] if through is None else [col(Entry.seq) <= through]
        self._through = through

    @cached_property
    def listed(self) -> CodeList:
        """Every code list, as one."""
        whole = CodeList()
        for entry in self._log.read(col(Entry.kind) == "code_list", *self._so_far):
            if isinstance(it := input_of(entry), CodeList):
                for part, added in zip(whole.parts, it.parts, strict=True):
                    part.update(added)
        return whole

    def key_of(self, participant: str, entries: Sequence[Sealed] | None = None) -> TreatmentKey:
        """As the fold has it. `entries` are all those about the participant, if they have been read already."""
        key, named = TreatmentKey(), set[str]()
        for entry in self._log.about(participant) if entries is None else entries:
            match input_of(entry) if self._through is None or entry.seq <= self._through else None:
                case Allocation(arm=str(arm), code=str(code)):
                    key.allocate(code, arm)
                case Dispensing(kit=kit, arm=arm):
                    key.give(kit, arm)
                case Enrolment(code=str(code)) | Treatment(code=str(code)):
                    named.add(plain_code(code))
        key.arm = key.arm or self.listed.participants.get(participant)
        key.arms |= {code: its for code in named - key.arms.keys() if (its := self.arm_of(code))}
        return key

    def arm_of(self, code: str) -> str | None:
        if arm := self.listed.codes.get(plain_code(code)):
            return arm
        if kit := kit_in_log(self._log, code):
            return kit.arm
        is_it = col(Entry.kind) == "allocation", self._log.mentions(f'"code":"{plain_code(code)}"')
        return next((it.content()["data"]["arm"] for it in self._log.read(*is_it, *self._so_far, limit=1)), None)

    def holders_of(self, code: str, *, reported: bool) -> set[str]:
        """Who was given this code here. With `reported`, also those whose events name it, which searches them all."""
        kit, kinds = kit_in_log(self._log, code), ["allocation", "dispensing", *(["event"] if reported else [])]
        spellings = {code, code.lower(), plain_code(code), kit.number if kit else code}
        has_it = or_(*(self._log.mentions(json.dumps(it, ensure_ascii=False)) for it in spellings))
        found = (it.content().get("data", {}) for it in self._log.read(col(Entry.kind).in_(kinds), has_it))
        return {it["participant"] for it in found if plain_code(it.get("code") or it.get("kit")) == plain_code(code)}
