"""Tells the statistician that a trial's work is not getting done."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from trialwatch.conduct.outputs import Notice
from trialwatch.ledger.entries import Draft
from trialwatch.operations.alerts.raising import raise_alerts
from trialwatch.operations.core.errors import UNAVAILABLE
from trialwatch.operations.core.service import Service
from trialwatch.operations.engine.unevaluated import alert_on_serious_events
from trialwatch.protocol.roles import Role
from trialwatch.rules.registry import KindUnavailable
from trialwatch.storage.tables import Evaluation

_KEPT = "Events are still stored, and will be evaluated once this is put right. Tell whoever runs the service."
_WITHOUT_IT = "A process that lacks it fires no rule, keeps no reporting deadline, and allocates nobody."

log = logging.getLogger(__name__)


@contextmanager
def reporting_faults(service: Service, trial: str) -> Iterator[None]:
    """Around a step of the fold. One that fails is rolled back, so every later one would fail in the same place."""
    try:
        yield
    except UNAVAILABLE:
        raise
    except Exception as fault:
        with service.database.reading() as session:
            cursor = session.get_one(Evaluation, trial).cursor
        if not isinstance(fault, KindUnavailable):
            cause = f"A fault in trialwatch ({type(fault).__name__}) stops evaluation after entry {cursor}"
            report_stall(service, trial, stalled_after(cursor), f"{cause}, so no rule can fire. {_KEPT}")
        elif trial not in service.lacks_a_kind:  # other processes may have it, and keep moving the cursor
            log.error("trial %s cannot be evaluated: %s", trial, fault)
            ref = f"a kind of rule is unavailable after entry {cursor}"
            report_stall(service, trial, ref, f"{fault} {_WITHOUT_IT} {_KEPT}", "safety_monitor", "dsmb")
            service.lacks_a_kind.add(trial)
        alert_on_serious_events(service, trial, cursor)
        raise


def stalled_after(cursor: object) -> str:
    return f"stalled after entry {cursor}"


def report_stall(service: Service, trial: str, ref: str, message: str, *others: Role) -> None:
    """Once for each `ref`, however many processes notice."""
    with service.writing(trial) as transaction:
        transaction.log.lock()
        if not transaction.log.find("failure", [ref]):
            transaction.append([Draft("failure", reason=message, ref=ref)])
            raise_alerts(transaction, [Notice("stalled", "urgent", ("statistician", *others), message)])
