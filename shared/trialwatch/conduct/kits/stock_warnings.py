"""What the pharmacist is told of a site's stock: each thing once, until it has been put right."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, datetime

from trialwatch.conduct.outputs import Notice, Urgency
from trialwatch.conduct.saved.stock import DEPOT, Kit, Stock, Store
from trialwatch.protocol.calendar import INSTANT, end_of
from trialwatch.protocol.kits import KitSettings
from trialwatch.protocol.model import Protocol

_DEFAULTS = KitSettings()


@dataclass(frozen=True, slots=True)
class Supply:
    """The stock as the protocol judges it at one moment."""

    stock: Stock
    protocol: Protocol
    now: datetime

    @property
    def settings(self) -> KitSettings:
        return self.protocol.kits or _DEFAULTS

    @property
    def arms(self) -> list[str]:
        """Those that every site must hold. A rule's closing one is a result, so it changes nothing here."""
        return [arm for arm in self.protocol.arms if arm not in self.settings.discontinued]

    def in_date(self, expiry: date | None) -> bool:
        return expiry is None or self.now < self.settings.cut_off(expiry, self.protocol.zone)

    def has_expired(self, expiry: date | None) -> bool:
        return expiry is not None and self.now > end_of(expiry, self.protocol.zone)

    def expires_soon(self, expiry: date | None) -> bool:
        return expiry is not None and self.now >= self._warning_at(expiry)

    def count(self, site: str, arm: str) -> int:
        return sum(self.stock.store(site).suitable(arm, self.in_date).values())

    def review(self, site: str | None) -> list[Notice]:
        site = site or DEPOT
        store = self.stock.stores[site] = self.stock.store(site)
        store.in_use = [expiry for expiry in store.in_use if not self.has_expired(expiry)]
        moments = self.stock.due_at, *self._turning_points(store)
        self.stock.due_at = min((it for it in moments if it and it > self.now), default=None)
        return [*self._expiring(site, store), *(self._running_low(site, store) if site != DEPOT else ())]

    def review_all(self) -> list[Notice]:
        self.stock.due_at = None
        return [notice for site in list(self.stock.stores) for notice in self.review(site)]

    def refusal(self, site: str) -> Notice:
        lacking = ", ".join(arm for arm in self.protocol.arms if not self.count(site, arm))
        summary = (
            f"Site {site} was refused a kit, because it holds none in stock and in date for: {lacking}. So that no "
            "refusal shows an arm, it is refused for every arm until you record more kits there."
        )
        return to_pharmacist("kit_refused", "urgent", summary, site)

    def _turning_points(self, store: Store) -> Iterator[datetime]:
        """The log must mark each, because answers go by the time of its last entry."""
        for expiry in store.expiries:
            yield from (self._warning_at(expiry), self.settings.cut_off(expiry, self.protocol.zone))
        yield from (end_of(expiry, self.protocol.zone) + INSTANT for expiry in store.in_use)

    def _warning_at(self, expiry: date) -> datetime:
        return self.settings.cut_off(expiry, self.protocol.zone) - self.settings.expiry_warning

    def _running_low(self, site: str, store: Store) -> Iterator[Notice]:
        """An arm is news when it falls to the threshold, and again when it runs out."""
        counts = {} if store.is_unused else {arm: self.count(site, arm) for arm in self.arms}
        low = {arm: count for arm, count in counts.items() if count <= self.settings.low_stock}
        is_news = any(arm not in store.told_low or store.told_low[arm] > count == 0 for arm, count in low.items())
        store.told_low, store.told_refused = low, store.told_refused and not all(counts.values())
        if not is_news:
            return
        summary = f"Site {site} is low on kits. In stock and in date: {_by_arm(counts)}."
        summary += "" if all(counts.values()) else " It can be given no kit, of any arm, until it holds one of each."
        has_begun = any("given" in statuses for statuses in store.others.values())
        yield to_pharmacist(
            "low_stock", "urgent" if has_begun and not all(counts.values()) else "routine", summary, site
        )

    def _expiring(self, site: str, store: Store) -> Iterator[Notice]:
        soon = list(filter(self.expires_soon, store.expiries))
        news = [expiry for expiry in soon if str(expiry) not in store.told_expiring]
        store.told_expiring = list(map(str, soon))
        if not news:
            return
        counts = {arm: sum(store.lots.get(arm, {}).get(str(it), 0) for it in news) for arm in self.protocol.arms}
        when = f"on {news[0]}" if len(news) == 1 else f"from {news[0]} to {news[-1]}"
        last_day = self.settings.last_day(news[0], self.protocol.zone)
        summary = (
            f"Kits at {f'site {site}' if site else 'the depot'} expire {when}: {_by_arm(counts)}. A kit must outlast "
            f"its period of use, so the last day to give {'them' if len(news) == 1 else 'the earliest'} "
            f"{'is' if self.in_date(news[0]) else 'was'} {last_day}."
        )
        yield to_pharmacist("kits_expiring", "routine", summary, site)


def to_pharmacist(topic: str, urgency: Urgency, summary: str, site: str | None) -> Notice:
    """For those who are central, and those of this site. What is urgent goes to the unblinded if neither can hear."""
    return Notice(topic, urgency, ("pharmacist",), summary, site=site, must_reach_someone=urgency == "urgent")


def to_sites(topic: str, urgency: Urgency, sentence: str, kits: Iterable[Kit]) -> Iterator[Notice]:
    """One for each site, of kits that its participants were given."""
    by_site: dict[str | None, list[str]] = {}
    for kit in kits:
        by_site.setdefault(kit.site, []).append(f"{kit.number} ({kit.participant})")
    for site, named in by_site.items():
        summary = sentence.format(", ".join(named))
        yield Notice(topic, urgency, ("site",), summary, site=site, must_reach_someone=urgency == "urgent")


def _by_arm(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} of {arm}" for arm, count in counts.items())
