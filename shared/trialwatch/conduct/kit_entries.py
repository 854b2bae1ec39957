"""The log entries that move a double-blind trial's kits."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

Fault = Literal["damaged", "lost", "expired"]
Mark = Literal["damaged", "lost", "expired", "quarantined", "released", "confirmed", "unused", "unlisted"]


@dataclass(frozen=True, slots=True)
class ListedKit:
    number: str
    arm: str
    batch: str | None = None
    expiry: date | None = None
    site: str | None = None  # none: at the depot


@dataclass(frozen=True, slots=True)
class KitList:
    kits: tuple[ListedKit, ...]
    continues: bool = False  # a long list takes several entries, and stock is judged after the last


@dataclass(frozen=True, slots=True)
class KitMove:
    kits: tuple[str, ...]
    site: str | None = None


@dataclass(frozen=True, slots=True)
class KitMarking:
    kits: tuple[str, ...]
    mark: Mark
    by_site: bool = False
    quarantine: str | None = None  # the reason for the one that is placed or lifted; none lifts them all


@dataclass(frozen=True, slots=True)
class KitRedating:
    kits: tuple[str, ...]
    expiry: date


@dataclass(frozen=True, slots=True)
class KitDraw:
    number: int
    value: float
    among: int  # how many kits were suitable


@dataclass(frozen=True, slots=True)
class Dispensing:
    participant: str
    visit: str
    kit: str
    arm: str
    replaces: str | None = None
    draw: KitDraw | None = None  # none if the pharmacist recorded a kit that had been given already


@dataclass(frozen=True, slots=True)
class KitRefusal:
    """A site was refused a kit, and was not told why."""

    site: str
    participant: str
    cause: Literal["stock", "unknown_arm", "discontinued"]


@dataclass(frozen=True, slots=True)
class KitRecount:
    """After a restore, any kit that seems to be in stock may have been given since the backup."""


KitEntry = KitList | KitMove | KitMarking | KitRedating | Dispensing | KitRefusal | KitRecount
