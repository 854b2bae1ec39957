"""Applies the log's entries about kits to the stock."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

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
from trialwatch.conduct.kits.dispensary import Dispensary
from trialwatch.conduct.kits.stock_warnings import Supply, to_pharmacist, to_sites
from trialwatch.conduct.outputs import Notice
from trialwatch.conduct.saved.stock import UNFIT, Kit, Standing, Stock

_BECOMES: dict[Mark, Standing] = {
    "damaged": "damaged",
    "lost": "lost",
    "expired": "expired",
    "unused": "unused",
    "released": "in_stock",
    "confirmed": "in_stock",
}
_UNSERVED = {
    "unknown_arm": "their arm is not known. Ask the statistician to load the code list that has them",
    "discontinued": "their arm is discontinued. They should be withdrawn from treatment",
}
_REPLACE = "Tell anyone who has one at home. If they still need a kit, ask for a replacement."
_RECOUNT = (
    "The trial was restored from a backup, so kits that seem to be in stock may have been given since. None will be "
    "given until you confirm that it is still on the shelf. Record those that were given, and repeat later changes. "
    "If you upload a later list again, first take out the kits that have been given."
)


def update_stock(dispensary: Dispensary, entry: KitEntry) -> Iterator[Notice]:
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
            yield from _redate(supply, entry)
        case KitMarking(mark="unlisted"):
            sites = [stock.kit(number).site for number in entry.kits]
            for number in entry.kits:
                stock.remove(number)
            yield from _review(supply, sites)
        case KitMarking():
            yield from _mark(supply, entry)
        case Dispensing():
            dispensary.dispense(entry)
        case KitRefusal() if is_news(stock, entry):
            yield _refusal(supply, entry)
        case KitRecount():
            for number in [kit.number for kit in stock.kits.values() if kit.standing == "in_stock"]:
                stock.put(replace(stock.kit(number), standing="unconfirmed"))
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


def _redate(supply: Supply, redating: KitRedating) -> Iterator[Notice]:
    stock, expiry = supply.stock, redating.expiry
    kits = list(map(stock.kit, redating.kits))
    for number in redating.kits:
        stock.put(replace(stock.kit(number), expiry=expiry))
    if not supply.in_date(expiry):
        sooner = (it for it in kits if it.standing == "given" and (it.expiry is None or expiry < it.expiry))
        sentence = f"These kits must not be used after {expiry}, whatever their labels say: {{}}. {_REPLACE}"
        yield from to_sites("kit_unfit", "urgent", sentence, sooner)
    yield from _review(supply, (kit.site for kit in kits))


def _mark(supply: Supply, marking: KitMarking) -> Iterator[Notice]:
    stock, mark = supply.stock, marking.mark
    kits = list(map(stock.kit, marking.kits))
    for number in marking.kits:
        stock.put(_marked(stock, stock.kit(number), marking))
    given = [it for it in kits if it.standing == "given" and stock.kit(it.number).status != it.status]
    if marking.by_site:
        for kit in kits:
            summary = f"Site {kit.site} has reported kit {kit.number} as {mark}."
            yield to_pharmacist("kit_reported", "routine", summary, kit.site)
    elif mark == "released":
        yield from to_sites("kit_released", "routine", "These kits are out of quarantine: {}.", given)
    elif mark in (*UNFIT, "quarantined"):
        sentence = f"The pharmacist has marked these kits as {mark}, and they must not be used: {{}}. {_REPLACE}"
        yield from to_sites("kit_unfit", "urgent", sentence, given)
    yield from _review(supply, (kit.site for kit in kits))


def _marked(stock: Stock, kit: Kit, marking: KitMarking) -> Kit:
    """A kit that was given and is found unfit stays the participant's, so that it can be replaced."""
    mark, reason = marking.mark, marking.quarantine
    if mark == "quarantined":
        return replace(kit, quarantines=(*kit.quarantines, reason or ""))
    if mark == "released" and kit.status == "quarantined":
        return replace(kit, quarantines=tuple(it for it in kit.quarantines if reason not in (None, it)))
    is_nobodys = mark == "released" or kit.standing == "set_aside"
    return replace(stock.take_back(kit) if is_nobodys else kit, standing=_BECOMES[mark])


def _review(supply: Supply, sites: Iterable[str | None]) -> list[Notice]:
    return [notice for site in dict.fromkeys(sites) for notice in supply.review(site)]
