"""What a rule has found, in a sentence or two. Reports, pages and `replay` all say the same."""

from dataclasses import replace

from trialwatch.conduct.drivers.looks.harms import SUPPOSING
from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.status import RuleStatus
from trialwatch.plots.history import further_effects, only_informs, verdict_of
from trialwatch.protocol.model import Protocol
from trialwatch.reports.prose import reworded
from trialwatch.rules import Judgement
from trialwatch.rules.judgement import NOT_EVALUABLE
from trialwatch.rules.look_settings import EfficacySettings
from trialwatch.rules.registry import KINDS, chooses_doses
from trialwatch.rules.slips import excuse


def headline(decision: Decision, protocol: Protocol) -> str:
    """The effect, its interval, and how it stands against the boundary; or else the reason."""
    return finding(decision, protocol) or reason_of(decision, protocol)


def finding(decision: Decision, protocol: Protocol) -> str | None:
    """The headline, if the kind has one that is not just the reason."""
    kind, judgement = KINDS.for_display(decision.kind), judgement_of(decision)
    if only_informs(decision):
        judgement = replace(judgement, verdict=decision.values["corrected_verdict"])
    # Between looks, the figures may be of outcomes that are only supposed, which the reason alone explains.
    if kind.headline is None or decision.look is None or judgement.verdict == NOT_EVALUABLE:
        return None
    try:
        settings = protocol.rules[decision.rule]
        said = kind.headline(settings, protocol.seen_by(settings), judgement)
    except Exception as error:
        excuse(kind.name, "headline", error)
        return None
    if said and only_informs(decision):
        return (
            f"{said} These data were corrected after signing; the signed verdict, {verdict_of(decision).said}, stands."
        )
    return f"{said} This is provisional until the data cut is signed." if said and decision.provisional else said


def is_no_longer_met(held: Decision, now: RuleStatus, protocol: Protocol) -> bool:
    """Whether the current data would not meet the rule that this decision met.

    A test of efficacy has no boundary between its looks, and a dose rule's verdict is about the next cohort.
    """
    if isinstance(protocol.rules[held.rule], EfficacySettings) or chooses_doses(held.kind):
        return False
    if now.error or now.verdict == NOT_EVALUABLE:
        return False
    return verdict_of(held).stops and not KINDS.for_display(now.kind).verdict(now.verdict).stops


def reason_of(decision: Decision, protocol: Protocol) -> str:
    reason = reworded(decision.reason, protocol, decision.rule)
    is_supposed = decision.look is None and any(it in decision.reason for it in SUPPOSING)
    return (
        f"{reason} These counts are supposed for the coming look, and are not those seen so far."
        if is_supposed
        else reason
    )


def effects_of(decision: Decision, protocol: Protocol) -> list[str]:
    """What it did, where its reason has not said so."""
    return [reworded(it, protocol, decision.rule) for it in further_effects(decision)]


def judgement_of(decision: Decision) -> Judgement:
    return Judgement(
        decision.verdict, decision.n, decision.values, decision.reason, decision.inputs, decision.thresholds
    )
