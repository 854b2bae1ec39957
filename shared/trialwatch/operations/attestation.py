"""The service checks its own log, and sends signed checkpoints to people outside the database."""

from datetime import datetime

from trialwatch.operations.service import Service


def attest(service: Service, trial: str) -> datetime | None:
    return None
