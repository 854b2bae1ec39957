"""Which kit a participant is given. Whether one can be given never depends on their arm."""

import re
from dataclasses import replace
from datetime import datetime
from typing import Literal

from trialwatch.conduct.blinding.codebook import Codebook
from trialwatch.conduct.cases.deaths import unexplained_death
from trialwatch.conduct.draws import uniform
from trialwatch.conduct.drivers.base import RuleContext
from trialwatch.conduct.enrolment import Refused
from trialwatch.conduct.holds.dosing import HELD, is_dosing_held
from trialwatch.conduct.inputs import Allocation
from trialwatch.conduct.kit_entries import Dispensing, KitDraw, KitRefusal
from trialwatch.conduct.kits.reported_use import note_use
from trialwatch.conduct.kits.stock_warnings import Supply, to_pharmacist, to_sites
from trialwatch.conduct.outputs import Notice
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Participant, site_of
from trialwatch.conduct.saved.stock import FIRST_VISIT, Kit, visit_key
from trialwatch.protocol.adverse_events.seriousness import is_fatal
from trialwatch.protocol.calendar import DAY
from trialwatch.protocol.events import Enrolment, Event


class NoKit(Refused):
    """The same words whatever the cause. `refusal` is for the log, from which the pharmacist is told."""

    def __init__(self, site: str, participant: str, cause: Literal["stock", "unknown_arm", "discontinued"]) -> None:
        super().__init__(
            "No kit can be given at this site now, and the pharmacist has been told. Do not choose a kit yourself; "
            "ask again when they have answered."
        )
        self.refusal = KitRefusal(site, participant, cause)


class Dispensary:
    def __init__(self, trial: RuleContext, codes: Codebook) -> None:
        self.trial, self.stock, self._codes = trial, trial.state.stock, codes
        self.notices: list[Notice] = []  # until the fold collects them

    @property
    def in_use(self) -> bool:
        return self.trial.protocol.kits is not None or bool(self.stock.stores)

    @property
    def supply(self) -> Supply:
        return Supply(self.stock, self.trial.protocol, self.trial.state.now)

    def with_kit(self, allocation: Allocation, earlier: Allocation | None) -> Allocation:
        """A kit that was set aside for this participant is theirs again, if it is still fit to give."""
        if allocation.site is None:
            raise Refused("Kits are held by sites, so a request must name its site.")
        if is_dosing_held(self.trial, allocation.participant):
            raise Refused(HELD)
        kit = self.stock.find(earlier.code) if earlier else None
        is_theirs = kit and (kit.participant, kit.status) == (allocation.participant, "set_aside")
        if kit and is_theirs and self.supply.in_date(kit.expiry):
            return replace(allocation, code=kit.number)
        assert allocation.arm
        needed = self.trial.state.enrolment.open_arms(self.trial.protocol)
        kit, draw = self._draw(allocation.participant, allocation.site, allocation.arm, needed)
        return replace(allocation, code=kit.number, kit_draw=draw)

    def check_fit(self, number: str | None) -> None:
        """Before a site is told the number of a kit that has been given."""
        if (kit := self.stock.find(number)) is None:
            return
        if kit.participant and is_dosing_held(self.trial, kit.participant):
            raise Refused(HELD)
        if fault := self.why_unfit(kit):
            wait = " Or wait until the pharmacist releases it." if kit.status == "quarantined" else ""
            raise Refused(f"Kit {kit.number} must not be used ({fault}). Report it, and it will be replaced.{wait}")

    def why_unfit(self, kit: Kit) -> str | None:
        """Of one that was given."""
        if kit.status != "given":
            return kit.status.replace("_", " ")
        if kit.given_in_error_to:
            return "reported as given to someone else"
        return "expired" if self.supply.has_expired(kit.expiry) else None

    def barrier(self, name: str) -> str | None:
        """Why this participant may be given no treatment now."""
        participant, state = self.trial.roster.get(name), self.trial.state
        if participant and (participant.left or self._has_died(participant)):  # a pharmacist must not learn which
            return f"{name} has withdrawn or otherwise left the trial, and is given no more treatment."
        if participant is None or not (participant.enrolled or name in state.allocations):
            return f"{name} is not enrolled, and has no allocation in force."
        if state.enrolment.stopped or state.enrolment.locked:
            return "The trial has ended, and no more treatment is given."
        return HELD if is_dosing_held(self.trial, name) else None

    def doubt(self, name: str, visit: str, asked_at: datetime) -> str | None:
        """Why a new kit for this visit may be one too many. The arm plays no part in it."""
        if self.barrier(name) or self.stock.kit_at(name, visit):
            return None
        if not self.trial.participant(name).enrolled:
            return f"The enrolment of {name} has not been reported."
        now = asked_at if self.trial.protocol.clock == "recorded" else self.trial.state.now
        for kit in reversed(self.stock.kits_of(name)):
            if kit.given_at and now - kit.given_at < DAY:
                return f"{name} was given kit {kit.number} less than a day ago, for the visit '{kit.visit}'."
            if _numbers_in(visit) and _numbers_in(visit) == _numbers_in(kit.visit or ""):
                return f"{name} was given kit {kit.number} for the visit '{kit.visit}', which has a similar name."
        return None

    def answer(self, name: str, visit: str) -> tuple[Dispensing, bool]:
        """The kit for a visit, and whether it is a new one. One that is recorded as unfit is replaced."""
        if barrier := self.barrier(name):
            raise Refused(barrier)
        participant, earlier = self.trial.participant(name), self.stock.kit_at(name, visit)
        if earlier and earlier.standing == "given":
            self.check_fit(earlier.number)
            return Dispensing(name, earlier.visit or visit, earlier.number, earlier.arm), False
        site, arm, needed = site_of(participant), arm_of(participant), self.supply.arms
        if site is None:
            raise Refused(f"Kits are held by sites, and {name} has none; correct their enrolment.")
        if arm not in needed:
            raise NoKit(site, name, "discontinued" if arm else "unknown_arm")
        kit, draw = self._draw(name, site, arm, needed)
        return Dispensing(name, visit, kit.number, arm, earlier.number if earlier else None, draw), True

    def allocate(self, allocation: Allocation) -> None:
        if kit := self.stock.find(allocation.code):
            self.stock.draws += bool(allocation.kit_draw)
            self._give(kit, allocation.participant, FIRST_VISIT)

    def dispense(self, dispensing: Dispensing) -> None:
        participant, kit = self.trial.participant(dispensing.participant), self.stock.kit(dispensing.kit)
        self.stock.draws += bool(dispensing.draw)
        self._give(kit, participant.id, dispensing.visit)
        self._codes.give(participant, kit.number, kit.arm)
        if replaced := self.stock.find(dispensing.replaces):
            self.stock.put(replace(replaced, replaced_by=kit.number))
        if participant.allocation and visit_key(dispensing.visit) == FIRST_VISIT:
            participant.allocation = replace(participant.allocation, code=kit.number)
            if participant.id in self.trial.state.allocations:
                self.trial.state.allocations[participant.id] = participant.allocation
        self.trial.roster.put(participant, participant.due_at)

    def set_aside(self, allocation: Allocation) -> None:
        """It may have left the shelf, so only the pharmacist can say that it is fit for someone else."""
        if (kit := self.stock.find(allocation.code)) is None or kit.standing != "given":
            return
        if kit.given_in_error_to:
            self.stock.put(replace(self.stock.take_back(kit), standing="given_in_error"))
        else:
            self.stock.put(replace(kit, standing="set_aside"))
            summary = (
                f"The allocation of {allocation.participant} was cancelled or withdrawn, so kit {kit.number} at site "
                f"{kit.site} is set aside for them alone. If it is unopened and they will not be enrolled, release it."
            )
            self.notices.append(to_pharmacist("kit_set_aside", "routine", summary, kit.site))

    def note(self, participant: Participant, event: Event) -> None:
        self.notices += note_use(self.supply, participant, event)

    def review_in_time(self) -> list[Notice]:
        """A kit may expire on the shelf while its participant has yet to be enrolled."""
        supply, waiting = self.supply, (self.stock.find(it.code) for it in self.trial.state.allocations.values())
        given = (it for it in waiting if it and it.standing == "given" and supply.has_expired(it.expiry))
        just_expired = [it for it in given if it.expiry in self.stock.store(it.site).in_use]
        sentence = "These kits were allocated, and have now expired: {}. If one is still needed, ask for a replacement."
        return [*to_sites("kit_unfit", "urgent", sentence, just_expired), *supply.review_all()]

    def _has_died(self, participant: Participant) -> bool:
        record = ParticipantRecord(participant.id, participant.all_events, self.trial.protocol, self.trial.state.now)
        return any(map(is_fatal, record.adverse_events)) or unexplained_death(record) is not None

    def _draw(self, name: str, site: str, arm: str, needed: list[str]) -> tuple[Kit, KitDraw]:
        """Were it enough to hold the participant's own arm, who is refused and who is not would sort them by arm."""
        supply, state = self.supply, self.trial.state
        if not all(supply.count(site, it) for it in needed):
            raise NoKit(site, name, "stock")
        seed = state.seed if state.reseeded else self.trial.protocol.practice_seed or state.seed
        value = uniform(seed, f"kit {(number := self.stock.draws + 1)}")
        kit, among = self.stock.draw(site, arm, supply.in_date, value)
        return kit, KitDraw(number, value, among)

    def _give(self, kit: Kit, name: str, visit: str) -> None:
        self.stock.give(kit, name, visit, self.trial.state.now)
        self.notices += self.supply.review(kit.site)


def _numbers_in(visit: str) -> list[str]:
    return re.findall("[0-9]+", visit_key(visit))


def arm_of(participant: Participant) -> str | None:
    enrolment = next(iter(participant.all_events.of(Enrolment)), None)
    return participant.key.arm_of(enrolment) if participant.key else None
