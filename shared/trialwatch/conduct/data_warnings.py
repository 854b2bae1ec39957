"""What a rule's figures do not show of the data behind them. Its status says it, and so does each of its decisions."""

from collections.abc import Iterable
from dataclasses import replace

from trialwatch.conduct.drivers.base import AnyDriver
from trialwatch.conduct.late_values import late_value_warnings
from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.state import TrialState
from trialwatch.conduct.unrecorded_deaths import deaths_left_out
from trialwatch.protocol.model import AnalysisSettings, Protocol, RuleSettings
from trialwatch.protocol.roles import UNBLINDED
from trialwatch.rules.judgement import Judgement

_MARK = " Warning about the data: "


def data_warnings(protocol: Protocol, state: TrialState, rule: str) -> list[str]:
    """In words fit for the rule's whole audience."""
    settings = protocol.rules[rule]
    warnings = [deaths] if (deaths := deaths_left_out(protocol, state, rule)) else []
    may_know = protocol.is_open_label or protocol.audience_of(rule) <= UNBLINDED
    if state.late_values and may_know and not settings.retired:
        warnings += late_value_warnings(protocol, state.late_values, endpoints_analysed(settings, protocol))
    return warnings + late_verdicts(state, rule)


def late_verdicts(state: TrialState, rule: str) -> list[str]:
    """Of the looks that reports which came too late would have changed."""
    return [warning for _, warning in sorted(state.late_verdicts.get(rule, {}).items())]


def endpoints_analysed(settings: RuleSettings | AnalysisSettings, protocol: Protocol) -> list[str]:
    """Those of which it takes one value for each participant. A trigger reads every report, however late."""
    tests = (settings, *getattr(settings, "analyses", ()))
    named = [getattr(test, key, None) for test in tests for key in ("endpoint", "toxicity", "efficacy")]
    named += [*getattr(settings, "also", ()), *getattr(settings, "earlier", ())]
    return [it for it in named if isinstance(it, str) and it in protocol.endpoints]


def warned(reason: str, warnings: Iterable[str]) -> str:
    return _MARK.join([reason, *warnings])


def with_data_warnings(rule: AnyDriver, judgement: Judgement) -> Judgement:
    """They are logged with the decision, since the data may be mended before anyone reads it."""
    protocol = rule.trial.protocol
    warnings = [] if protocol.lacks("data_warnings") else data_warnings(protocol, rule.trial.state, rule.name)
    return replace(judgement, reason=warned(judgement.reason, warnings)) if warnings else judgement


def warnings_on(decision: Decision) -> list[str]:
    return decision.reason.split(_MARK)[1:]
