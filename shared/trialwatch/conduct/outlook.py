"""What an act would do to enrolment, said beforehand, from no more than its reader may know."""

from collections.abc import Collection, Iterator
from copy import deepcopy
from dataclasses import asdict, dataclass
from typing import Any, cast

from trialwatch.conduct.agenda import holder, what_is_held
from trialwatch.conduct.drivers.doses.driver import DoseDriver
from trialwatch.conduct.drivers.doses.next_cohort import dose_to_approve
from trialwatch.conduct.drivers.looks.resizing import ResizingDriver
from trialwatch.conduct.drivers.looks.selecting import SelectingDriver
from trialwatch.conduct.drivers.looks.sharing_words import chance_lost, cost_of_dropping
from trialwatch.conduct.effect_wording import whom_in_words
from trialwatch.conduct.enrolment import EnrolmentStatus, Hold, closures_named
from trialwatch.conduct.holds.lifting import lifted_by
from trialwatch.conduct.saved.dosing_holds import DosingHold
from trialwatch.conduct.trial import Trial
from trialwatch.protocol.actions import Action
from trialwatch.protocol.model import AnalysisSettings, Protocol, RuleSettings, arms_named_by
from trialwatch.protocol.names import Names
from trialwatch.protocol.roles import SEES_SAFETY, UNBLINDED, Role
from trialwatch.rules.doses import escalations_of

_WHILE_ENROLLING = {
    *("hold", "resume", "close", "close_population", "reopen", "override", "set_cohort_size", "expand"),
    *("confirm", "decline", "activate_site", "halt_site", "review_sentinels"),
}
_WITHDRAWS = "Allocations that this bars, to people not yet enrolled, are withdrawn and their sites are told."
_IF_NO_OTHER = "Enrolment reopens unless another hold remains; your role is not shown every hold."


@dataclass(frozen=True, slots=True)
class Reader:
    role: str
    rules: Collection[str]  # those whose results they may see

    def knows_of(self, hold: Hold | DosingHold) -> bool:
        """A person's hold can rest on a result too, so the blinded know only their own role's."""
        return hold.rule in self.rules if hold.rule else self.role in (*UNBLINDED, hold.placed_by)


def why_idle(trial: Trial, action: Action | None, authority: Role) -> str | None:
    """Why an act that is allowed would do nothing. Anyone may read it. No action means "continue as planned"."""
    enrolment, dosing = trial.state.enrolment, trial.state.dosing
    if action is None or action.action == "stop":
        return "The trial has already been stopped." if enrolment.stopped else None
    if action.holds_dosing:
        is_repeat = any(
            it.placed_by == authority and it.whom.participant == action.participant for it in dosing.in_force
        )
        return "Your role already holds this dosing." if is_repeat and not action.rule else None
    if action.action == "resume" and dosing.in_force:
        return None
    if action.action in _WHILE_ENROLLING and enrolment.status == "closed":
        return "Enrolment is already closed."
    if action.action == "hold" and not action.rule and Hold(placed_by=authority) in enrolment.holds:
        return "Your role already holds enrolment."
    if action.action == "halt_site" and action.site in enrolment.halted_sites:
        return "That site is already halted."
    return None


def loss_of_control(protocol: Protocol, action: Action | None) -> list[str]:
    """A warning, if the act closes an arm with which others are compared. It goes by the protocol alone."""
    if action is None or action.action != "close_arm" or action.arm is None:
        return []
    closing, rules = set(protocol.cells_of(action.arm)), [it for it in protocol.rules.values() if not it.retired]
    settings: list[RuleSettings | AnalysisSettings] = [*rules, *protocol.analyses.values()]
    controls = (arm for it in settings for arm in arms_named_by(it).get("control", ()))
    if not any(closing.issuperset(protocol.cells_of(arm)) for arm in controls):
        return []
    return [
        f"The arm {action.arm} is a control. Once it is closed, nobody who is enrolled on another arm counts in a "
        "comparison with it, so those rules and analyses gain no new participants."
    ]


def loss_of_alpha(protocol: Protocol, action: Action | None) -> list[str]:
    """A warning, if the act can keep alpha from a later hypothesis. It goes by the protocol alone."""
    if action is None or (family := protocol.hypotheses) is None:
        return []
    if action.action == "end_rule" and action.rule in family.rules and (lost := chance_lost(family, action.rule)):
        return [f"Unless the hypothesis of rule {action.rule} is rejected already, this ends {lost}."]
    if action.action != "close_arm" or action.arm is None:
        return []
    closing = set(protocol.cells_of(action.arm))
    tested = ((name, arm) for name in family.rules for arm in getattr(protocol.rules[name], "treated_arms", ()))
    concerned = (name for name, arm in tested if closing.issuperset(protocol.cells_of(arm)))
    return [cost for name in concerned if (cost := cost_of_dropping(protocol, name))]


def outlook(trial: Trial, action: Action | None, authority: Role, reader: Reader) -> str:
    """For an action that `check_action` allows, or that names a rule which is hidden from the reader."""
    now = trial.state.enrolment
    withdraws = [_WITHDRAWS] if action and trial.state.allocations and _bars_enrolment(action) else []
    if action and action.action in ("stop", "close", "lock"):
        ends = {"stop": "The trial stops. ", "lock": "The trial ends. "}.get(action.action, "")
        ends += "This is for every escalation. " if len(escalations_of(trial.protocol)) > 1 else ""
        ends += "Enrolment stays closed, for good." if now.status == "closed" else "Enrolment closes for good."
        return " ".join([ends, *withdraws])
    if action and action.action == "review_sentinels" and action.rule:
        return " ".join(_clearing(cast(DoseDriver, trial.rules[action.rule]), reader))
    if action and action.action == "accept_size" and action.rule:
        return _enlarging(cast(ResizingDriver[Any], trial.rules[action.rule]))
    after, dosing = _after(trial, action, authority, reader)
    said = [
        *(_own_effect(trial, action) if action else ()),
        *_next_cohort(trial, action, after, reader),
        _status_after(now, after, action, reader, trial.protocol.names),
        *_escalations_reopened(trial, after),
        *withdraws,
    ]
    if after.status == "open":
        pauses, names = (it for it in after.holds if reader.knows_of(it)), trial.protocol.names
        said += [f"{holder(it.rule, it.placed_by, names)} still holds {what_is_held(it)}." for it in pauses]
    for hold in filter(reader.knows_of, trial.state.dosing.in_force):
        whom = "individual participants" if hold.whom.participant else whom_in_words(asdict(hold.whom))
        resumes = f"Dosing resumes for {hold.whom.participant or whom}, unless another hold covers them."
        said.append(resumes if hold in dosing else f"Dosing stays on hold for {whom}.")
    return " ".join(dict.fromkeys(said))


def _enlarging(rule: ResizingDriver[Any]) -> str:
    size = rule.proposed_size
    return (
        f"The final analysis moves to {size:,} {rule.unit}. Up to {rule.settings.places(rule.protocol, size):,} "
        f"participants can be enrolled, whenever no hold prevents it. {rule.later_data or ''}"
    ).strip()


def _clearing(rule: DoseDriver, reader: Reader) -> Iterator[str]:
    for it in (it for it in rule.sentinels() if it.needs_review):
        if reader.role in (*SEES_SAFETY, rule.settings.sentinel_reviewer):
            yield rule.findings_in(it)
        when = "" if it.has_waited else " once the wait is over"
        yield f"The rest of the cohort at dose {it.dose} may be enrolled and dosed{when}, unless a hold prevents it."


def _bars_enrolment(action: Action) -> bool:
    return (
        action.action in ("hold", "stop", "close", "close_population", "close_arm", "stop_randomisation", "halt_site")
        and not action.participant
    )


def _next_cohort(trial: Trial, action: Action | None, after: EnrolmentStatus, reader: Reader) -> Iterator[str]:
    names, rules = trial.protocol.names.in_sentence, trial.protocol.rules
    if action and action.action == "override" and action.rule:
        doses = {action.rule: action.dose}
    else:
        freed = (it for it in reader.rules if it in rules and Hold(it, rules[it].held_population) not in after.holds)
        doses = {it: dose_to_approve(trial.rules.get(it)) for it in freed}
    for rule, dose in doses.items():
        if dose:
            where = f" in {names.population(population)}" if (population := rules[rule].held_population) else ""
            yield f"The next cohort{where} gets {names.dose(dose)}."


def _after(
    trial: Trial, action: Action | None, authority: Role, reader: Reader
) -> tuple[EnrolmentStatus, list[DosingHold]]:
    """Enrolment as the action would leave it, and the holds on dosing that it would lift."""
    after, dosing = deepcopy(trial.state.enrolment), list[DosingHold]()
    match action:
        case Action(action="hold", participant=None, rule=rule):
            after.place(Hold(rule, trial.protocol.rules[rule].held_population if rule else None, placed_by=authority))
        case Action(action="resume", rule=rule) if rule is None or rule in reader.rules:
            holds, dosing = lifted_by(action, authority, trial.state, trial.protocol)
            after.lift(holds)
        case Action(action="close_population", population=str(population)):
            after.close_population(population, action.rule)
        case Action(action="close_arm", arm=str(arm)):
            after.close_arm(trial.protocol.cells_of(arm), action.rule)
        case Action(action="stop_randomisation", arm=str(arm)) if factorial := trial.protocol.factorial:
            after.stop_randomisation(factorial.endings[arm], action.rule)
        case Action(action="end_rule", rule=str(rule)):
            after.end_rule(rule)
        case Action(action="reopen", rule=str(rule), arm=str()):
            for closure in filter(after.has_closed, closures_named(rule, action, trial.protocol)):
                after.reopen(closure)
            after.too_few_arms = after.too_few_arms and len(after.open_arms(trial.protocol)) < 2
        case Action(action="override" | "expand", rule=str(rule), resume=True):
            after.lift([Hold(rule, trial.protocol.rules[rule].held_population)])
    return after, dosing


def _status_after(
    now: EnrolmentStatus, after: EnrolmentStatus, action: Action | None, reader: Reader, names: Names
) -> str:
    if now.status == "closed":
        return "Enrolment stays closed."
    if now.status == "open":
        return "Enrolment goes on hold at every site." if after.held else "Enrolment stays open."
    whole = (it for it in after.holds if not (it.population or it.part) and reader.knows_of(it))
    holders = (holder(it.rule, it.placed_by, names) for it in whole)
    causes = [f"{it[0].lower()}{it[1:]} holds it" for it in dict.fromkeys(holders)]
    causes += ["too few arms are open"] if after.too_few_arms and reader.role in UNBLINDED else []
    remedy = " To lift a hold, choose to resume enrolment." if action is None and reader.role != "sponsor" else ""
    if causes:
        return f"Enrolment stays on hold, because {' and '.join(causes)}.{remedy}"
    if reader.role in UNBLINDED:
        return "Enrolment reopens."
    return _IF_NO_OTHER if _may_lift(action) else "Enrolment stays on hold, because this lifts no hold."


def _escalations_reopened(trial: Trial, after: EnrolmentStatus) -> Iterator[str]:
    paused, barred = trial.state.enrolment.paused_populations, {*after.paused_populations, *after.closed_populations}
    for population in escalations_of(trial.protocol):
        if after.status == "open" and population in paused and population not in barred:
            yield f"The pause in {trial.protocol.names.in_sentence.population(population)} ends."


def _may_lift(action: Action | None) -> bool:
    if action is None or action.participant:
        return False
    answers_a_rule = action.rule and (action.resume or action.population or action.arm)
    return action.action in ("resume", "reopen", "end_rule") or bool(answers_a_rule)


def _own_effect(trial: Trial, action: Action) -> Iterator[str]:
    rule = trial.rules.get(action.rule or "")
    match action.action:
        case "hold" if action.holds_dosing:
            yield f"Dosing is held for {action.participant or 'everyone already enrolled'}."
        case "close_population":
            yield "The population is closed to enrolment for good."
        case "close_arm":
            yield "Nobody else is allocated to that arm. Those on it are still followed."
        case "stop_randomisation":
            yield "That randomisation stops for good. Everyone who would have entered it is given what is named here."
            yield "Its comparisons leave out everyone who is enrolled later."
        case "end_rule":
            yield "The rule will never hold enrolment again. Its later analyses are only for the record."
        case "reopen":
            yield "The rule's closure is lifted."
        case "halt_site":
            yield "That site can enrol nobody."
        case "activate_site":
            yield "That site can enrol whenever the trial does."
        case "look" | "sign_cut":
            yield "The analysis may itself put enrolment on hold; what follows assumes that it does not."
            if action.action == "look" and isinstance(rule, ResizingDriver) and rule.proposed_size:
                yield "The proposed size lapses, and can no longer be accepted."
        case "decline_size":
            yield "The size stays as planned, and is not proposed again."
        case "confirm" | "decline" if isinstance(rule, SelectingDriver) and (selection := rule.memory.selection):
            confirmed = action.action == "confirm"
            yield f"Those outside {selection.subgroup} can {'no longer' if confirmed else 'again'} be enrolled."
