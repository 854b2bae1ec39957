"""A look that waits for follow-up: just enough is kept to know when everyone's timeline is worth reading again."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta

from trialwatch.conduct.drivers.time_to_event.completeness import is_awaited
from trialwatch.conduct.drivers.time_to_event.timelines import Timeline
from trialwatch.conduct.outputs import Notice
from trialwatch.protocol.roles import Role

_READ_PER_REPORT = 500  # timelines, on average, while late events keep moving the cut-off
LULL = timedelta(hours=1)  # with nothing for this long, what was being sent in one go has all come


@dataclass(slots=True)
class Wait:
    needed_to: int
    awaited: int
    heard_at: datetime  # when follow-up for it last came
    told_at: datetime | None = None
    heard: bool = False  # some has come since the timelines were read
    outdated: int = 0  # how many reports have come since one that may have moved the cut-off
    expired: bool = False  # the timelines have been read since the sites fell quiet
    nearly_all: bool = False  # so much was in when they were read that a lull will end the wait
    amended: bool = False  # what it waits for may have changed since they were read

    def hear(self, old: Timeline | None, new: Timeline | None, now: datetime) -> None:
        before, after = (
            (it.lacks_by(self.needed_to), is_awaited(it, self.needed_to)) if it else (0, False) for it in (old, new)
        )
        if before != after:
            self.awaited += after[1] - before[1]
            self.heard_at, self.heard, self.expired = now, True, False
        was, now_is = (it.end if it and it.event and it.end <= self.needed_to else None for it in (old, new))
        is_tie = was is None and now_is == self.needed_to
        self.outdated += bool(self.outdated or (was != now_is and not is_tie))

    def is_quiet(self, now: datetime, patience: timedelta) -> bool:
        return now >= self.heard_at + patience

    @property
    def lull_at(self) -> datetime | None:
        """When to see whether nearly all is in, unless that is known not to be so."""
        return self.heard_at + LULL if self.heard or self.nearly_all else None

    def owes_reminder(self, now: datetime, patience: timedelta) -> bool:
        return self.told_at is None or now >= self.told_at + patience

    def may_be_over(self, now: datetime, patience: timedelta, participants: int) -> bool:
        return (
            self.amended
            or (self.heard and not self.awaited)
            or (self.is_quiet(now, patience) and not self.expired)
            or self.outdated * _READ_PER_REPORT >= participants
        )


@dataclass(slots=True)
class Request:
    """Follow-up that the sites may have to be asked for. Nothing in it depends on the arms."""

    events: int | None  # up to the date of this event, or else of the latest report
    due_at: datetime | None  # when to see whether it is lacking; after one reminder, only once more data have come
    told_at: datetime | None = None


@dataclass(slots=True)
class Reopening:
    """A look whose correction may be only half done."""

    until: datetime
    gaps: list[int] = field(default_factory=list)  # by order of arrival, those whose retracted report is not replaced
    undecided: bool = False  # as the data stand its verdict would change, and that has not been ruled
    in_batch: bool = False  # it has not been judged, because a batch of corrections is half applied


@dataclass(slots=True)
class Lateness:
    """Reports up to a look's cut-off have come since it was taken."""

    due_at: datetime | None  # when to weigh those that have not been
    would_give: str | None = None  # as people were last told, if that differs from its verdict


def reopened_notice(rule: str, look: int) -> Notice:
    summary = (
        f"A retraction has taken away data that analysis {look} of rule {rule} used. It will be judged again when "
        "they are replaced, or else in an hour of trial time."
    )
    return Notice("look_waits", "routine", ("statistician",), summary, {"rule": rule, "look": look})


def request_notice(endpoint: str) -> Notice:
    """Who is awaited would tell who has had no event, so blinded people are asked about everyone."""
    ask = (
        f"Please bring follow-up for {endpoint} up to date. For every participant, report the event or else the "
        "latest contact, with its date."
    )
    return Notice("follow_up", "routine", ("site", "data_manager"), ask, must_reach_someone=False)


def waiting_notice(rule: str, look: int, cut_off: str, asked: str, *, stuck: bool) -> Notice:
    """Figures are left to the running view, as the next reports may outdate them before anyone reads this."""
    summary = (
        f"Analysis {look} of rule {rule} {'still has too little' if stuck else 'waits for'} follow-up to its "
        f"cut-off, {cut_off}. {asked} The rule's running view says whether it still waits, and how "
        "complete follow-up is now."
    )
    roles: tuple[Role, ...] = ("statistician", "dsmb") if stuck else ("statistician",)
    return Notice("look_waits", "urgent" if stuck else "routine", roles, summary, {"rule": rule, "look": look})
