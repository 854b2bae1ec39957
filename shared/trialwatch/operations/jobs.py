"""What a worker does for each kind of wake-up."""

from collections.abc import Callable

from trialwatch.operations import duties
from trialwatch.operations.attestation import attest
from trialwatch.operations.dispatch import deliver
from trialwatch.operations.evaluation import take_turn
from trialwatch.operations.feeds.applying import apply_batches
from trialwatch.operations.redcap import fetch_from_redcap
from trialwatch.operations.reporting import prepare_reports
from trialwatch.operations.service import Service

_DUTIES: dict[str, duties.Work] = {
    "report": prepare_reports,
    "attest": attest,
    "feed": apply_batches,
    "fetch": fetch_from_redcap,
}


def _perform_duty(service: Service, subject: str) -> None:
    trial, name = subject.split()
    duties.perform(service, trial, name, _DUTIES[name])


JOBS: dict[str, Callable[[Service, str], None]] = {
    "evaluate": take_turn,
    "deliver": deliver,
    "duty": _perform_duty,
    "feed": _perform_duty,
}
