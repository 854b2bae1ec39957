"""Where every kit is. Finding, moving or drawing one costs the same however many there are."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from typing import Any, Literal

from trialwatch.conduct.shelf import Shelf

Standing = Literal[
    "in_stock", "unconfirmed", "given", "given_in_error", "set_aside", "unused", "damaged", "lost", "expired"
]
KitStatus = Literal[Standing, "quarantined"]
InDate = Callable[[date | None], bool]

DEPOT = ""  # as the name of a site
FIRST_VISIT = "allocation"
UNFIT: tuple[Standing, ...] = ("damaged", "lost", "expired")

_PAGE = 100


@dataclass(frozen=True, slots=True)
class Kit:
    number: str
    arm: str
    batch: str | None = None
    expiry: date | None = None
    site: str | None = None
    standing: Standing = "in_stock"  # a quarantine leaves it as it is, so that a release puts nothing new into stock
    quarantines: tuple[str, ...] = ()  # the reason for each, since a recall may outlast an excursion
    participant: str | None = None
    visit: str | None = None
    given_at: datetime | None = None
    replaced_by: str | None = None
    given_in_error_to: tuple[str, ...] = ()  # as their sites report
    slot: int = 0  # its place in its lot, while it is in stock

    @property
    def status(self) -> KitStatus:
        is_usable = self.standing in ("in_stock", "unconfirmed", "given", "set_aside")
        return "quarantined" if self.quarantines and is_usable else self.standing


@dataclass(slots=True)
class Store:
    """What one site holds, and what its pharmacist has been told. A lot is the kits in stock of one arm and expiry."""

    lots: dict[str, dict[str, int]] = field(default_factory=dict)  # by arm and expiry; "" for no expiry
    others: dict[str, dict[str, int]] = field(default_factory=dict)  # by arm and status
    in_use: list[date] = field(default_factory=list)  # the expiries, still to come, of kits that it has given
    told_low: dict[str, int] = field(default_factory=dict)  # by arm: how many there then were
    told_expiring: list[str] = field(default_factory=list)
    told_refused: bool = False

    def suitable(self, arm: str, in_date: InDate) -> dict[str, int]:
        lots = sorted(self.lots.get(arm, {}).items())
        return {expiry: count for expiry, count in lots if in_date(date.fromisoformat(expiry) if expiry else None)}

    @property
    def is_unused(self) -> bool:
        """As is a mistyped site, once its kits have been moved on."""
        return not (self.told_refused or any(self.lots.values()) or any(self.others.values()))

    @property
    def expiries(self) -> list[date]:
        return sorted({date.fromisoformat(expiry) for lots in self.lots.values() for expiry in lots if expiry})


@dataclass(slots=True)
class Stock:
    kits: Shelf[Kit] = field(default_factory=Shelf)
    pages: Shelf[list[str]] = field(default_factory=Shelf)  # each lot's numbers in a row, so that a draw names a place
    stores: Shelf[Store] = field(default_factory=Shelf)
    visits: Shelf[dict[str, str]] = field(default_factory=Shelf)  # by participant and visit: the latest kit
    draws: int = 0
    due_at: datetime | None = None  # when time alone may next call for a warning
    told_unserved: list[str] = field(default_factory=list)  # who was refused for a cause other than stock

    @property
    def shelves(self) -> dict[str, Shelf[Any]]:
        return {"kits": self.kits, "pages": self.pages, "stores": self.stores, "visits": self.visits}

    def find(self, number: str | None) -> Kit | None:
        return self.kits.get(number.casefold()) if number and self.kits else None

    def kit(self, number: str) -> Kit:
        return self.kits[number.casefold()]

    def store(self, site: str | None) -> Store:
        return self.stores.get(site or DEPOT) or Store()

    def kit_at(self, participant: str, visit: str) -> Kit | None:
        return self.find(self.visits.get(participant, {}).get(visit_key(visit)))

    def kits_of(self, participant: str) -> list[Kit]:
        """The latest for each visit, in the order of the visits."""
        return [self.kit(number) for number in self.visits.get(participant, {}).values()]

    def draw(self, site: str, arm: str, in_date: InDate, value: float) -> tuple[Kit, int]:
        """The suitable kit at which a value from [0, 1) points, and how many there were."""
        lots = self.store(site).suitable(arm, in_date)
        place = int(value * (among := sum(lots.values())))
        for expiry, count in lots.items():
            if place < count:
                return self.kit(self._page(site, arm, expiry, place)[place % _PAGE]), among
            place -= count
        raise LookupError("the site has no such kit")

    def give(self, kit: Kit, participant: str, visit: str, at: datetime) -> None:
        kit = replace(kit, given_in_error_to=tuple(it for it in kit.given_in_error_to if it != participant))
        self.put(replace(kit, standing="given", participant=participant, visit=visit, given_at=at))
        self.visits[participant] = self.visits.get(participant, {}) | {visit_key(visit): kit.number}

    def take_back(self, kit: Kit) -> Kit:
        """The kit as nobody's, still to be put somewhere."""
        if kit.participant:
            theirs = self.visits[kit.participant].items()
            self.visits[kit.participant] = {visit: number for visit, number in theirs if number != kit.number}
        return replace(kit, participant=None, visit=None, given_at=None)

    def put(self, kit: Kit) -> None:
        """Add a kit, or change the one that has this number."""
        if earlier := self.find(kit.number):
            self._count(earlier, -1)
        self.kits[kit.number.casefold()] = self._count(kit, +1)

    def remove(self, number: str) -> None:
        self._count(self.kit(number), -1)
        del self.kits[number.casefold()]

    def _count(self, kit: Kit, change: int) -> Kit:
        site, expiry, in_stock = kit.site or DEPOT, str(kit.expiry or ""), kit.status == "in_stock"
        store = self.stores[site] = self.store(site)
        tally = (store.lots if in_stock else store.others).setdefault(kit.arm, {})
        cell = expiry if in_stock else kit.status
        count = tally[cell] = tally.get(cell, 0) + change
        if not count:
            del tally[cell]
        if kit.standing == "given" and kit.expiry and kit.expiry not in store.in_use:
            store.in_use.append(kit.expiry)
        if in_stock and change > 0:
            self._page(site, kit.arm, expiry, count - 1, to_change=True).append(kit.number)
            return replace(kit, slot=count - 1)
        if in_stock and (last := self._page(site, kit.arm, expiry, count, to_change=True).pop()) != kit.number:
            self._page(site, kit.arm, expiry, kit.slot, to_change=True)[kit.slot % _PAGE] = last  # it fills the gap
            self.kits[last.casefold()] = replace(self.kit(last), slot=kit.slot)
        return kit

    def _page(self, site: str, arm: str, expiry: str, place: int, *, to_change: bool = False) -> list[str]:
        page = self.pages.get(name := f"{site}\t{arm}\t{expiry}\t{place // _PAGE}", [])
        if to_change:
            self.pages[name] = page
        return page


def visit_key(visit: str) -> str:
    """Week 04 and week4 are one visit, or a retry that is typed otherwise would get a second kit."""
    return re.sub(r"(?<![0-9])0+(?=[0-9])|[\s_]", "", visit).casefold()
