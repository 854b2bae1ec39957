"""Dose-finding trials, many at a time."""

from typing import Any

from trialwatch.protocol.model import Protocol
from trialwatch.simulation.dose.boin import BoinSimulator
from trialwatch.simulation.dose.boin12 import Boin12Simulator
from trialwatch.simulation.dose.scenario import dose_rule
from trialwatch.simulation.simulator import Simulator


def simulator_type(protocol: Protocol) -> type[Simulator[Any]]:
    kinds: dict[str, type[Simulator[Any]]] = {
        "boin": BoinSimulator,
        "boin12": Boin12Simulator,
    }
    return kinds[dose_rule(protocol).kind]
