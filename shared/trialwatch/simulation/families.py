"""Which simulator plays which protocol."""

from typing import Any

from trialwatch.protocol.model import Protocol
from trialwatch.simulation import comparative, dose
from trialwatch.simulation.simulator import Simulator


def simulator_type(protocol: Protocol) -> type[Simulator[Any]]:
    return dose.simulator_type(protocol) if protocol.doses else comparative.simulator_type(protocol)
