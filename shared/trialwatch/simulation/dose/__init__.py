"""Dose-finding trials, many at a time."""

from typing import Any

from trialwatch.protocol.model import Protocol
from trialwatch.simulation.dose.scenario import dose_rule
from trialwatch.simulation.simulator import Simulator


def simulator_type(protocol: Protocol) -> type[Simulator[Any]]:
    kinds: dict[str, type[Simulator[Any]]] = {}
    return kinds[dose_rule(protocol).kind]
