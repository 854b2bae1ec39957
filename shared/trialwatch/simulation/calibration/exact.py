"""When a calibration needs no simulation."""

from collections.abc import Mapping
from typing import Any

from trialwatch.protocol.model import Protocol
from trialwatch.rules.look_settings import ArmSettings

ASSUMPTION = "Every stop is obeyed, and each look has just its planned number of independent outcomes."

_HARMLESS = {"name", "accrual", "sites", "site_weights", "baseline", "outcomes", "adverse_events", "laboratory"}


def plain_rate(scenario: Mapping[str, Any], protocol: Protocol, rule: str) -> float | None:
    """The one rate of the rule's endpoint, if the scenario leaves nothing else that could bear on the rule."""
    settings = protocol.rules[rule]
    if not isinstance(settings, ArmSettings) or settings.population or len(protocol.arms) > 1:
        return None
    if not isinstance(settings.looks, list) or settings.looks[-1] > (protocol.max_participants or settings.looks[-1]):
        return None
    outcome = scenario.get("outcomes", {}).get(settings.endpoint, {})
    is_plain = scenario.keys() <= _HARMLESS and outcome.keys() == {"rate"}
    return float(outcome["rate"]) if is_plain and not protocol.endpoints[settings.endpoint].repeated else None
