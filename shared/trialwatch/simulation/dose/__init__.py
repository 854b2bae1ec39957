"""Dose-finding trials, many at a time."""

from typing import Any

from trialwatch.designs.boin.fast import BoinSimulator
from trialwatch.designs.boin12.fast import Boin12Simulator
from trialwatch.protocol.model import Protocol
from trialwatch.simulation.dose.scenario import dose_rule
from trialwatch.simulation.simulator import Simulator


def simulator_type(protocol: Protocol) -> type[Simulator[Any]]:
    kinds: dict[str, type[Simulator[Any]]] = {
        "boin": BoinSimulator,
        "boin12": Boin12Simulator,
    }
    return kinds[dose_rule(protocol).kind]
