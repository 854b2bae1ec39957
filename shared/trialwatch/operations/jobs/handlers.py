"""What a worker does for each kind of wake-up."""

from collections.abc import Callable

from trialwatch.operations.alerts.dispatch import deliver
from trialwatch.operations.audit.attestation import attest
from trialwatch.operations.core import job_queue
from trialwatch.operations.core.service import Service
from trialwatch.operations.engine.evaluation import take_turn
from trialwatch.operations.ingest.feeds.applying import apply_batches
from trialwatch.operations.ingest.redcap import fetch_from_redcap
from trialwatch.operations.reporting import prepare_fits, prepare_reports

_JOBS: dict[str, job_queue.Work] = {
    "report": prepare_reports,
    "fit": prepare_fits,
    "attest": attest,
    "feed": apply_batches,
    "fetch": fetch_from_redcap,
}


def _perform_job(service: Service, subject: str) -> None:
    trial, name = subject.split()
    job_queue.perform(service, trial, name, _JOBS[name])


HANDLERS: dict[str, Callable[[Service, str], None]] = {
    "evaluate": take_turn,
    "deliver": deliver,
    "duty": _perform_job,
    "feed": _perform_job,
}
