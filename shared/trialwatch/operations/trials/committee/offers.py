"""The acts that fit a trial as it stands. Each is tried against the checks that taking it would meet."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, get_args

from trialwatch.conduct.actions import check_action
from trialwatch.conduct.cautions.planned import efficacy_rules
from trialwatch.conduct.drivers.doses.driver import DoseDriver
from trialwatch.conduct.drivers.doses.next_cohort import DoseChoice, dose_to_approve
from trialwatch.conduct.enrolment import Hold
from trialwatch.conduct.outlook import why_idle
from trialwatch.conduct.saved.dosing_holds import DosingHold
from trialwatch.conduct.status import Status
from trialwatch.conduct.trial import Trial
from trialwatch.operations.core.access import Caller, open_to
from trialwatch.operations.core.errors import NotPermitted, Refused
from trialwatch.operations.core.service import Service
from trialwatch.operations.state.saved import saved_trial
from trialwatch.operations.trials.committee.advice import Advice
from trialwatch.operations.trials.committee.evidence import (
    dose_chosen,
    effect_of,
    latest_finding,
    may_know_of,
    phrase,
    reader_of,
)
from trialwatch.operations.trials.committee.record import RecommendationRecord
from trialwatch.operations.trials.committee.waiting import Waiting, waiting_in
from trialwatch.operations.trials.committee.workflow import authority_for, effect_of_accepting
from trialwatch.operations.trials.progress import read_status
from trialwatch.protocol.actions import PHRASES, RULE_VERBS, Action
from trialwatch.protocol.roles import SEES_OPEN_LABEL, UNBLINDED, Role
from trialwatch.rules.doses import DoseSettings, escalations_of

_ACTIONS = (
    *("sign_cut", "resume", "override", "set_cohort_size", "expand", "confirm", "decline", "look", "record_review"),
    *("review_sentinels", "accept_size", "decline_size"),
    *("activate_site", "halt_site", "hold", "close_population", "close_arm", "end_rule", "reopen"),
    *("stop_randomisation", "close", "stop", "lock", "unblind"),
)


@dataclass(frozen=True, slots=True)
class Offer:
    verb: str
    phrase: str
    ways: list[Action]  # each way of taking it that fits
    effects: dict[str | None, str]  # on enrolment, by the rule that it names; None stands for the trial as a whole
    doses: tuple[DoseChoice, ...] = ()  # of an override
    rule: str | None = None  # if it is for one of several escalations, each of which has its own

    def choices(self, field: str) -> list[Any]:
        return list(dict.fromkeys(getattr(it, field) for it in self.ways))


@dataclass(frozen=True, slots=True)
class Agenda:
    status: Status
    questions: list[Waiting]
    advice: list[Offer]
    own: list[Offer]
    between_cohorts: list[str]  # the rules whose hold only awaits approval of the next dose
    findings: dict[str, str | None]  # the latest decision of each rule that holds enrolment


@open_to(SEES_OPEN_LABEL - {"site"}, to="read actions")
def read_agenda(service: Service, caller: Caller) -> Agenda:
    status = read_status(service, caller)  # which logs the reading of anything closed
    with service.reading(caller.trial) as log:
        trial = saved_trial(service, log)
        advises = get_args(Advice) if caller.role in ("dsmb", "safety_monitor") else ()
        advice = [it for verb in advises for it in _offers(trial, caller, verb, as_advice=True)]
        own = [it for verb in _ACTIONS for it in _offers(trial, caller, verb, as_advice=False)]
        questions = [it for it in waiting_in(service, trial, log, caller) if it.topic != "recommendation"]
        routine = [name for name in caller.visible_rules if dose_to_approve(trial.rules.get(name))]
        findings = {name: latest_finding(log, trial, caller, name) for name, it in status.rules.items() if it.holding}
        return Agenda(status, questions, advice, own, routine, findings)


@open_to(SEES_OPEN_LABEL - {"site"}, to="read recommendations")
def effects_of_accepting(service: Service, caller: Caller, items: list[RecommendationRecord]) -> dict[str, str]:
    """For the sponsor, by id: what each recommendation that awaits it would now do."""
    awaiting = [it.id for it in items if it.state == "awaiting" and caller.role == "sponsor"]
    if not awaiting:
        return {}
    with service.reading(caller.trial) as log:
        trial = saved_trial(service, log)
        entries = log.find("recommendation", awaiting)
        return {name: effect_of_accepting(trial, caller, entry) for name, entry in entries.items()}


def _offers(trial: Trial, caller: Caller, verb: str, *, as_advice: bool) -> Iterator[Offer]:
    """Each escalation has a form of its own, so that what it says of a dose is never said of another's."""
    escalations, ways = escalations_of(trial.protocol), list(_ways(trial, caller, verb))
    if len(escalations) < 2 or verb not in DoseDriver.verbs:
        yield from filter(None, [_offer(trial, caller, verb, ways, as_advice=as_advice)])
        return
    for population, rule in escalations.items():
        if offer := _offer(trial, caller, verb, [it for it in ways if it["rule"] == rule], as_advice=as_advice):
            whose = trial.protocol.names.in_sentence.population(population)
            yield replace(offer, phrase=f"{offer.phrase} in {whose}", rule=rule)


def _offer(trial: Trial, caller: Caller, verb: str, to_try: list[dict[str, Any]], *, as_advice: bool) -> Offer | None:
    assert caller.role != "admin"
    ways, effects = list[Action](), dict[str | None, str]()
    for way in to_try:
        subject = Action.model_validate({"action": "hold" if verb == "continue" else verb, "reason": "-"} | way)
        authority = authority_for(subject, caller.role, trial) if as_advice else caller.role
        action = None if verb == "continue" else subject
        if (as_advice and subject.dosing) or any(subject.check(trial.protocol)) or why_idle(trial, action, authority):
            continue
        if _is_allowed(trial, caller, subject, authority):
            ways.append(subject)
            at_any_dose = action and action.model_copy(update={"dose": None})
            effects.setdefault(subject.rule, effect_of(trial, caller, at_any_dose, authority))
    if not ways:
        return None
    is_plain = verb == "continue" or (verb == "resume" and len(ways) > 1)
    doses = tuple(it for way in ways if (it := dose_chosen(trial, caller, way)))
    return Offer(verb, PHRASES[verb] if is_plain else phrase(trial, caller, ways[0]), ways, effects, doses)


def _is_allowed(trial: Trial, caller: Caller, action: Action, authority: Role) -> bool:
    """Where a refusal would tell a blinded caller a result, it is offered on what they can see."""
    enrolment = trial.state.enrolment
    is_hidden = action.rule is not None and action.rule not in caller.visible_rules
    if (is_hidden and action.action != "review_sentinels") or (
        action.action == "lock" and caller.role not in UNBLINDED
    ):
        if enrolment.locked or authority not in action.permitted_roles(trial.protocol):
            return False
        if action.action == "resume" and action.rule:
            return enrolment.status == "hold" or bool(trial.protocol.rules[action.rule].held_population)
        return action.action != "lock" or enrolment.status == "closed"
    try:
        check_action(trial, action, authority)
    except (Refused, NotPermitted):
        return False
    return True


def _ways(trial: Trial, caller: Caller, verb: str) -> Iterator[dict[str, Any]]:
    """The fields of each action worth trying."""
    protocol, enrolment = trial.protocol, trial.state.enrolment
    rules = [it for it in trial.active_rules if may_know_of(caller, it.name)]
    named: list[dict[str, Any]] = [{"rule": it.name} for it in rules]
    match verb:
        case "continue" | "stop" | "close":
            yield from [{}, *named]
        case "hold":
            yield from [{}, {"dosing": True}]
        case "resume":
            dosing = (it for it in trial.state.dosing.in_force if not it.whom.participant)
            holds: list[Hold | DosingHold] = [*enrolment.holds, *dosing]
            yield from [{}] if any(not it.rule and reader_of(caller).knows_of(it) for it in holds) else []
            yield from ({"rule": name} for name in protocol.rules if may_know_of(caller, name))
        case "close_population":
            open_ones = [it for it in protocol.populations if not enrolment.is_closed_for_good(it)]
            yield from (rule | {"population": it} for rule in [{}, *named] for it in open_ones)
        case "close_arm" if len(protocol.arms) > 2:
            treated = ((it.name, arm) for it in rules for arm in getattr(it.settings, "treated_arms", ()))
            yield from ({"rule": rule, "arm": arm} for rule, arm in treated)
        case "end_rule" if len(tests := efficacy_rules(protocol)) > 1:
            yield from (it for it in named if it["rule"] in tests)
        case "stop_randomisation" if protocol.factorial:
            yield from ({"arm": arm} for arm in protocol.factorial.endings)
            for rule in rules:
                arms = margin.factorial.levels[margin.randomisation] if (margin := rule.protocol.margin) else []
                yield from ({"rule": rule.name, "arm": arm} for arm in arms)
        case "close_arm" | "end_rule" | "stop_randomisation":
            return
        case "reopen":
            closures = (it for it in enrolment.closures_in_force if it.rule and may_know_of(caller, it.rule))
            yield from ({"rule": it.rule, "arm": it.arm, "population": it.population} for it in closures)
        case "halt_site" | "activate_site":
            yield from ({"site": site} for site in _sites(trial, verb))
        case "sign_cut":
            yield from named
        case "review_sentinels":  # their reviewer may be blind to the rule's results
            yield from ({"rule": it.name} for it in trial.active_rules if verb in it.verbs)
        case _ if verb in RULE_VERBS:
            for rule in (it for it in rules if verb in it.verbs):
                if verb == "override":
                    levels = protocol.order.levels
                    yield from ({"rule": rule.name, "dose": dose, "resume": True} for dose in levels)
                elif verb == "expand" and isinstance(rule, DoseDriver) and rule.awaits_choice_of_doses:
                    yield {"rule": rule.name, "doses": rule.a_choice_of_doses, "resume": True}
                elif verb == "set_cohort_size" and isinstance(rule.settings, DoseSettings):
                    yield from ({"rule": rule.name, "size": size} for size in rule.settings.cohort_sizes)
                else:
                    yield {"rule": rule.name}
        case _:
            yield {}


def _sites(trial: Trial, verb: str) -> list[str]:
    """Those that are halted, and a stand-in for all the rest, which the checks treat alike."""
    halted = [*trial.state.enrolment.halted_sites]
    return [*halted, "any"] if verb == "halt_site" or trial.protocol.activate_sites else halted
