"""Plays a case on the live fold, and notes what its rule made of it."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from trialwatch.conduct.drivers.base import AnyDriver
from trialwatch.conduct.drivers.doses.driver import DoseDriver
from trialwatch.conduct.drivers.doses.escalations import dose_rule_in
from trialwatch.conduct.drivers.halting.driver import HaltingDriver
from trialwatch.conduct.drivers.looks.scheduled import ScheduledDriver
from trialwatch.conduct.drivers.monitoring import MonitorDriver
from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.replay import WHOLE_TRIAL
from trialwatch.conduct.status import status_of
from trialwatch.protocol.model import Protocol
from trialwatch.protocol_checks import halts
from trialwatch.protocol_checks.cases import NO_LOOK, WARNING, Case
from trialwatch.protocol_checks.groups import mixed
from trialwatch.protocol_checks.histories import play_history
from trialwatch.protocol_checks.mock_trial import MockTrial, Person


@dataclass(frozen=True, slots=True)
class Played:
    facts: dict[str, Any]  # by the keys of `Expectation`
    values: dict[str, Any]
    reason: str
    shortfall: str  # why no look was taken on all the case's data, if none was
    alerts: list[Decision]  # of any rule
    doubts: list[str]
    errors: list[str]


def play(case: Case, protocol: Protocol) -> Played:
    mock = MockTrial(protocol, named=any(person.id for batch in case.batches for person in batch))
    rule = mock.trial.rules[case.rule]
    before_batch, before_last = _feed(mock, rule, case)
    look = _look_on_everything(rule, mock.decisions[before_last if isinstance(rule, DoseDriver) else before_batch :])
    own = [it for it in mock.decisions[before_batch:] if it.rule == rule.name]
    decision = look or (own[-1] if own and own[-1].look is None else None)
    if is_halting := isinstance(rule, HaltingDriver):
        decision = halts.as_one(own)
    status = status_of(mock.trial, [rule.name])
    view, enrolment = status.rules[rule.name], mock.trial.state.enrolment
    judged = look is not None or is_halting or _is_judged(rule)
    said, doubts = decision or view, halts.doubts(mock.trial)
    verdict = "continue" if is_halting and not decision else said.verdict  # whatever it did in an earlier step
    told = (it.roles for it in mock.notices if decision and it.decision == decision.id)
    alerts = _alerts(mock.decisions[before_batch:])
    return Played(
        facts={
            "verdict": verdict if judged else WARNING if decision else NO_LOOK,
            "look": decision and decision.look,
            "n": said.n,
            "tells": sorted({role for roles in told for role in roles}),
            "holds": bool(decision and decision.holds),
            "enrolment": enrolment.status,
            "paused": enrolment.paused_populations,
            "held": halts.parts_held(mock.trial),
            "dosing_held": halts.dosing_held(mock.trial),
            "queried": bool(doubts),
            "also_fired": sorted({it.rule for it in alerts} - {rule.name}),
        },
        values=said.values,
        reason=said.reason,
        shortfall="" if judged else _shortfall(rule),
        alerts=alerts,
        doubts=doubts,
        errors=[*mock.trial.state.failures.values()] or [*filter(None, [view.error])],
    )


def _feed(mock: MockTrial, rule: AnyDriver, case: Case) -> tuple[int, int]:
    """Returns how many decisions had been made before the last batch, and before the last report."""
    before_batch = before_last = 0
    if case.in_cohorts:
        dose_rule = dose_rule_in(mock.trial.context, getattr(rule.settings, "population", None))
        assert dose_rule is not None  # the case was refused otherwise
        before_batch, before_last = play_history(mock, dose_rule, case.batches)
    else:
        pacemaker = mock.trial.rules[rule.follows or rule.name]
        for batch in case.batches:
            if not batch:
                mock.act("resume", rule.name)
            before_batch = len(mock.decisions)
            is_halting = isinstance(rule, HaltingDriver)
            for person in (
                halts.in_order(batch, rule.settings) if is_halting else mixed(batch, partial(_rank, pacemaker))
            ):
                mock.add(person)
            _sign_cuts(mock)
    if case.close:
        mock.apply(WHOLE_TRIAL)
        _sign_cuts(mock)
    return before_batch, before_last


def _sign_cuts(mock: MockTrial) -> None:
    for rule in mock.trial.active_rules:
        while rule.awaiting_cut and rule.name not in mock.trial.state.failures:
            mock.act("sign_cut", rule.name)


def _rank(pacemaker: AnyDriver, person: Person) -> int:
    """Highest for someone who brings a look nearer, so that the look falls on the last to arrive."""
    if not isinstance(pacemaker, ScheduledDriver):
        return 0
    settings, protocol = pacemaker.settings, pacemaker.trial.protocol
    timing, sources = protocol.timing_of(settings.endpoint), protocol.sources_of(settings.endpoint)
    reports = (it for it in person.reports if it.endpoint in sources)
    report = max(reports, key=lambda it: bool(it.value), default=None)
    ripe = person.followed is None or person.followed >= timing.opens
    counts = (report is not None or timing.has_criteria) and (ripe or settings.count == "when_known")
    if report and protocol.endpoints[settings.endpoint].type == "time_to_event":
        counts = bool(report.value) and not (timing.window and report.after and report.after > timing.window)
    if not counts or not protocol.includes(settings.population, person.baseline):
        return 0
    arms = pacemaker.design.arms
    arm = margin.arm_of(person.arm) if (margin := pacemaker.protocol.margin) and person.arm else person.arm
    return 2 if not arms or arm == (settings.paced_by or arms[0]) else int(arm in arms)


def _look_on_everything(rule: AnyDriver, decisions: list[Decision]) -> Decision | None:
    """The rule's latest look, unless more data came after it. A trigger fires once, so its firing stands."""
    look = next((it for it in reversed(decisions) if it.rule == rule.name and it.look), None)
    if look and look.look and isinstance(rule, ScheduledDriver):
        used = rule.trial.roster.look(rule.name, look.look).tally
        return look if rule.memory.counted.items() <= used.items() else None
    return look


def _is_judged(rule: AnyDriver) -> bool:
    """Whether a trigger, which takes no planned looks, was tried on these data."""
    return isinstance(rule, MonitorDriver) and not rule.has_fired and rule.has_enough


def _shortfall(rule: AnyDriver) -> str:
    if isinstance(rule, DoseDriver):
        if rule.awaited:
            return f"outcomes are pending for {rule.awaited}"
        return "the last participant does not complete a cohort, or a step of expansion"
    if isinstance(rule, MonitorDriver):
        return "the rule had fired already" if rule.has_fired else "an arm has too few who count"
    pacemaker = rule.trial.rules[rule.follows or rule.name]
    assert isinstance(pacemaker, ScheduledDriver)
    reached, coming = pacemaker.memory.reached, pacemaker.next_look_at
    parts = [f"rule {pacemaker.name} counts {pacemaker.size(pacemaker.memory.counted)}"]
    parts += [f"last looked at {reached}"] if reached else []
    return f"{', '.join(parts)} and {f'looks next at {coming}' if coming else 'has no look left'}"


def _alerts(decisions: list[Decision]) -> list[Decision]:
    """An early warning that a look then overtook owes more to the order of arrival than to the case."""
    latest = {it.rule: it for it in decisions}
    return [it for it in decisions if it.fired and (it.look or it is latest[it.rule])]
