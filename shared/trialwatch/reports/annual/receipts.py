"""When the sponsor learnt of each serious reaction, and so in which period's listing it belongs."""

from collections import defaultdict
from dataclasses import replace
from datetime import date, datetime
from typing import Literal, NamedTuple

from trialwatch.conduct.cases.case import Case
from trialwatch.conduct.trial import Trial
from trialwatch.protocol.adverse_events.causality import substance
from trialwatch.protocol.calendar import day_of

Ground = Literal["new", "follow_up", "carried_over"]


class Placing(NamedTuple):
    """Why a period's listing has a reaction."""

    ground: Ground
    received: date  # of what put it there


class _News(NamedTuple):
    kind: Literal["first_report", "follow_up", "judgement"]
    received_at: datetime


class Receipts:
    """Follows a trial through its log. A case itself keeps only its first receipt and its latest."""

    def __init__(self, trial: Trial) -> None:
        self._trial, self._version = trial, trial.state.protocol_version
        self._last: dict[str, Case] = {}
        self._news = defaultdict[str, list[_News]](list)  # all that came while the case was held to be a reaction

    def catch_up(self) -> None:
        """To be called after each entry."""
        trial, roster = self._trial, self._trial.roster
        amended, self._version = trial.state.protocol_version != self._version, trial.state.protocol_version
        for participant in list(roster.everyone() if amended else roster.changed.values()):
            for case in trial.reporting(participant).cases() if participant.serious else ():
                if case.related:
                    self._note(case, participant.serious[case.id].news_at or trial.state.now)
                self._last[case.id] = case
        roster.changed.clear()

    def days(self) -> dict[str, list[date]]:
        """For each case that is now a reaction, the days on which it and any news of it were received."""
        zone = self._trial.protocol.zone
        return {
            case.id: sorted(
                day_of(case.received_at if it.kind == "first_report" else it.received_at, zone)  # it may be corrected
                for it in self._news[case.id]
            )
            for case in self._trial.cases()
            if case.related
        }

    def _note(self, case: Case, news_at: datetime) -> None:
        last, news, stated = self._last.get(case.id), self._news[case.id], case.event.received_at
        if last is None:
            news.append(_News("first_report", case.received_at))
        elif _gist(case) != _gist(last):
            news.append(_News("follow_up", news_at))
        elif not last.related:
            news.append(_News("judgement", self._trial.state.now))
        elif news[-1].kind == "follow_up" and stated and case.received_at < stated != last.event.received_at:
            news[-1] = _News("follow_up", news_at)  # only its date has been corrected


def place(days: list[date], as_last_locked: list[date], start: date, end: date) -> Placing | None:
    """`as_last_locked` are the reaction's days as the previous listing knew them. What that missed is carried over."""
    earlier, listed = ([day for day in known if day < start] for known in (days, as_last_locked))
    within = [day for day in days if start <= day <= end]
    if earlier and not listed:
        return Placing("carried_over", earlier[0])
    if listed and (news := within or earlier[len(listed) :]):
        return Placing("follow_up", news[-1])
    return Placing("new", within[0]) if within else None


def _gist(case: Case) -> tuple[str, bool]:
    return substance(replace(case.event, received_at=None, date_as_reported=None)), case.followed_by_death
