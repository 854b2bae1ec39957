"""What must be remembered of a serious adverse event, whatever its later versions say."""

from dataclasses import dataclass
from datetime import datetime
from typing import Self

from trialwatch.protocol.clocks import Clocks
from trialwatch.protocol.events import AdverseEvent, Criterion
from trialwatch.protocol.seriousness import is_fatal, is_life_threatening

# How strongly a relation blames the treatment, by the first stem that it contains. Any other word is as "probable".
_SUSPICION = {"unlikely": 0, "remote": 0, "possib": 1, "defin": 3, "certain": 3, "": 2}


@dataclass(frozen=True, slots=True)
class Gravity:
    """How bad one version says that the event is. Each number is 0 while nobody has said."""

    fatal: bool = False
    life_threatening: bool = False
    followed_by_death: bool = False  # and no adverse event accounts for the death
    criteria: tuple[Criterion, ...] | None = None
    grade: int = 0
    suspicion: int = 0
    surprise: int = 0

    @classmethod
    def of(cls, event: AdverseEvent, clocks: Clocks, *, followed_by_death: bool) -> Self:
        relation = (event.relation or "unlikely").casefold()
        suspicion = next(rank for stem, rank in _SUSPICION.items() if stem in relation)
        return cls(
            fatal=is_fatal(event),
            life_threatening=is_life_threatening(event),
            followed_by_death=followed_by_death,
            criteria=event.criteria,
            grade=event.grade or 0,
            suspicion=-1 if clocks.rules_out(event.relation) else suspicion,
            surprise={True: -1, None: 0, False: 1}[event.expected],
        )

    def exceeds(self, earlier: "Gravity") -> bool:
        """Filling in a grade or the lesser criteria for the first time only says why it was called serious."""
        return (
            self.fatal > earlier.fatal
            or self.life_threatening > earlier.life_threatening
            or self.followed_by_death > earlier.followed_by_death
            or (earlier.criteria is not None and not set(self.criteria or ()) <= set(earlier.criteria))
            or self.grade > earlier.grade > 0
            or self.suspicion > earlier.suspicion
            or self.surprise > earlier.surprise
        )


@dataclass(slots=True)
class SeriousEvent:
    logged_at: datetime
    reminders: int = 0
    closed: bool = False
    received_at: datetime | None = None  # the earliest receipt of any serious version
    was_grave: bool = False  # some version has said fatal or life-threatening
    worsened_at: datetime | None = None  # when news came that calls for reopening it
    reopened_at: datetime | None = None
    # Of the last serious version to be in force:
    gravity: Gravity = Gravity()
    stated_receipt: datetime | None = None
    # As the safety monitor was last told:
    told_version: str | None = None
    told_deadline: datetime | None = None

    @property
    def first_receipt(self) -> datetime:
        return self.received_at or self.logged_at

    def note_receipt(self, receipt: datetime) -> None:
        self.received_at = min(self.received_at or receipt, receipt)

    def note_version(self, event: AdverseEvent, gravity: Gravity, receipt: datetime, now: datetime) -> None:
        if self.closed and self.worsened_at is None and gravity.exceeds(self.gravity):
            # A follow-up often repeats the first report's receipt, which cannot be that of the news.
            its_own = event.received_at != self.stated_receipt and receipt > self.first_receipt
            self.worsened_at = receipt if its_own else now
        self.gravity, self.stated_receipt = gravity, event.received_at

    def reopen(self) -> None:
        self.closed, self.reminders, self.reopened_at, self.worsened_at = False, 0, self.worsened_at, None
