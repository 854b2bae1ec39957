"""Creating a trial, and reading its protocol."""

from typing import Any

from pydantic import BaseModel, Field
from sqlalchemy.exc import IntegrityError

from trialwatch.conduct.loading import in_written_order, load_protocol, protocol_text
from trialwatch.conduct.plugins import as_logged, builds_used_by
from trialwatch.conduct.runner import SOFTWARE_VERSION
from trialwatch.conduct.state import STATE_FORMAT
from trialwatch.ledger.entries import Actor, Draft
from trialwatch.operations.core.access import Caller, open_to
from trialwatch.operations.core.errors import Refused
from trialwatch.operations.core.in_force import log_signing_key, protocol_in_force
from trialwatch.operations.core.job_queue import schedule_jobs
from trialwatch.operations.core.logged import seed_draft
from trialwatch.operations.core.service import Service
from trialwatch.protocol.documents import parse_document
from trialwatch.protocol.roles import ROLES, UNBLINDED
from trialwatch.protocol.withholding import withheld
from trialwatch.storage.tables import Evaluation


class TrialRecord(BaseModel):
    id: str
    protocol_version: int
    protocol: dict[str, Any]
    public_key: str = Field(description="Checks this service's checkpoints. Keep a copy for `trialwatch verify --key`.")


def create_trial(service: Service, admin: Actor, source: bytes) -> TrialRecord:
    text = protocol_text(source)
    protocol, content = load_protocol(text), parse_document(text).content
    # The text keeps the author's comments.
    data = {"version": 1, "protocol": content, "text": text, "software_version": SOFTWARE_VERSION}
    data["kinds"] = as_logged(builds_used_by(protocol))
    try:
        with service.writing(protocol.id) as transaction:
            transaction.log.begin(service.now())
            transaction.session.add(Evaluation(trial=protocol.id, state_format=STATE_FORMAT))
            transaction.append([Draft("protocol", admin, data), seed_draft()])
            log_signing_key(service, transaction)
            schedule_jobs(transaction)
    except IntegrityError:
        raise Refused(f"A trial with the id {protocol.id} exists already; choose another id.") from None
    return TrialRecord(id=protocol.id, protocol_version=1, protocol=content, public_key=str(service.signer.verifier))


@open_to({*ROLES, "admin"}, to="read the protocol")
def read_trial(service: Service, caller: Caller) -> TrialRecord:
    with service.reading(caller.trial) as log:
        data, key = protocol_in_force(log), str(service.signer.verifier)
    protocol = in_written_order(data) if caller.role in UNBLINDED else withheld(in_written_order(data))
    return TrialRecord(id=caller.trial, protocol_version=data["version"], protocol=protocol, public_key=key)
