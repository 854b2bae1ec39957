"""Runs a finished or imagined trial through the same fold as the service, with no server."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime

from trialwatch.conduct.awaited import late_outcomes, undated_harms, waits
from trialwatch.conduct.drivers.doses.driver import DoseDriver
from trialwatch.conduct.drivers.doses.escalations import dose_rule_for
from trialwatch.conduct.drivers.looks.resizing import ResizingDriver, places_in_force
from trialwatch.conduct.drivers.time_to_event.as_of import known_on
from trialwatch.conduct.enrolment import Hold
from trialwatch.conduct.inputs import ActionTaken, CodeList, Input, Tick, Upgrade
from trialwatch.conduct.outputs import Decision, Output
from trialwatch.conduct.status import Status, status_of
from trialwatch.conduct.trial import Trial
from trialwatch.protocol.actions import Action
from trialwatch.protocol.events import Enrolment, Event
from trialwatch.protocol.frames import DataFrame, is_frame
from trialwatch.protocol.laboratory.panels import in_judging_order
from trialwatch.protocol.model import Protocol
from trialwatch.rules.look_settings import LookSettings

WHOLE_TRIAL = ActionTaken(Action(action="stop", reason="The replayed file is the whole trial."), "dsmb")


@dataclass(frozen=True, slots=True)
class Replay:
    outputs: list[Output]
    status: Status
    trial: Trial = field(repr=False, compare=False)
    moved_on_from: datetime | None = None  # where the data end, if the clock was run on to the end of every window
    warnings: tuple[str, ...] = ()  # of what may have been hidden: harms by `as_of`, or a change of size

    @property
    def decisions(self) -> list[Decision]:
        return [output for output in self.outputs if isinstance(output, Decision)]


def replay(
    protocol: Protocol,
    events: Iterable[Event] | DataFrame,
    *,
    as_of: datetime | None = None,
    close: bool = False,
    code_list: CodeList | None = None,
) -> Replay:
    """Fold events in the order given, by their own dates, up to `as_of` or until every window has ended.

    With `close`, enrolment closes after the last event, so that a trial that fell short takes its last look.
    Nobody is there to sign a data cut, so each look is final at once, and the file's corrections test it again.
    Nor can anybody approve a dose or review sentinels, so the next enrolment stands for that.
    A proposed size is accepted if the file enrols more than the planned size allows.
    A data frame is read as the same table in a file would be.
    """
    from_frame = is_frame(events)
    if is_frame(events):
        events = _events_in(events, protocol)
    rules = {
        name: rule.model_copy(update={"data_cut": "automatic"}) if isinstance(rule, LookSettings) else rule
        for name, rule in protocol.rules.items()
    }
    trial = Trial(protocol.model_copy(update={"clock": "occurred", "rules": rules}))
    outputs: list[Output] = []
    trial.state.importing = True
    if code_list:
        trial.admission.codes.take(code_list)
    events = list(events)
    enrolled = len({it.participant for it in events if isinstance(it, Enrolment)})
    for rule in trial.active_rules:
        if isinstance(rule, ResizingDriver):
            rule.needs_no_answer, rule.has_board = enrolled > (rule.places or enrolled), False
    known = events if as_of is None else known_on(as_of, events, protocol, trial.rules.values())
    for event in in_judging_order(list(known), lambda it: it, protocol) if protocol.safety_criteria else known:
        if isinstance(event, Enrolment) and (approving := dose_rule_for(trial.context, event.baseline)):
            outputs += trial.advance_for(event)
            outputs += _approve(trial, approving) + _review_sentinels(trial, approving)
        outputs += trial.apply(event, event.occurred_at)
    outputs += trial.apply(Tick(importing=False), trial.state.now)
    if close:
        outputs += trial.apply(WHOLE_TRIAL, trial.state.now)
    data_end = trial.state.now
    while as_of is None and (due := trial.next_window_at()):
        outputs += trial.advance_to(due)
    moved_on_from = data_end if trial.state.now > data_end else None
    hidden = tuple(undated_harms(as_of, events, protocol)) if as_of else ()
    hidden += tuple(_beyond_the_size(trial))
    result = replace(_finish(trial, outputs, as_of), moved_on_from=moved_on_from, warnings=hidden)
    for warning in hidden if from_frame else ():
        warnings.warn(warning, stacklevel=2)
    if from_frame and (stalls := [it.sentence for it in waits(trial).values() if it.stalled]):
        warnings.warn(" ".join([*stalls, *late_outcomes(trial)]), stacklevel=2)
    return result


def replay_log(
    protocol: Protocol, entries: Iterable[tuple[Input, datetime]], *, as_of: datetime | None = None
) -> Replay:
    """Fold a log's entries, each with the time it was recorded, as the service did: up to `as_of`, or to its end.

    If an earlier release wrote them, this one's corrections follow.
    """
    trial = Trial(protocol)
    outputs = [output for entry, at in entries if as_of is None or at <= as_of for output in trial.apply(entry, at)]
    if trial.state.lacking:
        outputs += trial.apply(Upgrade(), trial.state.now)
    return _finish(trial, outputs, as_of if protocol.clock == "recorded" else None)


def _beyond_the_size(trial: Trial) -> Iterator[str]:
    if (places := places_in_force(trial.rules.values())) and trial.state.enrolled > places:
        yield (
            f"These data enrol {trial.state.enrolled:,}, but `resize` allows only {places:,} on them. If the trial "
            "raised its size on data that were corrected later, its own final analysis differs from this one; "
            "replay its exported log."
        )


def _events_in(frame: DataFrame, protocol: Protocol) -> list[Event]:
    from trialwatch.edc.files import read_events  # the fold itself needs no readers

    read = read_events(frame, protocol)
    for note in read.notes:
        warnings.warn(note, stacklevel=3)
    return read.events


def _approve(trial: Trial, rule: DoseDriver) -> list[Output]:
    """Lift a routine hold between cohorts. One for a stop or a referral stands."""
    hold = Hold(rule.name, rule.settings.population)
    if hold not in trial.state.enrolment.holds or rule.stops(rule.memory.last_verdict):
        return []
    resume = Action(action="resume", rule=rule.name, reason="The replayed file goes on to another enrolment.")
    return trial.apply(ActionTaken(resume, rule.settings.decided_by), trial.state.now)


def _review_sentinels(trial: Trial, rule: DoseDriver) -> list[Output]:
    """Only a routine review is taken for granted. After a sentinel's toxicity, the next enrolment is a deviation."""
    due = [it for it in rule.sentinels() if it.needs_review]
    if not due or any(it.concerns for it in due):
        return []
    review = Action(action="review_sentinels", rule=rule.name, reason="The replayed file goes on to another enrolment.")
    return trial.apply(ActionTaken(review, rule.settings.sentinel_reviewer), trial.state.now)


def _finish(trial: Trial, outputs: list[Output], moment: datetime | None) -> Replay:
    if moment:
        outputs += trial.advance_to(moment)
    return Replay(outputs, status_of(trial, trial.rules, unblinded=True), trial)
