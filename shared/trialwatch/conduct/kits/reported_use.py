"""What sites' events say about which kit a participant had. A kit that was handed over must go to nobody else."""

from collections.abc import Iterator
from dataclasses import replace

from trialwatch.conduct.kits.stock_warnings import Supply, to_pharmacist
from trialwatch.conduct.outputs import Notice
from trialwatch.conduct.roster import Participant
from trialwatch.conduct.saved.stock import FIRST_VISIT, Kit, Stock
from trialwatch.conduct.saved.treatment_key import TreatmentKey, plain_code
from trialwatch.protocol.events import Enrolment, Event, Treatment


def note_use(supply: Supply, participant: Participant, event: Event) -> Iterator[Notice]:
    if not supply.stock.kits or not (event.corrects or isinstance(event, Enrolment | Treatment)):
        return
    facts: list[Enrolment | Treatment] = [*participant.all_events.of(Enrolment), *participant.all_events.of(Treatment)]
    if event.corrects:
        yield from _no_longer_named(supply.stock, participant, {_code_in(it, participant) for it in facts})
    for fact in (it for it in facts if it.id == event.id):  # none if its correction came first
        if kit := supply.stock.find(_code_in(fact, participant)):
            yield from _named(supply, participant, fact, kit)
            yield from supply.review(kit.site)


def _code_in(event: Enrolment | Treatment, participant: Participant) -> str:
    allocated = participant.allocation.code if participant.allocation and isinstance(event, Enrolment) else None
    return plain_code(event.code or allocated)


def _named(supply: Supply, participant: Participant, event: Enrolment | Treatment, kit: Kit) -> Iterator[Notice]:
    stock, name = supply.stock, participant.id
    had = f"{name} is reported to have had kit {kit.number}"
    if kit.participant == name or _is_first_kit(stock, participant, event, kit):
        if kit.participant is None:
            stock.give(kit, name, FIRST_VISIT, supply.now)
        elif kit.standing == "set_aside":
            stock.put(replace(kit, standing="given"))
        if (status := stock.kit(kit.number).status) != "given" and not event.corrects:
            yield _wrong_kit(f"{had}, which is recorded as {status}. Find out when it was given.", kit)
    elif name not in kit.given_in_error_to:
        whose = f"{kit.participant}'s" if kit.participant else "not theirs"
        if kit.standing in ("in_stock", "unconfirmed", "set_aside"):
            kit = replace(stock.take_back(kit), standing="given_in_error")
        stock.put(replace(kit, given_in_error_to=(*kit.given_in_error_to, name)))
        yield _wrong_kit(f"{had}, which is {whose}. It will not be given again. Find out what happened.", kit)


def _is_first_kit(stock: Stock, participant: Participant, event: Enrolment | Treatment, kit: Kit) -> bool:
    """Of someone who was randomised elsewhere, or after the last backup. Their treatment may have named it already."""
    is_free = kit.participant is None and set(kit.given_in_error_to) <= {participant.id}
    has_none = not participant.allocation and not stock.kit_at(participant.id, FIRST_VISIT)
    return is_free and has_none and isinstance(event, Enrolment) and event.site in (None, kit.site)


def _no_longer_named(stock: Stock, participant: Participant, named: set[str]) -> Iterator[Notice]:
    """After a correction or a retraction. Only the pharmacist can say that such a kit is still on the shelf."""
    name, key = participant.id, participant.key or TreatmentKey()
    enrolment = next(iter(participant.all_events.of(Enrolment)), None)
    for kit in filter(None, map(stock.find, sorted(key.arms))):
        # One that was theirs only by a mistyped enrolment may be of another arm, so they must not be sent to it.
        by_enrolment = kit.participant == name and not key.was_given(kit.number)
        if by_enrolment and (enrolment is None or plain_code(enrolment.code) not in ("", plain_code(kit.number))):
            kit = stock.take_back(kit)
        elif name in kit.given_in_error_to and plain_code(kit.number) not in named:
            kit = replace(kit, given_in_error_to=tuple(it for it in kit.given_in_error_to if it != name))
        else:
            continue
        summary = f"The record of {name} has been corrected, and no longer gives kit {kit.number}."
        if kit.participant is None and kit.standing in ("given", "given_in_error"):
            kit = replace(kit, standing="given_in_error" if kit.given_in_error_to else "set_aside")
        stock.put(kit)
        advice = " It is set aside. If it is on the shelf and unopened, release it by its number."
        yield _wrong_kit(summary + (advice if kit.standing == "set_aside" else ""), kit)


def _wrong_kit(summary: str, kit: Kit) -> Notice:
    return to_pharmacist("wrong_kit", "urgent", summary, kit.site or "")
