"""Which advice and actions a page offers. It draws on nothing but the protocol and the caller's own status."""

from dataclasses import dataclass
from typing import get_args

from trialwatch.conduct.drivers.choice import driver_for
from trialwatch.conduct.status import Status
from trialwatch.operations.core.access import Caller
from trialwatch.operations.trials.committee.advice import Advice
from trialwatch.operations.trials.committee.evidence import may_know_of
from trialwatch.protocol.actions import RULE_VERBS, Action
from trialwatch.protocol.model import Protocol, RuleSettings
from trialwatch.rules.looks import LookDesign
from trialwatch.rules.registry import KINDS

FIELDS = {
    "close_population": "population",
    "reopen": "closure",
    "override": "dose",
    "set_cohort_size": "size",
    "activate_site": "site",
    "halt_site": "site",
}

_ACTIONS = (
    *("sign_cut", "resume", "override", "set_cohort_size", "expand", "confirm", "decline", "look", "record_review"),
    *("activate_site", "halt_site", "hold", "close_population", "reopen", "close", "stop", "lock", "unblind"),
)
_WHILE_ENROLLING = {"hold", "resume", "close", "close_population", "reopen", "override", "set_cohort_size", "expand"}


@dataclass(frozen=True, slots=True)
class Choice:
    verb: str
    rules: list[str | None]  # those that it can name; None stands for the trial as a whole


def advice_open_to(caller: Caller, status: Status) -> list[Choice]:
    if caller.role not in ("dsmb", "safety_monitor"):
        return []
    return _choices(get_args(Advice), {caller.role, "sponsor"}, caller, status)


def actions_open_to(caller: Caller, status: Status) -> list[Choice]:
    return _choices(_ACTIONS, {caller.role}, caller, status)


def _choices(verbs: tuple[str, ...], roles: set[str], caller: Caller, status: Status) -> list[Choice]:
    def permitted(verb: str, rule: str | None) -> bool:
        action = Action.model_validate({"action": "hold" if verb == "continue" else verb, "rule": rule, "reason": "-"})
        return not roles.isdisjoint(action.permitted_roles(caller.protocol))

    choices = (
        Choice(verb, [rule for rule in _subjects(verb, caller, status) if permitted(verb, rule)])
        for verb in verbs
        if _makes_sense(verb, caller, status)
    )
    return [choice for choice in choices if choice.rules]


def _makes_sense(verb: str, caller: Caller, status: Status) -> bool:
    closed = status.enrolment == "closed"
    if verb == "unblind":
        return caller.protocol.is_double_blind and status.locked and not status.unblinded
    if status.locked or (closed and (verb in _WHILE_ENROLLING or verb.endswith("_site"))):
        return False
    match verb:
        case "lock":
            return closed
        case "resume":
            paused = bool(status.paused_populations or status.paused_groups)
            return status.enrolment == "hold" or paused or _may_hold_unseen(caller)
        case "close_population":
            return bool(caller.protocol.populations)
        case "activate_site":
            return caller.protocol.activate_sites or bool(status.halted_sites)
    return True


def _may_hold_unseen(caller: Caller) -> bool:
    """A rule that this role must answer, and whose hold on one population its status would not show."""
    rules = caller.protocol.rules.items()
    return any(
        it.held_population and it.decided_by == caller.role and name not in caller.visible_rules for name, it in rules
    )


def _takes(verb: str, rule: RuleSettings, protocol: Protocol) -> bool:
    if verb not in driver_for(rule, protocol).verbs:
        return False
    design = KINDS[rule.kind].design(rule, protocol)
    if verb == "look" and isinstance(design, LookDesign):
        return design.allows_unplanned_looks and not design.settings.follows
    return verb != "expand" or design.expansion is not None


def _subjects(verb: str, caller: Caller, status: Status) -> list[str | None]:
    rules = {name: it for name, it in caller.protocol.rules.items() if may_know_of(caller, name) and not it.retired}
    if verb == "reopen":
        return [*status.closing_rules]
    if verb == "sign_cut":
        return [name for name, it in status.rules.items() if it.awaiting_cut]
    if verb in RULE_VERBS:
        return [name for name, it in rules.items() if _takes(verb, it, caller.protocol)]
    if verb == "resume":
        holding = [name for name in rules if name not in status.rules or status.rules[name].holding]
        return [*holding] or [None]
    return [None, *rules] if verb in ("continue", "stop", "close_population") else [None]
