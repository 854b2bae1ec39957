"""Which final analyses an end to the trial would bring forward. It cannot be undone, so it is said beforehand."""

from collections.abc import Collection, Iterator
from typing import Any

from trialwatch.conduct.drivers.looks.scheduled import ScheduledDriver
from trialwatch.conduct.trial import Trial
from trialwatch.protocol.actions import Action
from trialwatch.protocol.text import some_of
from trialwatch.rules.look_settings import EfficacySettings

_SPENDS = "even below its planned size, and spends any alpha that is left"


def cut_short(trial: Trial, action: Action | None, visible: Collection[str]) -> Iterator[str]:
    """Of a rule that is not `visible`, this goes by the protocol alone: how far it has got is a result."""
    enrolment, protocol = trial.state.enrolment, trial.protocol
    if action is None or action.action not in ("stop", "close", "lock") or enrolment.stopped:
        return
    owed = [it for it in tests_of(trial) if it.name not in visible or _owes_final_analysis(it)]
    open_ended = [it for it in owed if outlasts_enrolment(it)]
    if open_ended and action.action != "close":
        endpoints = dict.fromkeys(protocol.names.in_sentence.endpoint(it.settings.endpoint) for it in open_ended)
        yield (
            f"This ends the follow-up that the rules count, for {some_of(list(endpoints))}. "
            f"{_which(open_ended, visible)} is done at once on the events so far, {_SPENDS}."
        )
        if action.action == "stop":
            is_closed = enrolment.status == "closed"
            instead = "do not stop: enrolment is closed already" if is_closed else "close enrolment instead"
            yield f"To go on following for events, {instead}."
    if enrolment.status != "closed" and (rest := [it for it in owed if not outlasts_enrolment(it)]):
        yield f"{_which(rest, visible)} is done once those enrolled have their outcomes, {_SPENDS}."


def tests_of(trial: Trial) -> list[ScheduledDriver[Any]]:
    return [
        it for it in trial.active_rules if isinstance(it, ScheduledDriver) and isinstance(it.settings, EfficacySettings)
    ]


def _owes_final_analysis(rule: ScheduledDriver[Any]) -> bool:
    memory = rule.memory
    new_data = rule.size(memory.counted) > memory.reached or rule.awaited > 0
    is_ahead = rule.leader.next_look_at is not None and not memory.closed_out
    return is_ahead and rule.design.owes_final_analysis(stopped=rule.may_have_stopped, new_data=new_data)


def outlasts_enrolment(rule: ScheduledDriver[Any]) -> bool:
    timing = rule.trial.protocol.timing_of(rule.settings.endpoint)
    return timing.type == "time_to_event" and timing.window is None


def _which(rules: list[ScheduledDriver[Any]], visible: Collection[str]) -> str:
    if any(it.name not in visible for it in rules):
        return "Any final analysis that is still owed"
    names = [f"rule {it.trial.protocol.names.in_sentence.rule(it.name)}" for it in rules]
    return f"The final analysis of {'each of ' * (len(names) > 1)}{some_of(names)}"
