"""The trial's own clocks: a DSMB review falling due, a feed gone quiet, and outcomes that stay overdue."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from trialwatch.conduct.outputs import Notice
from trialwatch.conduct.roster import Tally
from trialwatch.protocol.clocks import Clocks
from trialwatch.protocol.model import Protocol

_REVIEW_NOTICE = timedelta(days=14)
_REST_OF_SAMPLE, _MINUTE = timedelta(minutes=10), timedelta(minutes=1)


@dataclass(slots=True)
class Reminders:
    """Only the moments that clocks run from are kept, so an amended span takes effect at once."""

    heard_at: datetime | None = None
    reviewed_at: datetime | None = None  # the first enrolment, until there is a review
    chased_at: datetime | None = None
    overdue: Tally = field(default_factory=dict)  # by site; "" for participants with none
    # By participant: since when a finding has lacked the other results of its sample, and its query.
    half_samples: dict[str, tuple[datetime, str]] = field(default_factory=dict)
    rung: dict[str, datetime] = field(default_factory=dict)

    def review_due_at(self, clocks: Clocks) -> datetime | None:
        return self.reviewed_at + clocks.dsmb_review if self.reviewed_at and clocks.dsmb_review else None

    def due_at(self, clocks: Clocks) -> datetime | None:
        return min(self._alarms(clocks).values(), default=None)

    def ring(self, protocol: Protocol, now: datetime, until: datetime, *, data_expected: bool) -> Iterator[Notice]:
        """Sound what is due `now`, while time is on its way to `until`."""
        clocks = protocol.clocks
        for name, due in self._alarms(clocks).items():
            if due > now:
                continue
            self.rung[name] = due
            if name == "overdue" and clocks.overdue_reminder:
                # A leap over many intervals, as after a mistyped year, sends only the last of their reminders.
                skipped = (until - now) // clocks.overdue_reminder
                self.chased_at = now + max(skipped - 1, 0) * clocks.overdue_reminder
                yield from () if skipped else self._chase()
            elif name == "sample":
                yield self._ask_for_results(now)
            elif name == "quiet" and data_expected:
                summary = f"No event has arrived since {self.heard_at:%Y-%m-%d %H:%M} UTC. Check the EDC's feed."
                yield Notice("quiet_feed", "urgent", ("data_manager", "statistician"), summary)
            elif name != "quiet" and (review := self.review_due_at(clocks)):
                summary = f"A DSMB review is due by {review.astimezone(protocol.zone):%Y-%m-%d}."
                yield Notice("review_due", "urgent" if name == "review" else "routine", ("dsmb",), summary)

    def _alarms(self, clocks: Clocks) -> dict[str, datetime]:
        alarms = {}
        if (review := self.review_due_at(clocks)) and clocks.dsmb_review:
            alarms = {"review ahead": review - min(_REVIEW_NOTICE, clocks.dsmb_review / 2), "review": review}
        if self.heard_at and clocks.quiet_feed:
            alarms["quiet"] = self.heard_at + clocks.quiet_feed
        if self.chased_at and clocks.overdue_reminder:
            alarms["overdue"] = self.chased_at + clocks.overdue_reminder
        if self.half_samples:
            alarms["sample"] = min(since for since, _ in self.half_samples.values()) + _REST_OF_SAMPLE
        return {name: due for name, due in alarms.items() if self.rung.get(name) != due}

    def _ask_for_results(self, now: datetime) -> Notice:
        """One alert serves for all that came within a minute, as those of one file do."""
        due = {name: it for name, (since, it) in self.half_samples.items() if since + _REST_OF_SAMPLE <= now + _MINUTE}
        for name in due:
            del self.half_samples[name]
        first = min(due)
        summary = f"{first}: {due[first]} The trial's queries list any others."
        return Notice("cannot_judge", "routine", ("safety_monitor", "data_manager"), summary, must_reach_someone=False)

    def _chase(self) -> Iterator[Notice]:
        def summary(count: int) -> str:
            return f"Outcomes overdue: {count}. The trial's queries list them."

        yield Notice(
            "overdue", "routine", ("data_manager",), summary(sum(self.overdue.values())), must_reach_someone=False
        )
        for site, count in sorted(self.overdue.items()):
            if site:
                yield Notice("overdue", "routine", ("site",), summary(count), site=site, must_reach_someone=False)
