"""Applies the log's entries about kits to the stock."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from trialwatch.conduct.code_lists import revisit
from trialwatch.conduct.conductor import Conductor
from trialwatch.conduct.dispensary import Dispensary
from trialwatch.conduct.key import plain
from trialwatch.conduct.kit_entries import (
    Dispensing,
    KitEntry,
    KitList,
    KitMarking,
    KitMove,
    KitRecount,
    KitRedating,
    KitRefusal,
    Mark,
)
from trialwatch.conduct.outputs import Notice
from trialwatch.conduct.stock import Kit, KitStatus, Stock
from trialwatch.conduct.stock_warnings import Supply, to_pharmacist
from trialwatch.protocol.events import Enrolment, Treatment

_BECOMES: dict[Mark, KitStatus] = {
    "damaged": "damaged",
    "lost": "lost",
    "expired": "expired",
    "quarantined": "quarantined",
    "released": "in_stock",
    "confirmed": "in_stock",
}
_UNSERVED = {
    "unknown_arm": "their arm is not known. Ask the statistician to load the code list that has them",
    "discontinued": "their arm is discontinued. They should be withdrawn from treatment",
}
_RECOUNT = (
    "The trial was restored from a backup, so kits that seem to be in stock may have been given since. None will be "
    "given until you confirm that it is still on the shelf. Record those that were given, and repeat later changes. "
    "If you upload a later list again, first take out the kits that have been given."
)


def take_kit_entry(trial: Conductor, entry: KitEntry) -> None:
    trial.outputs += _take(trial.admission.dispensary, entry)
    if isinstance(entry, KitList):
        _join(trial, {plain(kit.number) for kit in entry.kits})


def _join(trial: Conductor, numbers: set[str]) -> None:
    """Events may have named these kits before their list came."""
    if not (names := trial.admission.codes.namers_of(numbers)):
        return
    for participant in filter(None, map(trial.roster.get, sorted(names))):
        for event in participant.all_events.facts:
            if isinstance(event, Enrolment | Treatment) and plain(event.code) in numbers:
                trial.admission.dispensary.note(participant, event)
    revisit(trial, names)


def _take(dispensary: Dispensary, entry: KitEntry) -> Iterator[Notice]:
    stock, supply = dispensary.stock, dispensary.supply
    match entry:
        case KitList():
            for it in entry.kits:
                stock.put(Kit(it.number, it.arm, it.batch, it.expiry, it.site))
            yield from () if entry.continues else supply.review_all()
        case KitMove():
            kits = list(map(stock.kit, entry.kits))
            for number in entry.kits:
                stock.put(replace(stock.kit(number), site=entry.site))
            yield from _review(supply, [entry.site, *(kit.site for kit in kits)])
        case KitRedating():
            for number in entry.kits:
                stock.put(replace(stock.kit(number), expiry=entry.expiry))
            yield from _review(supply, (stock.kit(number).site for number in entry.kits))
        case KitMarking(mark="unlisted"):
            sites = [stock.kit(number).site for number in entry.kits]
            for number in entry.kits:
                stock.remove(number)
            yield from _review(supply, sites)
        case KitMarking():
            kits = [_mark(stock, stock.kit(number), entry.mark) for number in entry.kits]
            for kit in kits if entry.by_site else ():
                summary = f"Site {kit.site} has reported kit {kit.number} as {entry.mark}."
                yield to_pharmacist("kit_reported", "routine", summary, kit.site)
            yield from _review(supply, (kit.site for kit in kits))
        case Dispensing():
            dispensary.dispense(entry)
        case KitRefusal() if is_news(stock, entry):
            yield _refusal(supply, entry)
        case KitRecount():
            for number in [kit.number for kit in stock.kits.values() if kit.status == "in_stock"]:
                stock.put(replace(stock.kit(number), status="unconfirmed"))
            supply.review_all()  # every site has now run out, which one alert explains
            yield to_pharmacist("kit_recount", "urgent", _RECOUNT, None)


def is_news(stock: Stock, refusal: KitRefusal) -> bool:
    if refusal.cause == "stock":
        return not stock.store(refusal.site).told_refused
    return refusal.participant not in stock.told_unserved


def _refusal(supply: Supply, refusal: KitRefusal) -> Notice:
    if refusal.cause == "stock":
        supply.stock.stores[refusal.site] = replace(supply.stock.store(refusal.site), told_refused=True)
        return supply.refusal(refusal.site)
    supply.stock.told_unserved.append(refusal.participant)
    summary = f"Site {refusal.site} was refused a kit for {refusal.participant}, because {_UNSERVED[refusal.cause]}."
    return to_pharmacist("kit_refused", "urgent", summary, refusal.site)


def _mark(stock: Stock, kit: Kit, mark: Mark) -> Kit:
    """A kit that was given and is found unfit stays the participant's, so that it can be replaced."""
    is_nobodys = mark == "released" or kit.status == "set_aside"
    stock.put(replace(stock.take_back(kit) if is_nobodys else kit, status=_BECOMES[mark]))
    return kit


def _review(supply: Supply, sites: Iterable[str | None]) -> list[Notice]:
    return [notice for site in dict.fromkeys(sites) for notice in supply.review(site)]
