"""Trials with arms, many at a time."""

from typing import Any

from trialwatch.protocol.model import Protocol
from trialwatch.simulation.comparative.simulator import ArmsSimulator
from trialwatch.simulation.simulator import Simulator


def simulator_type(protocol: Protocol) -> type[Simulator[Any]]:
    return ArmsSimulator
