"""REDCap's Data Entry Trigger. It is unsigned and holds no values, so it is only a hint to fetch one record."""

import hmac
from urllib.parse import parse_qsl

from trialwatch.operations.core.access import hash_of
from trialwatch.operations.core.errors import NotPermitted, Unauthenticated
from trialwatch.operations.core.job_queue import bring_forward
from trialwatch.operations.core.service import Service
from trialwatch.operations.ingest.redcap import store
from trialwatch.protocol.fields import is_name
from trialwatch.protocol.problems import InvalidInput, Problem
from trialwatch.protocol.text import one_line
from trialwatch.storage.tables.redcap import RedcapConnection


def check_trigger_key(service: Service, trial: str, source: str, key: str) -> None:
    with service.database.reading() as session:
        _opened_by(key, session.get(RedcapConnection, (trial, source)) if is_name(trial) and is_name(source) else None)


def take_trigger(service: Service, trial: str, source: str, key: str, body: bytes) -> bool:
    """Whether a record was noted. REDCap's Test button names none."""
    check_trigger_key(service, trial, source, key)
    if not body.strip():
        return False
    form = dict(parse_qsl(body.decode(errors="replace"), errors="replace"))
    record, project = form.get("record", "").strip(), form.get("project_id", "")
    if not (project and 0 < len(record) <= 200 and record.isprintable()):
        raise InvalidInput([Problem((), "send `project_id` and `record` as a form, as REDCap does")])
    with service.writing(trial) as transaction:
        connection = _opened_by(key, store.locked_connection(transaction, source))
        if project != str(connection.project_id):
            raise NotPermitted("This address is for another REDCap project.")
        connection.triggered_at = now = transaction.now()
        connection.has_groups |= bool(form.get("redcap_data_access_group"))
        since, username = connection.reconciled_at or now, one_line(form.get("username", "")) or None
        store.note_hints(
            transaction.session, store.feed_key(connection), [record], since, triggered=True, username=username
        )
        bring_forward(transaction, "fetch")
    return True


def _opened_by(key: str, connection: RedcapConnection | None) -> RedcapConnection:
    if connection is None or not hmac.compare_digest(hash_of(key), connection.trigger_hash):
        raise Unauthenticated
    return connection
