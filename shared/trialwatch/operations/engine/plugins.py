"""Notices, with no event to prompt it, that a plug-in has gone or changed since the service last ran."""

from trialwatch.conduct.plugins import builds_used_by
from trialwatch.operations.core.service import Service
from trialwatch.operations.engine.evaluation import reopen
from trialwatch.operations.engine.stalls import reporting_faults
from trialwatch.rules.registry import Build


def builds_for(service: Service, trial: str) -> dict[str, Build]:
    """Raises `KindUnavailable` unless every rule of the trial can be run here."""
    with service.reading(trial) as log:
        return builds_used_by(service.latest_protocol(log))


def check_plugins(service: Service, trial: str) -> None:
    with reporting_faults(service, trial):
        if any(build != Build() for build in builds_for(service, trial).values()):
            reopen(service, trial)
