"""Finds rules, looks and doses that no data could ever reach. Each test is of the most extreme data that fit."""

from collections.abc import Iterator

from trialwatch.conduct.cautions import cautions_from_plan
from trialwatch.protocol.adverse_events.causality import stronger_than_listed
from trialwatch.protocol.dose_order import falling_amounts
from trialwatch.protocol.model import Protocol, RuleSettings, ScopedSettings
from trialwatch.protocol.problems import Problem
from trialwatch.protocol_checks.reach.conditions import constant_endpoint, empty_population
from trialwatch.protocol_checks.reach.doses import dose_warnings
from trialwatch.protocol_checks.reach.looks import beyond_the_trial
from trialwatch.rules.doses import DoseSettings
from trialwatch.rules.look_settings import Every, LookSettings
from trialwatch.rules.monitors import CaseSettings, MonitorSettings
from trialwatch.rules.ranked import in_levels, ranked_protocol, ranked_settings
from trialwatch.rules.registry import KINDS
from trialwatch.rules.slips import excuse


def warnings_about(protocol: Protocol) -> list[Problem]:
    """What is valid in a protocol, but can never happen or would mislead."""
    active = {name: settings for name, settings in protocol.rules.items() if not settings.retired}
    unreachable = [problem.under("rules", name) for name, it in active.items() for problem in _about(it, protocol)]
    cautions = [Problem(it.path, it.text.removesuffix(".")) for it in cautions_from_plan(protocol)]
    return [*unreachable, *_causes_left_out(protocol), *cautions, *falling_amounts(protocol.doses, protocol.order)]


def _causes_left_out(protocol: Protocol) -> Iterator[Problem]:
    for watcher, criteria in protocol.watchers.items():
        section, name = watcher.split(" ", 1)
        lists = [it.relation for it in criteria.adverse_event if it.relation]
        for left_out in filter(None, (stronger_than_listed(it, protocol) for it in lists)):
            why = f"`relation` leaves out {' and '.join(left_out)}, so such an event is queried and not counted"
            yield Problem((f"{section}s", name, "adverse_event"), f"{why}; add it, or use `related: true`")


def _about(settings: RuleSettings, protocol: Protocol) -> Iterator[Problem]:
    """What holds for any kind of its family, and then the kind's own warnings."""
    protocol = protocol.seen_by(settings)
    if isinstance(settings, DoseSettings) and not (order := protocol.order).as_listed:
        by_rank = _about(ranked_settings(settings, order), ranked_protocol(protocol))
        yield from (Problem(it.path, in_levels(it.message, order)) for it in by_rank)
        return
    if isinstance(settings, CaseSettings):
        yield from settings.open_questions()
    if protocol.is_double_blind and settings.betrays_an_arm and settings.action == "hold" and _goes_by_cases(settings):
        leak = (
            "its hold follows one participant's event, so its timing shows blinded people their arm, or who shares it"
        )
        yield Problem(
            ("action",), f"{leak}; pool the arms, or use `action: notify` and let the DSMB decide when to hold"
        )
    if isinstance(settings, ScopedSettings) and (why := empty_population(protocol, settings.population)):
        yield Problem(("population",), f"the rule can never fire, because {why}")
        return
    if why := constant_endpoint(protocol, settings):
        yield Problem(("endpoint",), f"the rule can never fire, because {why}")
        return
    if isinstance(settings, DoseSettings):
        yield from dose_warnings(settings, protocol)
    if isinstance(settings, LookSettings):
        yield from beyond_the_trial(settings, protocol)
    if own := KINDS[settings.kind].warnings:
        try:
            yield from (Problem(tuple(it.path), it.message) for it in own(settings, protocol))
        except Exception as error:
            yield Problem((), excuse(settings.kind, "warnings", error).removesuffix("."))


def _goes_by_cases(settings: RuleSettings) -> bool:
    """Whether it is tried after each participant."""
    if isinstance(settings, LookSettings):
        return isinstance(settings.looks, Every) and settings.looks.every == 1
    return isinstance(settings, MonitorSettings)
