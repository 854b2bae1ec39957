"""Who counts from when, and when a rule with scheduled looks takes them, for many trials."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from trialwatch.rules.look_settings import ArmSettings, LookSettings
from trialwatch.simulation.comparative.allocation import Array
from trialwatch.simulation.comparative.participants import NEVER, Participants, ticks

_FEW_LOOKS = 12  # with more, sorting once is quicker than a pass for each


class Counting(Protocol):
    """Any settings that say whose outcome counts, and from when."""

    @property
    def endpoint(self) -> str: ...

    @property
    def count(self) -> str: ...


def compared(people: Participants, settings: ArmSettings) -> tuple[Array, Array]:
    """Who is in the rule's treated group, and who in its control group."""
    members = people.within(settings.population)
    control = members & people.on(settings.control) if settings.control else np.zeros_like(members)
    return members & people.on(settings.treated), control


def ripe_at(people: Participants, settings: Counting, endpoint: str | None = None) -> Array:
    """From when each participant's outcome would count, whatever their group."""
    endpoint = endpoint or settings.endpoint
    known_at = people.known_at(endpoint)
    return known_at if settings.count == "when_known" else np.maximum(known_at, people.followed_up_at(endpoint))


def reached_at(counted_at: Array, sizes: Sequence[int]) -> Array:
    """[trial, size]: when so many have counted."""
    ordered, places = np.sort(counted_at, axis=1), np.array(sizes, np.intp)
    return np.where(places <= ordered.shape[1], ordered.take(places - 1, axis=1, mode="clip"), NEVER)


def all_in_at(people: Participants, settings: LookSettings, members: Array, counted_at: Array) -> Array:
    """[trial]: when a rule that is short of a planned size gives up waiting. `members` are those it watches."""
    known_at, ended_at = people.known_at(settings.endpoint), people.window_ended_at(settings.endpoint)
    has_window = people.protocol.timing_of(settings.endpoint).window is not None
    if not has_window:
        # A live rule waits for ever for a report that is never overdue, until someone closes the trial.
        ended_at = np.where(known_at < NEVER, NEVER, people.enrolled_at)

    def last(moments: Array) -> Array:
        return np.asarray(np.max(moments, axis=1, where=members, initial=0))

    # Someone is no longer "in window" once they count, or once their window has ended with no report.
    out_of_window = last(np.where(known_at < ended_at, counted_at, np.minimum(counted_at, ended_at)))
    ended = np.maximum(people.full_at, out_of_window)
    moment = np.clip(last(counted_at), ended, ended + ticks(people.protocol.clocks.last_outcomes))
    if has_window or not settings.counts_events(people.protocol):
        # Once a person has closed enrolment, nothing that is overdue is waited for.
        moment = np.minimum(moment, np.maximum(people.ended_early_at, out_of_window if has_window else 0))
    if settings.population in people.closed_at:
        moment = np.minimum(
            moment, np.maximum(people.closed_at[settings.population or ""], out_of_window if has_window else 0)
        )
    return np.asarray(moment)


def with_short_look(planned_at: Array, short_at: Array) -> tuple[Array, Array]:
    """The first planned look not taken by `short_at` is taken then, and is the last. Also, which look that is."""
    missed = planned_at > short_at[:, None]
    short = missed & (missed.cumsum(axis=1) == 1)
    return np.where(short, short_at[:, None], np.where(missed, NEVER, planned_at)), short


def count_by(counted_at: Array, among: Array, moments: Array) -> Array:
    """[trial, look]: how many of `among` have counted by each moment."""
    theirs, latest = np.where(among, counted_at, NEVER), np.minimum(moments, np.finfo(float).max)
    if moments.shape[1] <= _FEW_LOOKS or not len(moments):
        return np.stack([np.count_nonzero(theirs <= it[:, None], axis=1) for it in latest.T], axis=1)
    theirs.sort(axis=1)
    return np.stack([row.searchsorted(its, side="right") for row, its in zip(theirs, latest, strict=True)])
