"""A trial as its last step left it, read without a lock."""

from datetime import datetime

from trialwatch.conduct.state import TrialState
from trialwatch.conduct.trial import Trial
from trialwatch.ledger.log import Log
from trialwatch.operations.core.errors import Rebuilding
from trialwatch.operations.core.service import Service
from trialwatch.operations.state import archive
from trialwatch.storage.tables import Evaluation


def saved_trial(service: Service, log: Log) -> Trial:
    """During a rebuild, this is the trial only as far as the rebuild has got."""
    return trial_in(log.session.get_one(Evaluation, log.trial), service, log)


def saved_state(log: Log) -> TrialState:
    """The same, for work that needs no rule and must go on while a plug-in is unavailable."""
    return archive.state_in(log.session.get_one(Evaluation, log.trial))


def whole_trial(service: Service, log: Log) -> Trial:
    """The saved trial, but refused during a rebuild."""
    evaluation = log.session.get_one(Evaluation, log.trial)
    if archive.is_rebuilding(evaluation):
        raise Rebuilding
    return trial_in(evaluation, service, log)


def trial_in(evaluation: Evaluation, service: Service, log: Log) -> Trial:
    return archive.restore(log.session, evaluation, service.protocol(log, evaluation.protocol_seq))


def trial_time(service: Service, trial: Trial) -> datetime:
    return service.now() if trial.protocol.clock == "recorded" else trial.state.now
