"""Passes alpha between the rules in the protocol's `hypotheses`, and takes it back when a rejection is overturned."""

from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cache
from operator import itemgetter, methodcaller
from typing import Any

from pydantic import BaseModel, Field

from trialwatch.conduct.drivers.base import AnyDriver, RuleContext, Ruling
from trialwatch.conduct.drivers.looks.sharing import SharingDriver
from trialwatch.conduct.drivers.looks.sharing_words import chance_lost, cost_of_dropping, passes_to
from trialwatch.conduct.drivers.time_to_event.driver import TimeToEventDriver
from trialwatch.conduct.outputs import Notice
from trialwatch.protocol.hypotheses import Hypotheses
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.protocol.roles import Role
from trialwatch.protocol.text import some_of
from trialwatch.rules.look_settings import REJECTING

PASSED = "With the alpha passed to it"


def settlement(trial: RuleContext) -> Iterator[tuple[AnyDriver, Callable[[AnyDriver], Iterator[Ruling]]]]:
    """What to ask of which rule, once all have ruled on the data. Nothing moves halfway through a correction.

    Each share is worked out from the protocol's weights, so no outcome depends on which rejection came first.
    """
    if (family := trial.protocol.hypotheses) is None or trial.mending or trial.state.correcting:
        return
    rules = {name: it for name in family.rules if isinstance(it := trial.rules[name], SharingDriver)}
    active = [it for it in rules.values() if not it.settings.retired]
    if not any(it.memory.may_move_alpha for it in active) or any(it.is_half_corrected for it in active):
        return

    @cache
    def rejects_at(name: str, share: float) -> bool:
        return name not in trial.state.failures and rules[name].rejects_at(share)

    def settle(rule: AnyDriver) -> Iterator[Ruling]:
        return _give_share(rules[rule.name], family, family.rejected_without(rule.name, rejects_at))

    yield from ((rule, settle) for rule in active)
    for rule in active:
        rule.memory.may_move_alpha = False


def in_order_of_cut_off(trial: RuleContext) -> Iterator[tuple[AnyDriver, Callable[[AnyDriver], Iterator[Ruling]]]]:
    """The looks that fell due in one file pass their alpha as they would have, had the data come day by day."""
    if (family := trial.protocol.hypotheses) is None or trial.state.importing or trial.state.correcting:
        return
    timed = (it for name in sorted(family.rules) if isinstance(it := trial.rules[name], TimeToEventDriver))
    rules = [it for it in timed if it.memory.deferred and not it.settings.retired]
    if len(rules) < 2:
        return
    for rule in rules:  # the file's corrections come first
        yield rule, methodcaller("conclude_through", rule.memory.looks_taken)
    yield from settlement(trial)
    while due := [(at, it) for it in rules if it.name not in trial.state.failures and (at := it.deferred_cut_off)]:
        _, rule = min(due, key=itemgetter(0))
        number = rule.memory.looks_taken + 1
        yield rule, methodcaller("conclude_through", number)
        if rule.memory.looks_taken < number:
            rules.remove(rule)  # it waits for follow-up
        yield from settlement(trial)


def _give_share(rule: SharingDriver[Any], family: Hypotheses, rejected: list[str]) -> Iterator[Ruling]:
    """A hypothesis that is rejected needs no more alpha, but it may lose what it has."""
    share, held = family.share_of(rule.name, rejected), rule.alpha_share or 0
    if share == held or (share > held and rule.rejected_at):
        return
    roles: list[Role] = rule.settings.notify
    if share > held:
        givers = " and ".join(f"rule {name}" for name in rejected)
        why, cause = PASSED, f"the hypothesis of {givers} is rejected"
    else:
        why, cause = "With alpha taken back", "a rejection that passed alpha to it no longer stands"
        roles = list(dict.fromkeys([*roles, "statistician", "dsmb"]))
    summary = f"Rule {rule.name} now holds {family.level(share)}, because {cause}. It held {family.level(held)}."
    summary += " Its analyses so far have been tested again." * bool(rule.memory.looks_taken)
    rule.trial.notices.append(Notice("alpha", "urgent", tuple(roles), summary, {"rule": rule.name}))
    yield from rule.test_again_at(share, why)


class HypothesisStatus(BaseModel):
    share: float = Field(description="Of the family's alpha, what it holds now, or held when it was rejected.")
    alpha: float
    rejected_at: int | None = Field(description="The first analysis that rejects it.")
    rejected_for: list[str] = Field(default=[], description="Of several arms, those whose own hypothesis is rejected.")
    sentence: str


def hypothesis_status(rule: AnyDriver, visible: Collection[str]) -> HypothesisStatus | None:
    """`visible` are the rules whose results the reader may see."""
    if not isinstance(rule, SharingDriver) or (family := rule.family) is None or (share := rule.alpha_share) is None:
        return None
    protocol, look, verdicts = rule.trial.protocol, rule.rejected_at, rule.arm_verdicts
    names, level = protocol.names.in_sentence, family.level(share)
    shown = [arm for arm, verdict in verdicts.items() if verdict in REJECTING]
    rest = [arm for arm in verdicts if arm not in shown]
    if look:
        said = f"Its hypothesis is rejected, at analysis {look}, with {level}."
    elif shown and rest:
        won, others = (some_of([names.arm(arm) for arm in arms]) for arms in (shown, rest))
        said = f"Its hypothesis is rejected for {won}, and not for {others}, with {level}."
    else:
        said = f"Its hypothesis is not rejected, and holds {level}."
    return HypothesisStatus(
        share=share,
        alpha=family.alpha_at(share),
        rejected_at=look,
        rejected_for=shown,
        sentence=f"{said} {_prospects(rule, family, visible)}",
    )


def _prospects(rule: SharingDriver[Any], family: Hypotheses, visible: Collection[str]) -> str:
    protocol = rule.trial.protocol
    onward = passes_to(family, rule.name, protocol.names.in_sentence)
    if rule.rejected_at:
        return f"It passes {onward}."
    others = (rule.trial.rules[name] for name in family.rules if name in visible and name != rule.name)
    barred = [it.name for it in others if isinstance(it, SharingDriver) and it.cannot_reject]
    if not family.share_of(rule.name, [name for name in family.rules if name not in barred]):
        givers = some_of([f"rule {name}" for name in barred])
        return f"It cannot now be tested, because no alpha can pass from {givers} any more."
    if rule.cannot_reject and (lost := chance_lost(family, rule.name)):
        whole = " for every arm" * (len(rule.arm_verdicts) > 1)
        return f"It can no longer be rejected{whole}, which ends {lost}."
    return f"Once rejected, it passes {onward}. {cost_of_dropping(protocol, rule.name) or ''}".strip()


def check_amended_hypotheses(old: Protocol, new: Protocol, rules: Mapping[str, AnyDriver]) -> Iterator[Problem]:
    """Alpha that is moved with a result in sight is no longer controlled."""
    before, after = (it.hypotheses.model_dump() if it.hypotheses else None for it in (old, new))
    concerned = {name for it in (old, new) if it.hypotheses for name in it.hypotheses.rules}
    if before != after and any(rules[name].memory.looks_taken for name in concerned if name in rules):
        yield Problem(("hypotheses",), "cannot change once one of its rules may have taken a look; put it back")
