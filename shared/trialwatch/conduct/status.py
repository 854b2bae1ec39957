"""The running view of a trial: a pure reading of its state, for one reader's eyes."""

from collections.abc import Collection
from typing import Any, Literal

from pydantic import BaseModel, Field

from trialwatch.conduct.between_looks import untested
from trialwatch.conduct.blinding.arm_doubts import saying_who_is_left_out
from trialwatch.conduct.cautions import cautions_from_conduct, cautions_from_plan
from trialwatch.conduct.data_warnings import data_warnings, warned
from trialwatch.conduct.drivers.base import AnyDriver
from trialwatch.conduct.drivers.doses.in_force import DoseInForce, dose_in_force
from trialwatch.conduct.drivers.looks.resizing import ResizingDriver
from trialwatch.conduct.drivers.looks.scheduled import ScheduledDriver
from trialwatch.conduct.drivers.looks.staging import StagedDriver
from trialwatch.conduct.enrolment import EnrolmentState
from trialwatch.conduct.hypotheses import HypothesisStatus, hypothesis_status
from trialwatch.conduct.late_values import late_value_warnings
from trialwatch.conduct.next_look import NextLook, next_look
from trialwatch.conduct.query import counts_for
from trialwatch.conduct.refused_files import refusal_warnings
from trialwatch.conduct.runner import failure_in_words
from trialwatch.conduct.state import BEFORE_ANYTHING, NO_ARM
from trialwatch.conduct.trial import Trial
from trialwatch.protocol.fields import Instant
from trialwatch.rules.judgement import NOT_EVALUABLE, Judgement


class RuleStatus(BaseModel):
    kind: str
    n: int
    verdict: str = Field(description="What the rule would say on the current data. It decides nothing.")
    values: dict[str, Any]
    inputs: dict[str, Any] = Field(default={}, exclude=True)  # for plots; it never leaves as data
    reason: str
    in_force: DoseInForce | None = Field(
        default=None, description="For a dose rule: the dose to give, and who chose it."
    )
    looks_taken: int
    next_look_at: int | None
    next_look: NextLook = NextLook(sentence="")
    last_verdict: str | None = Field(description="The verdict of the latest look that is not provisional.")
    awaiting_cut: int | None = Field(default=None, description="The earliest look that waits for its signed cut.")
    waiting: str | None = Field(default=None, description="Says so if the final analysis waits for overdue outcomes.")
    holding: bool
    closing: list[str] = Field(default=[], description="The arms and populations that this rule keeps closed.")
    weights: dict[str, float] | None = Field(default=None, description="The allocation weights that it has in force.")
    hypothesis: HypothesisStatus | None = Field(
        default=None, description="If it is one of the protocol's `hypotheses`."
    )
    retired: bool
    ended: bool = Field(default=False, description="The committee has ended it, so it looks only for the record.")
    error: str | None


class FeedStatus(BaseModel):
    last_success_at: Instant | None = None
    error: str | None = None
    failing_since: Instant | None = None
    retry_at: Instant | None = None
    held: int = Field(default=0, description="Participants whose changes wait for a person.")
    quarantined: int = Field(default=0, description="Participants with something that could not be mapped.")
    unreadable: int = Field(default=0, description="Messages in quarantine.")
    failed: int = Field(default=0, description="Batches that could not be applied.")


class Status(BaseModel):
    evaluated_through: int = Field(description="How many events have been evaluated.")
    enrolment: EnrolmentState
    pause: str | None = Field(default=None, description="Why a rule that this reader may see has no place.")
    locked: bool = Field(default=False, description="The database is locked, which ends the trial.")
    stopped: bool = Field(default=False, description="The trial was stopped early, and not only closed to enrolment.")
    unblinded: bool = Field(default=False, description="A double-blind trial's arms have been released.")
    paused_populations: list[str]
    closed_populations: list[str] = Field(default=[], description="Those that a person or a rule has closed.")
    closed_arms: list[str] = Field(default=[], description="Those that are closed, if this reader may know.")
    closing_rules: list[str] = Field(default=[], description="Those whose closures the action `reopen` could lift.")
    paused_groups: list[str] = Field(default=[], description="In words, the cohorts and doses that are paused.")
    dosing_held: Literal["nobody", "some", "everyone"] = Field(
        default="nobody", description="Whose dosing is on hold. `dosing-holds` lists them."
    )
    active_sites: list[str]
    halted_sites: list[str]
    enrolled: int
    no_known_arm: int | None = Field(
        default=None, description="For unblinded readers of a double-blind trial: how many of those enrolled have none."
    )
    screening: dict[str, int] = Field(description="How many patients have each screening result.")
    protocol_version: int
    review_due_at: Instant | None = Field(description="When the next DSMB review is due, if the protocol says.")
    trial_time: Instant | None = Field(description="Under `clock: occurred`; otherwise null.")
    queries: dict[str, int] = Field(description="How many data queries of each kind are open.")
    rules: dict[str, RuleStatus] = Field(description="The rules whose results this reader may see.")
    feeds: dict[str, FeedStatus] = Field(default={}, description="The status of each source of data.")
    warnings: list[str] = Field(
        default=[],
        description="What could make a result mislead, keep data from the rules, or keep an alert from its people.",
    )


_NEXT_FILE = "A further file is to be imported. For up to an hour, derived endpoints and times to event wait for it."


def status_of(trial: Trial, rules: Collection[str], *, unblinded: bool = False, role: str = "data_manager") -> Status:
    """`role` decides which queries are counted. Whoever can reopen an arm is shown that it is closed."""
    state = trial.state
    cautions = [*cautions_from_plan(trial.protocol), *cautions_from_conduct(trial.protocol, state)]
    known = [name for name, rule in trial.protocol.rules.items() if name in rules or rule.decided_by == role]
    announced = state.enrolment.arms_closed_by_person if role == "sponsor" else ()  # who has to supply them
    if role in ("site", "pharmacist"):  # how results are to be read is no concern of theirs
        cautions = [it for it in cautions if not (it.rules or it.analyses)]
    unseen = () if role in ("site", "pharmacist") else state.unseen.warnings(trial.protocol, state.census, state.now)
    waiting = ([_NEXT_FILE] if state.more_until else []) + refusal_warnings(state.refused_files)
    of_data = [
        it for name in trial.protocol.rules if name in rules for it in data_warnings(trial.protocol, state, name)
    ]
    of_data += late_value_warnings(trial.protocol, state.late_values, trial.protocol.measured if unblinded else ())
    waiting += dict.fromkeys(of_data)
    return Status(
        evaluated_through=state.events,
        enrolment=state.enrolment.status,
        pause=pause_by(trial, rules),
        locked=state.enrolment.locked,
        stopped=state.enrolment.stopped,
        closed_populations=state.enrolment.closed_populations,
        closed_arms=sorted({*state.enrolment.arms_closed_for(trial.protocol, known), *announced}),
        closing_rules=[name for name in known if any(it.rule == name for it in state.enrolment.closures_in_force)],
        paused_populations=state.enrolment.paused_for(trial.protocol, rules),
        paused_groups=state.enrolment.paused_groups,
        dosing_held=state.dosing.extent,
        active_sites=state.enrolment.active_sites,
        halted_sites=sorted(state.enrolment.halted_sites),
        enrolled=state.enrolled,
        no_known_arm=state.arm_doubts.get(NO_ARM, 0) if unblinded and trial.protocol.is_double_blind else None,
        unblinded=state.released,
        screening=dict(sorted(state.screening.items())),
        protocol_version=state.protocol_version,
        review_due_at=None if state.enrolment.locked else state.reminders.review_due_at(trial.protocol.clocks),
        trial_time=state.now if trial.protocol.clock == "occurred" and state.now > BEFORE_ANYTHING else None,
        queries=counts_for(role, state.queries),
        rules={name: _rule_status(trial, trial.rules[name], rules) for name in trial.protocol.rules if name in rules},
        warnings=[*(caution.text for caution in cautions if unblinded or not caution.unblinded), *unseen, *waiting],
    )


def pause_by(trial: Trial, rules: Collection[str]) -> str | None:
    """Its end shows that a stage was cleared, so it is a result of the rule."""
    working = (it for name, it in trial.rules.items() if name in rules and name not in trial.state.failures)
    pauses = (it.lacks_place(None) for it in working if isinstance(it, StagedDriver) and not it.settings.retired)
    return next(filter(None, pauses), None) if trial.state.enrolment.status == "open" else None


def _rule_status(trial: Trial, rule: AnyDriver, visible: Collection[str]) -> RuleStatus:
    error, in_force, waiting = trial.state.failures.get(rule.name), None, None
    view = Judgement(NOT_EVALUABLE, 0, {}, "This cannot be evaluated, because the rule is in error.")
    try:
        in_force = dose_in_force(rule)
        if not error:  # otherwise its counts lack whoever it failed on
            if isinstance(rule, ScheduledDriver) and not rule.settings.retired:
                waiting = rule.wait_for_outcomes
            view = saying_who_is_left_out(rule, rule.qualified(untested(rule, rule.view())))
            view = rule.shown(view) if isinstance(rule, ResizingDriver) else view
    except Exception as failure:  # one broken rule must not hide the others
        error, in_force = error or failure_in_words(rule, failure), None
    closures = trial.state.enrolment.closures_in_force
    has_ended = isinstance(rule, ScheduledDriver) and rule.enrolment_is_over and not view.values.get("waiting_look")
    coming = next_look(rule, view, visible, in_error=error is not None)
    return RuleStatus(
        kind=rule.settings.kind,
        n=view.n,
        verdict=view.verdict,
        values=view.values,
        inputs=view.inputs,
        reason=warned(view.reason, data_warnings(trial.protocol, trial.state, rule.name)),
        in_force=in_force,
        looks_taken=rule.memory.looks_taken,
        next_look_at=coming.planned if has_ended or trial.state.enrolment.locked else rule.next_look_at,
        next_look=coming,
        last_verdict=rule.memory.last_verdict,
        awaiting_cut=rule.awaiting_cut,
        waiting=waiting,
        holding=trial.state.enrolment.is_held_by(rule.name),
        closing=[it.arm or it.population or "" for it in closures if it.rule == rule.name],
        weights=trial.state.weights.get(rule.name),
        hypothesis=hypothesis_status(rule, visible),
        retired=rule.settings.retired,
        ended=rule.name in trial.state.enrolment.ended_rules,
        error=error,
    )
