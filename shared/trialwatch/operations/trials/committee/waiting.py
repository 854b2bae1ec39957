"""What now waits for the caller: the trial's open questions, recommendations, amendments and the board's review."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from typing import Literal

from sqlmodel import col

from trialwatch.conduct.agenda import Question, Topic, open_questions
from trialwatch.conduct.drivers.doses.escalations import dose_rules
from trialwatch.conduct.trial import Trial
from trialwatch.ledger.log import Log
from trialwatch.operations.core.access import Caller, log_unblinded_read
from trialwatch.operations.core.service import Service
from trialwatch.operations.state.recommendations import OUTCOMES, state_of
from trialwatch.operations.state.saved import saved_trial, trial_time
from trialwatch.operations.trials.amendments import records as amendments
from trialwatch.operations.trials.committee.workflow import phrase_of
from trialwatch.protocol.actions import PHRASES
from trialwatch.reports.prose import reworded
from trialwatch.reports.wording import day, heading, words
from trialwatch.storage.tables import Entry

_DECIDERS = ("dsmb", "safety_monitor", "sponsor", "statistician")
_DECISIONS_READ = 20


@dataclass(frozen=True, slots=True)
class Waiting:
    topic: Topic | Literal["recommendation", "amendment", "review", "lapse"]
    text: str
    urgent: bool = True
    id: str | None = None  # of the recommendation or amendment
    rule: str | None = None
    since: datetime | None = None


def list_waiting(service: Service, caller: Caller) -> list[Waiting]:
    """The urgent first. Any role may ask: it is empty for those who decide nothing."""
    if caller.role not in _DECIDERS:
        return []
    with service.reading(caller.trial) as log:
        items = waiting_in(service, saved_trial(service, log), log, caller)
    if caller.sees_closed_results:  # that nothing waits is a result too
        log_unblinded_read(service, caller, "agenda")
    return items


def waiting_in(service: Service, trial: Trial, log: Log, caller: Caller) -> list[Waiting]:
    """The same, for an operation that logs the read itself."""
    if caller.role not in _DECIDERS or trial.state.enrolment.locked:
        return []
    items = [
        Waiting(
            it.topic,
            reworded(f"{it.situation} {heading(it.asked)}.", trial.protocol),
            rule=it.rule,
            since=_last_fired(log, it.rule),
        )
        for it in _questions(trial, log, caller)
    ]
    items += _sentinel_reviews(trial, caller)
    items += _for_the_sponsor(log, trial, caller) if caller.role == "sponsor" else _lapse(log, trial, caller)
    due = trial.state.reminders.review_due_at(trial.protocol.clocks)
    if caller.role == "dsmb" and due and due <= trial_time(service, trial):
        text = f"The board's review was due by {day(due.astimezone(trial.protocol.zone))}."
        items.append(Waiting("review", text, since=due))
    return sorted(items, key=lambda it: not it.urgent)


def _sentinel_reviews(trial: Trial, caller: Caller) -> Iterator[Waiting]:
    """Their reviewer may be blind to the rule's results."""
    for rule in (it for it in dose_rules(trial.context) if it.settings.sentinel_reviewer == caller.role):
        for it in (it for it in rule.sentinels() if it.needs_review):
            text = f"{rule.findings_in(it)} Decide whether the rest of the cohort may go on."
            yield Waiting("cohort", reworded(text, trial.protocol))


def _last_fired(log: Log, rule: str | None) -> datetime | None:
    """When the rule began its latest run of decisions that fired."""
    if rule is None:
        return None
    latest = log.read(col(Entry.kind) == "decision", col(Entry.rule) == rule, limit=_DECISIONS_READ, backwards=True)
    runs = groupby(latest, lambda it: it.content()["data"]["fired"])
    return next((min(it.recorded_at for it in run) for fired, run in runs if fired), None)


def _questions(trial: Trial, log: Log, caller: Caller) -> list[Question]:
    """The DSMB advises on whatever it does not decide."""
    questions = open_questions(trial, caller.visible_rules)
    theirs = [it for it in questions if it.role == caller.role or (caller.role == "dsmb" and it.topic != "data_cut")]
    return [it for it in theirs if it.topic != "stopping_rule" or not _is_answered(log, it.rule, caller)]


def _is_answered(log: Log, rule: str | None, caller: Caller) -> bool:
    """Whether the caller's role has given its view since the rule last spoke."""
    spoke = log.read(col(Entry.kind) == "decision", col(Entry.rule) == rule, limit=1, backwards=True)
    since = col(Entry.seq) > max((it.seq for it in spoke), default=0)
    for entry in log.read(col(Entry.kind).in_(("recommendation", "sponsor_decision", "action")), since):
        it = entry.content()
        is_theirs = it.get("role") == caller.role and it["data"].get("rule") in (None, rule)
        is_about_one_arm = it["data"].get("advice") == "close_arm"  # and other arms may still await an answer
        if (
            is_theirs
            and not is_about_one_arm
            and it["data"].get("action") in (None, "resume", "close_population", "record_review")
        ):
            return True
    return False


def _lapse(log: Log, trial: Trial, caller: Caller) -> Iterator[Waiting]:
    """The role's last recommendation, if it has lapsed and they have done nothing since."""
    theirs = [it for it in log.of_kind("recommendation") if it.content()["role"] == caller.role]
    if not theirs or trial.state.enrolment.stopped or state_of(log, theirs[-1], trial.state.enrolment) != "outdated":
        return
    actions = log.read(col(Entry.kind) == "action", col(Entry.seq) > theirs[-1].seq)
    if not any(it.content().get("role") == caller.role for it in actions):
        advice = PHRASES[theirs[-1].content()["data"]["advice"]]
        text = f"The {words(caller.role)} recommended to {advice}. {OUTCOMES['outdated']} Review it again."
        yield Waiting("lapse", text)


def _for_the_sponsor(log: Log, trial: Trial, caller: Caller) -> Iterator[Waiting]:
    for entry in log.of_kind("recommendation"):
        if state_of(log, entry, trial.state.enrolment) == "awaiting":
            role, data = entry.content()["role"], entry.content()["data"]
            text = f"The {words(role)} recommends to {phrase_of(trial, caller, entry)}. Accept or decline it."
            yield Waiting("recommendation", text, data["advice"] != "continue", data["id"], since=entry.recorded_at)
    for entry in amendments.proposals_in(log):
        if amendments.state_of(log, entry) == "proposed":
            by, name = entry.content()["actor"], entry.content()["data"]["id"]
            text = f"{by} has proposed {name.replace('-', ' ')}. Approve or reject it."
            yield Waiting("amendment", text, False, name, since=entry.recorded_at)
