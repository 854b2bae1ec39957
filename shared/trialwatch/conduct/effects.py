"""Checks what a decision asks of the trial, and applies it. No design or driver changes enrolment or allocation."""

import json
from collections.abc import Collection, Iterator
from dataclasses import asdict, dataclass, field, replace
from datetime import timedelta
from math import inf

from pydantic.alias_generators import to_snake

from trialwatch.conduct import enrolment
from trialwatch.conduct.drivers.base import AnyDriver, RuleContext, Ruling, weights_in
from trialwatch.conduct.effect_wording import LoggedEffect, in_words
from trialwatch.conduct.enrolment import Closure
from trialwatch.conduct.holds.dosing import hold_dosing, lift_dosing
from trialwatch.conduct.outputs import Finding, Notice, Output
from trialwatch.conduct.saved.dosing_holds import DosingHold
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.roles import UNBLINDED
from trialwatch.rules.doses import escalations_of
from trialwatch.rules.effects import (
    CloseArm,
    CloseEnrolment,
    ClosePopulation,
    Effect,
    EliminateDoses,
    Hold,
    HoldCohort,
    HoldDose,
    HoldDosing,
    OpenDoses,
    RecommendDose,
    SelectDoses,
    SetWeights,
)
from trialwatch.rules.halting import HaltingSettings
from trialwatch.rules.judgement import NOT_EVALUABLE, Judgement

_NO_SUCH_DOSE = "names a dose that this protocol does not have"
_REVOCABLE_FOR = timedelta(days=1)  # after that, people may have acted on a closure in ways that the log does not show


class BadJudgement(ValueError):
    """A design has returned something that cannot be acted on, which puts its rule in error."""


@dataclass(slots=True)
class Applied:
    """What came of one decision's effects."""

    effects: list[LoggedEffect] = field(default_factory=list)
    news: list[str] = field(default_factory=list)  # sentences that the rule's `notify` roles must be sent at once
    holds: bool = False
    restricts: bool = False  # it has just paused or closed something

    def tell(self, effect: LoggedEffect, *, restricts: bool) -> None:
        self.news.append(in_words(effect))
        self.restricts |= restricts


def check(rule: AnyDriver, judgement: Judgement) -> None:
    if judgement.verdict not in (*rule.kind.verdicts, "continue", NOT_EVALUABLE):
        raise BadJudgement(f"the kind {rule.kind.name} does not declare the verdict {judgement.verdict!r}")
    for effect in judgement.effects:
        if fault := _fault_in(effect, rule.trial.protocol):
            raise BadJudgement(f"{effect!r} {fault}")
    weights = sum(isinstance(effect, SetWeights) for effect in judgement.effects)
    if weights > 1:
        raise BadJudgement("one decision sets weights twice")
    if weights and not rule.settings.audience_in(rule.trial.protocol) <= UNBLINDED:
        raise BadJudgement("a rule whose results blinded roles can see may not set weights")


def _fault_in(effect: object, protocol: Protocol) -> str | None:
    levels = range(1, len(protocol.doses) + 1)
    match effect:
        case Hold(None) | CloseEnrolment():
            return None
        case Hold(population) | ClosePopulation(population):
            return None if population in protocol.populations else "names no population of this protocol"
        case CloseArm(arm):
            return None if arm in protocol.arm_names else "names no arm of this protocol"
        case SetWeights(weights) if not set(weights) <= set(protocol.arms):
            return "names an arm that this protocol does not have"
        case SetWeights(weights):
            return _fault_in_weights(weights.values())
        case OpenDoses(shares) if shares:
            return _fault_in_weights(shares.values()) if set(shares) <= set(levels) else _NO_SUCH_DOSE
        case HoldCohort() | HoldDosing():
            return _fault_in_group(effect, protocol)
        case RecommendDose(dose) | HoldDose(dose):
            return None if dose in levels else _NO_SUCH_DOSE
        case EliminateDoses(doses):
            return None if all(dose in levels for dose in doses) else _NO_SUCH_DOSE
        case SelectDoses(mtd, obd):
            return None if {mtd, obd} <= {None, *levels} else _NO_SUCH_DOSE
    return None if isinstance(effect, Effect) else "is not an effect"


def _fault_in_group(effect: HoldCohort | HoldDosing, protocol: Protocol) -> str | None:
    given = {key: value for key, value in asdict(effect).items() if value is not None}
    doses = range(1, len(protocol.doses) + 1)
    known = {"population": protocol.populations, "arm": protocol.arm_names, "dose": doses, "field": protocol.baseline}
    if unknown := [key for key, among in known.items() if key in given and given[key] not in among]:
        return f"names no {unknown[0]} of this protocol"
    if isinstance(effect, HoldCohort):
        return None if len(given) == 2 else "needs either a `field` or a `dose`"
    if effect.arm and protocol.is_double_blind:
        return "would show sites who is on that arm"
    if effect.cohort is None if effect.field else effect.cohort and not protocol.doses:
        return "needs `cohort` and `field` together"
    if effect.population in escalations_of(protocol) and (effect.dose or effect.cohort):
        del given["population"]  # it only says whose dose or cohort is meant
    return None if len(given.keys() - {"field"}) <= 1 else "names more than one participant or group"


def _fault_in_weights(weights: Collection[float]) -> str | None:
    usable = all(weight >= 0 for weight in weights) and 0 < sum(weights) < inf
    return None if usable else "needs weights that are finite, not negative, and not all zero"


def apply(rule: AnyDriver, ruling: Ruling) -> Applied:
    """Effects on doses are only logged here, because the dose driver keeps the doses on offer."""
    status, applied = rule.trial.enrolment, Applied(holds=ruling.holds)
    ruling = _by_cell(ruling, rule.trial.protocol) if rule.protocol.margin else ruling
    since = rule.trial.now if isinstance(rule.settings, HaltingSettings) else None
    if ruling.holds:
        status.place(enrolment.Hold(rule.name, rule.settings.held_population, since=since))
    if not ruling.decides:
        return applied
    for effect in ruling.judgement.effects:
        match effect:
            case Hold(population) if ruling.afresh and not status.locked:
                status.place(enrolment.Hold(rule.name, population))
                applied.effects.append(_logged(effect))
                if not applied.holds:
                    applied.tell(_logged(effect), restricts=True)
                applied.holds = True
            case HoldDose() | HoldCohort() if ruling.afresh and not status.locked:
                counted = getattr(rule.settings, "population", None)
                within = counted if counted in escalations_of(rule.trial.protocol) else None
                status.place(enrolment.Hold(rule.name, since=since, within=within, **asdict(effect)))
                applied.effects.append(_logged(effect))
                applied.tell(_logged(effect), restricts=True)
                applied.holds = True
            case HoldDosing() if ruling.afresh and not status.locked:
                rule.trial.notices.extend(hold_dosing(rule.trial, DosingHold(effect, rule.trial.now, rule.name)))
                applied.effects.append(_logged(effect))
                applied.tell(_logged(effect), restricts=True)
            case CloseArm() | ClosePopulation() if not status.locked:
                _close(rule, ruling, effect, applied)
            case Hold() | HoldDose() | HoldCohort() | HoldDosing() | CloseArm() | ClosePopulation() | SetWeights():
                pass
            case _:
                applied.effects.append(_logged(effect))
    if not status.locked:
        _note_overturned(rule, ruling, applied)
        _note_fullness(rule, ruling)
        if ruling.reweighs:
            _reweigh(rule, ruling.judgement, applied)
    return applied


def _by_cell(ruling: Ruling, protocol: Protocol) -> Ruling:
    """What a rule asks for one margin of a factorial trial is done to each of its cells."""
    effects = list[Effect]()
    for effect in ruling.judgement.effects:
        if isinstance(effect, CloseArm | HoldDosing) and effect.arm:
            effects += (replace(effect, arm=cell) for cell in protocol.cells_of(effect.arm))
        else:
            effects.append(effect)
    return replace(ruling, judgement=replace(ruling.judgement, effects=tuple(effects)))


def _close(rule: AnyDriver, ruling: Ruling, effect: CloseArm | ClosePopulation, applied: Applied) -> None:
    """Once a person has reopened something, a look that is merely checked again does not close it again."""
    trial, status = rule.trial, rule.trial.enrolment
    closure = Closure(rule.name, **asdict(effect), look=ruling.look)
    earlier = next((it for it in status.closures if it == closure), None)
    logged = _logged(effect)
    if earlier and not earlier.reopened:
        if earlier.look != ruling.look:  # it no longer rests on one decision alone
            earlier.revocable_until = None
        if earlier.overturned:
            earlier.overturned, earlier.look = False, ruling.look
    elif earlier and not (ruling.afresh or earlier.overturned):
        return
    elif not status.is_closed_for_good(closure.population):
        had_arms_to_compare = not status.too_few_arms
        if earlier:
            logged["reopened_by"] = rule.settings.decided_by
        elif trial.state.by_correction and not rule.settings.announce:
            closure.revocable_until = trial.now + _REVOCABLE_FOR
        status.close(closure)
        _follow_arms(trial)
        applied.tell(logged, restricts=True)
        if had_arms_to_compare and status.too_few_arms:
            applied.news.append("Too few arms are left open, so enrolment is on hold.")
            applied.holds = True
    applied.effects.append(logged)


def _note_overturned(rule: AnyDriver, ruling: Ruling, applied: Applied) -> None:
    """Sites may have acted on a closure, so as a rule a correction does not undo it. Its deciders hear of that."""
    if ruling.supersedes is None or ruling.look is None:
        return
    for closure in list(rule.trial.enrolment.closures):
        effect = CloseArm(closure.arm) if closure.arm else ClosePopulation(closure.population or "")
        if closure.by_person:
            continue
        if closure.rule != rule.name or effect in ruling.judgement.effects or ruling.look < (closure.look or 0):
            continue
        if closure.look == ruling.look and _is_revocable(rule.trial, closure):
            _revoke(rule.trial, closure)
            applied.effects.append(_logged(effect) | {"effect": "reopen"})
            applied.tell(applied.effects[-1], restricts=False)
            continue
        just_overturned = closure.look in (None, ruling.look) and not closure.overturned
        closure.overturned |= just_overturned
        if not closure.reopened:
            stays = _logged(effect) | {"effect": "stays_closed", "decided_by": rule.settings.decided_by}
            applied.effects.append(stays)
            if just_overturned or ruling.fired:
                applied.tell(stays, restricts=False)


def _is_revocable(trial: RuleContext, closure: Closure) -> bool:
    in_time = closure.revocable_until is not None and trial.now <= closure.revocable_until
    has_weight = closure.arm is None or all(closure.arm in weights for weights in trial.state.weights.values())
    return trial.state.by_correction and in_time and has_weight


def _revoke(trial: RuleContext, closure: Closure) -> None:
    trial.enrolment.revoke(closure)
    # Sites that randomise elsewhere were told of the closure, and may report later what they did meanwhile.
    if closure.arm and closure.arm not in trial.enrolment.closed_arms and trial.protocol.allocation:
        trial.state.census.forget_gap(closure.arm)
    _follow_arms(trial)


def _note_fullness(rule: AnyDriver, ruling: Ruling) -> None:
    """Like `max_participants`, `CloseEnrolment` lasts as long as the data bear it out."""
    looks, wanted = rule.memory.full_at, CloseEnrolment() in ruling.judgement.effects
    if ruling.look is not None and wanted != (ruling.look in looks):
        rule.memory.full_at = [*looks, ruling.look] if wanted else [look for look in looks if look != ruling.look]


def _reweigh(rule: AnyDriver, judgement: Judgement, applied: Applied) -> None:
    state = rule.trial.state
    if weights := weights_in(judgement):
        state.weights[rule.name] = {arm: float(weights[arm]) for arm in rule.trial.protocol.arms if arm in weights}
        state.census.reweighted = True
        applied.effects.append({"effect": "set_weights", "weights": dict(state.weights[rule.name])})
    elif state.weights.pop(rule.name, None):
        applied.effects.append({"effect": "clear_weights"})


def close_arm(trial: RuleContext, arm: str, rule: str | None) -> Iterator[Output]:
    """By the committee's decision."""
    protocol = trial.protocol
    trial.enrolment.close_arm(protocol.cells_of(arm), rule)
    _follow_arms(trial)
    if protocol.is_double_blind and not protocol.allocation:
        summary = f"The arm {arm} has been closed. Sites are blind, and have not been told. Tell whoever randomises."
        yield Notice("enrolment", "urgent", ("statistician",), summary)
    yield from check_weights(trial, cause=None)


def stop_randomisation(trial: RuleContext, arm: str, rule: str | None) -> Iterator[Output]:
    """Everyone is given `arm` from now on."""
    protocol = trial.protocol
    assert protocol.factorial
    trial.enrolment.stop_randomisation(protocol.factorial.endings[arm], rule)
    _follow_arms(trial)
    if protocol.is_double_blind and not protocol.allocation:
        summary = (
            f"A randomisation has stopped, leaving only: {arm}. Sites have not been told. Tell whoever randomises."
        )
        yield Notice("enrolment", "urgent", ("statistician",), summary)


def reopen(trial: RuleContext, closure: Closure) -> Iterator[Output]:
    if not trial.enrolment.has_closed(closure):  # checked when it was taken, but a rebuild may not reproduce it
        return
    trial.enrolment.reopen(closure)
    if closure.arm and closure.arm not in trial.enrolment.closed_arms:
        trial.state.balance.start_blocks_afresh()
    settings = trial.protocol.rules[closure.rule]
    summary = f"The closure of {closure.arm or closure.population} by rule {closure.rule} has been lifted."
    yield Notice("reopened", "urgent", tuple(settings.notify), summary, {"rule": closure.rule})
    on_arm = DosingHold(HoldDosing(arm=closure.arm), trial.now, closure.rule)
    yield from lift_dosing(trial, [it for it in trial.state.dosing.in_force if closure.arm and it == on_arm])
    yield from settle(trial)


def settle(trial: RuleContext) -> Iterator[Output]:
    """After an amendment or a reopening, drop the weights that were set for other arms, or by a retired rule."""
    _follow_arms(trial)
    open_arms = trial.enrolment.open_arms(trial.protocol)
    for name, weights in sorted(trial.state.weights.items()):
        settings = trial.protocol.rules[name]
        if settings.retired or not set(open_arms) <= set(weights):
            del trial.state.weights[name]
            if settings.sets_weights and not settings.retired:
                continue  # it is about to give new ones
            why = "it is retired" if settings.retired else "they leave out an arm that has just opened"
            summary = f"The weights that rule {name} set no longer apply, because {why}."
            yield Notice("weights", "routine", tuple(settings.notify), summary, {"rule": name})
    yield from check_weights(trial, cause=None)


def check_weights(trial: RuleContext, cause: str | None) -> Iterator[Output]:
    """Weights that cannot be followed suspend allocation, until an amendment or a later decision puts that right."""
    fault = _weights_fault(trial)
    if fault and fault != trial.state.weights_fault:
        yield from weights_failure(fault, cause)
    trial.state.weights_fault = fault


def weights_failure(fault: str, cause: str | None = None) -> list[Output]:
    return [Finding("failure", fault, caused_by=cause), Notice("weights", "urgent", ("statistician",), fault)]


def _weights_fault(trial: RuleContext) -> str | None:
    if not trial.state.weights:
        return None
    (name, weights), *others = sorted(trial.state.weights.items())
    allocation, open_arms = trial.protocol.allocation, trial.enrolment.open_arms(trial.protocol)
    if others:
        fault = f"so does rule {others[0][0]}. Retire one of them by amendment"
    elif trial.protocol.clusters:
        fault = "sites are randomised, and cannot follow them. Retire the rule"
    elif allocation is None or trial.protocol.doses or allocation.method != "simple":
        fault = "only `allocation: {method: simple}` can follow weights. Amend the protocol"
    elif missing := [arm for arm in open_arms if arm not in weights]:
        fault = f"it gives none for {', '.join(missing)}. Amend or retire the rule"
    elif open_arms and not any(weights[arm] for arm in open_arms):
        fault = "it gives weight only to closed arms. Amend or retire the rule"
    else:
        return None
    return f"Allocation is suspended. Rule {name} sets allocation weights, but {fault}."


def _follow_arms(trial: RuleContext) -> None:
    status, arms = trial.enrolment, trial.protocol.arms
    status.too_few_arms = len(status.open_arms(trial.protocol)) < min(2, len(arms))
    trial.state.census.note_closed(status.closed_arms, trial.now)


def _logged(effect: Effect) -> LoggedEffect:
    return {"effect": to_snake(type(effect).__name__), **json.loads(json.dumps(asdict(effect)))}
