"""What a trial, as it stands, asks its committee and its sponsor to decide."""

from collections.abc import Collection, Iterator
from dataclasses import asdict, dataclass
from typing import Literal

from trialwatch.conduct.cautions.planned import efficacy_rules
from trialwatch.conduct.cut_short import outlasts_enrolment, tests_of
from trialwatch.conduct.drivers.base import AnyDriver
from trialwatch.conduct.drivers.doses.driver import DoseDriver
from trialwatch.conduct.drivers.doses.next_cohort import dose_to_approve, expansion_to_approve
from trialwatch.conduct.drivers.looks.resizing import ResizingDriver
from trialwatch.conduct.drivers.looks.scheduled import ScheduledDriver
from trialwatch.conduct.drivers.looks.selecting import SelectingDriver
from trialwatch.conduct.drivers.monitoring import MonitorDriver
from trialwatch.conduct.effect_wording import whom_in_words
from trialwatch.conduct.enrolment import Hold
from trialwatch.conduct.trial import Trial
from trialwatch.protocol.actions import Action
from trialwatch.protocol.names import Names
from trialwatch.rules.doses import escalations_of

Topic = Literal["hold", "cohort", "dosing", "stopping_rule", "subgroup", "size", "too_few_arms", "data_cut"]


@dataclass(frozen=True, slots=True)
class Question:
    topic: Topic
    role: str  # who has the last word
    situation: str  # a sentence that names no participant
    asked: str  # follows "to", as in "The DSMB is asked to"
    rule: str | None = None
    arm: str | None = None  # as `asked` calls it, at its end


def open_questions(trial: Trial, rules: Collection[str], *, answered: Collection[str] = ()) -> list[Question]:
    """Those of these rules, and of people's own holds. It may be read by whoever may see the rules' results.

    A stopping rule that holds nothing leaves no trace of its answer in the state, so `answered` names those.
    """
    if trial.state.enrolment.locked:
        return []
    found = [it for rule in trial.active_rules if rule.name in rules for it in _of_rule(trial, rule)]
    found = [it for it in found if it.topic != "stopping_rule" or it.rule not in answered]
    return list(dict.fromkeys([*found, *_of_holds(trial, rules)]))


def what_is_held(hold: Hold) -> str:
    group = hold.part or (hold.population and f"the population {hold.population}")
    return f"enrolment for {group}" if group else "enrolment"


def holder(rule: str | None, placed_by: str | None, names: Names) -> str:
    """Who keeps a hold in place, to begin a sentence."""
    if rule:
        return f"Rule {_called(rule, names)}"
    if placed_by in (None, "system"):
        return "A restore from a backup"
    return "The DSMB" if placed_by == "dsmb" else f"The {str(placed_by).replace('_', ' ')}"


def _called(rule: str, names: Names) -> str:
    """A label of several words is quoted, or it would run into the sentence."""
    return f"\u201c{names.rule(rule)}\u201d" if " " in names.rule(rule) else names.in_sentence.rule(rule)


def _of_rule(trial: Trial, rule: AnyDriver) -> Iterator[Question]:
    name, state, names = rule.name, trial.state, trial.protocol.names.in_sentence
    label = _called(name, trial.protocol.names)
    if look := rule.awaiting_cut:
        provisional = f"Analysis {look} of rule {label} is provisional."
        yield Question("data_cut", "statistician", provisional, "have its data cleaned, and sign its data cut", name)
    if state.enrolment.stopped:
        return
    may_enrol = state.enrolment.status != "closed" and not state.failures
    if may_enrol and isinstance(rule, DoseDriver) and rule.waits_in_vain:
        leader = _called(rule.settings.trails or "", trial.protocol.names)
        waiting = f"Rule {label} waits for a dose that rule {leader} has finished without clearing."
        asked = "choose a lower dose, or close its population"
        yield Question("cohort", rule.settings.decided_by, waiting, asked, name)
    selection = rule.memory.selection if isinstance(rule, SelectingDriver) else None
    if selection and selection.restriction == "proposed" and state.enrolment.status != "closed":
        subgroup = names.population(selection.subgroup or "")
        chosen = f"Rule {label} has chosen the subgroup {subgroup}, and enrolment outside it is paused."
        yield Question("subgroup", "dsmb", chosen, "confirm or decline the subgroup", name)
    if name in state.enrolment.ended_rules:
        return
    for arm, found in rule.arms_to_close.items():
        met = f"The stopping rule {label} is met for one arm: {rule.kind.verdict(found).said}."
        asked = f"decide whether to close {names.arm(arm)}"
        yield Question("stopping_rule", rule.settings.decided_by, met, asked, name, names.arm(arm))
    if isinstance(rule, ResizingDriver) and (size := rule.proposed_size):
        proposed = f"Rule {label} proposes to raise its final analysis to {size:,} {rule.unit}."
        proposed += f" {rule.later_data}" if rule.later_data else ""
        yield Question("size", "dsmb", proposed, "accept or decline the new size", name)
    verdict = rule.kind.verdict(rule.memory.last_verdict) if rule.memory.last_verdict else None
    is_holding = rule.settings.action == "hold" and state.enrolment.status != "closed"
    has_ended = isinstance(rule, ScheduledDriver) and rule.memory.final_look
    is_on_target = isinstance(rule, MonitorDriver) and rule.full
    is_over = (has_ended or is_on_target) and state.enrolment.status == "closed"  # so nothing is left to stop
    if verdict and verdict.stops and not (verdict.goes_on or is_holding or is_over):
        finding = "" if rule.memory.last_verdict == "triggered" else f": {verdict.said}"
        met = f"The stopping rule {label} is met{finding}."
        if lesser := _short_of_stopping(trial, rule):
            step, called = lesser
            asked = f"decide whether to stop the trial{step}"
            yield Question("stopping_rule", rule.settings.decided_by, met, asked, name, called)


def _short_of_stopping(trial: Trial, rule: AnyDriver) -> tuple[str, str | None] | None:
    """What else may answer a rule, to end the question, and the arm that it names. None once that has been done."""
    arms, protocol = list[str](getattr(rule.settings, "treated_arms", ())), trial.protocol
    closed = trial.state.enrolment.closed_arms
    if margin := rule.protocol.margin:
        return None if margin.has_stopped(closed) else (f", or only the randomisation {margin.randomisation}", None)
    if len(arms) == 1 and len(protocol.arms) > 2:
        called = protocol.names.in_sentence.arm(arms[0])
        return None if set(protocol.cells_of(arms[0])) <= set(closed) else (f", or to close {called}", called)
    is_one_of_several = rule.name in efficacy_rules(protocol) and len(efficacy_rules(protocol)) > 1
    follows_on = trial.state.enrolment.status != "closed" and any(map(outlasts_enrolment, tests_of(trial)))
    steps = ", or to close enrolment and go on following" * follows_on
    return steps + ", or to end only this rule" * is_one_of_several, None


def _of_planned_pause(rule: DoseDriver, role: str) -> Question | None:
    names, population = rule.trial.protocol.names.in_sentence, rule.settings.population
    if dose := dose_to_approve(rule):
        doses, when = [dose], "between cohorts"
        asked = f"approve the next cohort at {names.dose(dose)}, or choose another dose"
    elif doses := expansion_to_approve(rule):
        when, otherwise = "before expansion", ", or choose other doses" if rule.awaits_choice_of_doses else ""
        asked = f"approve expansion at {' and '.join(map(names.dose, doses))}{otherwise}"
    else:
        return None
    where = f" in {names.population(population)}" if population else ""
    situation = f"Enrolment{where} is paused {when}, as planned. {rule.still_to_be_cleared(*doses) or ''}"
    return Question("cohort", role, situation.rstrip(), asked, rule.name)


def _of_hold(trial: Trial, hold: Hold, role: str) -> Question:
    names, rule = trial.protocol.names, trial.rules.get(hold.rule or "")
    is_whole = hold == Hold(hold.rule, hold.population)
    if is_whole and isinstance(rule, DoseDriver) and (question := _of_planned_pause(rule, role)):
        return question
    may_stop = role in Action(action="stop", rule=hold.rule, reason="-").permitted_roles(trial.protocol)
    asked = "decide whether to resume enrolment" + (" or to stop the trial" if may_stop else "")
    step, called = (may_stop and rule and hold == Hold(hold.rule) and _short_of_stopping(trial, rule)) or ("", None)
    asked += step
    if hold.population in escalations_of(trial.protocol):
        asked = "decide whether to resume that escalation or to close its population"
    held = f"{holder(hold.rule, hold.placed_by, names)} holds {what_is_held(hold)}."
    return Question("hold", role, held, asked, hold.rule, called)


def _of_holds(trial: Trial, rules: Collection[str]) -> Iterator[Question]:
    def decider(rule: str | None, placed_by: str | None) -> str:
        return trial.protocol.rules[rule].decided_by if rule else "dsmb" if placed_by == "system" else str(placed_by)

    enrolment = trial.state.enrolment
    if enrolment.status != "closed":
        for hold in (it for it in enrolment.holds if it.rule is None or it.rule in rules):
            yield _of_hold(trial, hold, decider(hold.rule, hold.placed_by))
        if enrolment.too_few_arms and any(it.rule in rules for it in enrolment.closures_in_force):
            too_few = "Enrolment is on hold, because too few arms are open."
            yield Question("too_few_arms", "dsmb", too_few, "reopen an arm, ask for a new one, or stop the trial")
    for it in trial.state.dosing.in_force:
        if it.rule is None or it.rule in rules:
            whom = "individual participants" if it.whom.participant else whom_in_words(asdict(it.whom))
            held = f"{holder(it.rule, it.placed_by, trial.protocol.names)} holds the dosing of {whom}."
            yield Question("dosing", decider(it.rule, it.placed_by), held, "decide whether dosing may resume", it.rule)
