"""What a rule's next look waits for and how far off it is, or why there is none. Pages and reports all say this."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from pydantic import BaseModel, Field

from trialwatch.conduct.drivers.base import AnyDriver
from trialwatch.conduct.drivers.looks.resizing import ResizingDriver
from trialwatch.conduct.drivers.looks.scheduled import ScheduledDriver
from trialwatch.conduct.drivers.looks.staging import StagedDriver
from trialwatch.conduct.drivers.time_to_event.judging import TimedJudging
from trialwatch.conduct.enrolment import EnrolmentState
from trialwatch.protocol.fields import Days
from trialwatch.rules.halting import HaltingSettings
from trialwatch.rules.judgement import Judgement
from trialwatch.rules.monitors import Monitor, MonitorSettings
from trialwatch.rules.registry import chooses_doses

_STATES = ("in window", "unreported")
_FOR_THE_RECORD = "The committee has ended this rule, so any further analysis is only for the record."


@dataclass(frozen=True, slots=True)
class Pipeline:
    """Those who are enrolled, as a forecast needs them."""

    eligible: int  # on the arms and in the population that the schedule counts
    lost: int  # of them: withdrawn or overdue without the outcome
    followed: int  # on all of the rule's arms: their outcome is yet to come
    enrolment: EnrolmentState  # of those whom the rule counts
    censored: int = 0  # their follow-up for a time to event ended early, without it
    stopped: bool = False
    reported_days: float | None = None  # of time at risk, up to each one's event or last contact


class NextLook(BaseModel):
    sentence: str = Field(description="What the next look waits for, or why there is none.")
    planned: int | None = Field(default=None, description="The size at which it is due, if it can still be reached.")
    counted: int | None = Field(default=None, description="How many count towards that size now.")
    unit: str | None = Field(default=None, description="What the two numbers count, in words.")
    pipeline: Pipeline | None = Field(default=None, exclude=True)


def next_look(rule: AnyDriver, view: Judgement, visible: Collection[str], *, in_error: bool) -> NextLook:
    """`visible` are the rules whose results the reader may see."""
    coming = _coming(rule, view, visible, in_error=in_error)
    if rule.name in rule.trial.enrolment.ended_rules and not rule.settings.retired:
        coming.sentence = f"{_FOR_THE_RECORD} {coming.sentence}"
    return coming


def _coming(rule: AnyDriver, view: Judgement, visible: Collection[str], *, in_error: bool) -> NextLook:
    if rule.settings.retired:
        return NextLook(sentence="This rule is retired, and has no more analyses.")
    if rule.trial.enrolment.locked:
        return NextLook(sentence="The database is locked, so no further analysis is planned.")
    if in_error:
        return NextLook(
            sentence="Nobody can be allocated until the fault is mended and the statistician rebuilds the trial."
        )
    if chooses_doses(rule.settings.kind):
        return NextLook(sentence=_of_doses(rule, view))
    if not isinstance(rule, ScheduledDriver):
        return NextLook(sentence=_of_monitor(rule))
    if rule.follows:
        return NextLook(sentence=_of_follower(rule, visible))
    if waiting := view.values.get("waiting_look"):
        return NextLook(sentence=f"Analysis {waiting} is due, and waits for follow-up to its data cut-off.")
    return _scheduled(rule)


def _scheduled(rule: ScheduledDriver[Any]) -> NextLook:
    planned, counted = rule.next_look_at, rule.size(rule.memory.counted)
    if isinstance(rule, StagedDriver):  # which also counts some of those who are overdue
        counted = rule.view().n
    if planned is None:
        return NextLook(sentence="Every planned analysis has been done.")
    pipeline, unit = _pipeline(rule), _unit(rule)
    most = counted + rule.awaited
    if not rule.settings.counts_events(rule.trial.protocol):
        most = min(most, pipeline.eligible)
    if rule.enrolment_is_over and (most < planned or rule.all_is_in()):
        return NextLook(sentence=_after_enrolment(rule, counted))
    if rule.closed_subjects and most < planned:
        last = "Any final analysis waits for the end of enrolment."
        return NextLook(sentence=f"{_ended(rule)}, so the next planned analysis cannot be reached. {last}")
    which = "next interim" if rule.size_after(planned) else "final"
    coming = "next update of the weights" if rule.settings.sets_weights else f"{which} analysis"
    said = f"{coming} is at {planned:,} {unit}: {counted:,} so far, {max(planned - counted, 0):,} to go."
    if rule.enrolment_is_over:
        said = f"{_ended(rule)}, but follow-up goes on. If those enrolled bring enough, the {said}"
    elif rule.may_have_stopped and rule.name not in rule.trial.enrolment.ended_rules:
        said = f"The last analysis met a stopping rule. If the trial goes on, the {said}"
    else:
        said = f"The {said}"
    return NextLook(sentence=said, planned=planned, counted=counted, unit=unit, pipeline=pipeline)


def _after_enrolment(rule: ScheduledDriver[Any], counted: int) -> str:
    awaited = sum(rule.memory.watched.get(state, 0) for state in _STATES)
    new_data = counted > rule.memory.reached or awaited > 0
    owed = rule.design.owes_final_analysis(stopped=rule.may_have_stopped, new_data=new_data)
    if rule.memory.closed_out or rule.all_is_in() or not owed:
        return f"{_ended(rule)}, and no further analysis is planned."
    return f"{_ended(rule)}. The final analysis follows when the last outcomes are in: {rule.awaited:,} to come."


def _ended(rule: AnyDriver) -> str:
    if isinstance(rule, ResizingDriver) and rule.proposed_size:
        return "Enrolment is full unless the proposed size is accepted"
    if rule.trial.enrolment.status != "closed" and (closed := rule.closed_subjects):
        return f"Enrolment to {' and '.join(map(rule.trial.protocol.names.in_sentence.arm, closed))} has ended"
    return "The trial has been stopped" if rule.trial.enrolment.stopped else "Enrolment has ended"


def _pipeline(rule: ScheduledDriver[Any]) -> Pipeline:
    watched = rule.memory.watched

    def total(state: str) -> int:
        return sum(watched.get(f"{state} {group}", 0) for group in groups)

    groups = [group for group in rule.arm_of if rule.size({group: 1})] or list(rule.pacing)
    enrolment, followed = rule.trial.enrolment, sum(watched.get(state, 0) for state in _STATES)
    everyone = sum(watched.get(f"enrolled {group}", 0) for group in rule.arm_of)
    # Follow-up is not kept by arm, so the arm that the looks count is given its share.
    share = total("enrolled") / everyone if rule.settings.paced_by and everyone else 1
    # Which population another rule has paused may be hidden from this one's readers.
    is_held = enrolment.held or any(hold.rule == rule.name for hold in enrolment.holds)
    return Pipeline(
        total("enrolled"),
        total("lost"),
        round(share * followed),
        "closed" if rule.enrolment_is_over else "hold" if is_held else "open",
        round(share * watched.get("censored", 0)),
        enrolment.stopped,
        _reported_days(rule, groups) if isinstance(rule, TimedJudging) else None,
    )


def _reported_days(rule: TimedJudging, groups: Collection[str]) -> float:
    timelines = rule.reading.timelines(rule.reading.everyone(rule.pages)) if rule.memory.pages else []
    return sum(it.time for it in timelines if it.group in groups) / (timedelta(days=1) / timedelta(microseconds=1))


def _unit(rule: ScheduledDriver[Any]) -> str:
    protocol, name = rule.trial.protocol, rule.settings.endpoint
    names, population = protocol.names.in_sentence, rule.settings.population
    label = names.endpoint(name)
    among = f" in the population '{names.population(population)}'" if population else ""
    if arm := rule.settings.paced_by:
        among = f" on {names.arm(arm)}{among}"
    if rule.settings.counts_cases:
        return f"cases ({label}){among}"
    if rule.settings.counts_events(protocol):
        return f"deaths{among}" if name == (protocol.clocks.death or "death") else f"events ({label}){among}"
    window = protocol.timing_of(name).window
    return f"{rule.unit}{among} with a known {f'{_long(window)} ' if window else ''}outcome ({label})"


def _long(window: timedelta) -> str:
    if isinstance(window, Days):
        return f"{window.days}-day"
    hours = window / timedelta(hours=1)
    return f"{hours:g}-hour" if hours >= 1 else f"{hours * 60:g}-minute"


def _of_follower(rule: ScheduledDriver[Any], visible: Collection[str]) -> str:
    """Whether its leader owes another look can depend on the leader's verdict."""
    if rule.memory.final_look:
        return "Every planned analysis has been done."
    said = f"It is assessed at each analysis of rule {rule.trial.protocol.names.in_sentence.rule(rule.leader.name)}"
    if rule.follows in visible and not rule.leader.settings.retired:
        return f"{said}. {_scheduled(rule.leader).sentence}"
    return f"{_ended(rule)}. {said}, if there is another." if rule.trial.enrolment.status == "closed" else f"{said}."


def _of_doses(rule: AnyDriver, view: Judgement) -> str:
    if rule.memory.last_verdict == "complete":
        return "Dose finding is complete."
    if rule.trial.enrolment.status == "closed":
        return f"{_ended(rule)}, so there is no further cohort. Outcomes that are still to come will be counted."
    following = "more outcomes in expansion" if view.values.get("open_doses") else "the next cohort"
    if rule.stops(rule.memory.last_verdict):
        return f"The last decision met a stopping rule. If the trial goes on, the next follows {following}."
    return f"The next decision follows {following}."


def _of_monitor(rule: AnyDriver) -> str:
    settings = rule.settings
    if not rule.stops(rule.memory.last_verdict) or rule.name in rule.trial.enrolment.ended_rules:
        return "It is checked after every event."
    said = ["The rule has been met, and is still checked after every event."]
    if rule.trial.enrolment.is_held_by(rule.name):
        decider = settings.decided_by.replace("dsmb", "DSMB").replace("_", " ")
        said.append(f"Its hold waits for the {decider}'s decision.")
    if isinstance(settings, HaltingSettings):
        said.append(f"Each further case alerts{', and holds again' if settings.holds_again else ''}.")
    elif isinstance(settings, MonitorSettings) and rule.kind.design.cases is not Monitor.cases:
        holds = settings.action == "hold" and settings.holds_again
        said.append(f"Each further case alerts{', and holds enrolment again' if holds else ''}.")
    return " ".join(said)
