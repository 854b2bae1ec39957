"""Who is told of a rule's decision, when a double blind closes the rule to some of those whom it names."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from trialwatch.conduct.drivers.base import AnyDriver
from trialwatch.conduct.effect_wording import LoggedEffect
from trialwatch.conduct.outputs import Notice
from trialwatch.protocol.model import Protocol, RuleSettings
from trialwatch.protocol.roles import Role

_NEUTRAL = "A rule that counts by arm needs the DSMB's attention. The DSMB has been told."
_ELSEWHERE = "Sites are blind, and have not been told which arm has closed. Tell whoever randomises."


def may_be_told(settings: RuleSettings, protocol: Protocol, roles: Sequence[Role] = ()) -> tuple[Role, ...]:
    """The DSMB stands in for anyone who may not see the rule's results."""
    named, audience = roles or settings.notify, settings.audience_in(protocol)
    if not protocol.is_double_blind:
        return tuple(named)
    return tuple(dict.fromkeys(role if role in audience else "dsmb" for role in named))


def decision_notices(notice: Notice, rule: AnyDriver, effects: Sequence[LoggedEffect]) -> Iterator[Notice]:
    protocol = rule.trial.protocol
    told = may_be_told(rule.settings, protocol, notice.roles)
    if blind := tuple(role for role in notice.roles if role not in told):
        yield Notice(
            "for_the_dsmb", notice.urgency, blind, _NEUTRAL, must_reach_someone=False, decision=notice.decision
        )
    if protocol.is_double_blind and not protocol.allocation and any(it["effect"] == "close_arm" for it in effects):
        told = tuple(dict.fromkeys((*told, "statistician")))
        notice = replace(notice, summary=f"{notice.summary} {_ELSEWHERE}")
    yield replace(notice, roles=told)
