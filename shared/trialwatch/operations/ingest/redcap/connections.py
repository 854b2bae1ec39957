"""Connecting a trial to a REDCap project, and looking after the connection."""

import re
import secrets
from contextlib import closing
from typing import Annotated

import httpx
from pydantic import AfterValidator, BaseModel, Field
from sqlalchemy import delete, update
from sqlmodel import Session, col, select

from trialwatch.delivery.webhook import check_url, origin_of
from trialwatch.edc.records import Extract
from trialwatch.ledger.entries import Draft
from trialwatch.operations.core.access import Caller, hash_of, open_to
from trialwatch.operations.core.errors import NotFound, Refused
from trialwatch.operations.core.job_queue import bring_forward
from trialwatch.operations.core.paging import Page
from trialwatch.operations.core.service import Service, Transaction
from trialwatch.operations.ingest.feeds import receive, report_health
from trialwatch.operations.ingest.redcap import store
from trialwatch.operations.ingest.redcap.client import Client, Denied, FetchFailed
from trialwatch.operations.ingest.redcap.comparing import MISSING, removal_of
from trialwatch.operations.ingest.redcap.pacing import NotYet
from trialwatch.operations.ingest.redcap.project import RemoteProject
from trialwatch.protocol.fields import Instant, Label, Model, Prose, is_name
from trialwatch.protocol.problems import InvalidInput, Problem
from trialwatch.storage.tables.redcap import RedcapConnection, RedcapHint, RedcapRecord

READERS = frozenset({"admin", "data_manager", "statistician", "inspector"})
RECONCILERS = frozenset({"admin", "data_manager"})


def _api_address(address: str) -> str:
    url = httpx.URL(check_url(address.strip()))
    if url.userinfo or url.query or url.fragment:
        raise ValueError("should have no password and no query; write it as https://host/api/")
    return str(url.copy_with(path=f"{url.path}/") if url.path.endswith("/api") else url)


def _token(token: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9]{32}", token.strip()):
        raise ValueError("should be the 32 letters and digits on the project's API page")
    return token.strip()


class NewConnection(Model):
    url: Annotated[str, Field(max_length=2000), AfterValidator(_api_address)]
    token: Annotated[str, AfterValidator(_token)] = Field(repr=False)
    keep_trigger: bool = Field(default=False, description="When replacing a connection, keep its trigger's address.")


class Deletion(Model):
    record: Label
    reason: Prose


class Doubt(BaseModel):
    record: str
    why: str
    missing: bool = Field(description="If so, the data manager may confirm that it is gone.")


class ConnectionRecord(BaseModel):
    source: str
    url: str
    project_id: int
    project_title: str
    reads_log: bool = Field(description="Whether the token may read REDCap's log, for reasons and deletions.")
    connected_by: str
    connected_at: Instant
    triggered_at: Instant | None
    reconciled_at: Instant | None
    compared_at: Instant | None = Field(description="When every record was last compared.")
    waiting: int = Field(description="Records that are still to be fetched.")
    error: str | None
    retry_at: Instant | None
    doubts: list[Doubt] = Field(description="Records that wait for the data manager. The admin is shown none.")


class Connected(ConnectionRecord):
    trigger_url: str | None = Field(repr=False, description="Shown only this once. Null if the old one was kept.")


@open_to({"admin"}, to="connect REDCap")
def connect(service: Service, caller: Caller, source: str, content: object) -> Connected:
    """Make or replace a source's connection, once REDCap has shown that it will serve."""
    if source not in caller.protocol.sources or caller.protocol.sources[source].format != "redcap":
        raise NotFound("The protocol has no such source with `format: redcap`.")
    new, key = NewConnection.parse(content), secrets.token_urlsafe(32)
    connection = _tried(service, caller, source, new, hash_of(key))
    logged = {"source": source, "server": origin_of(new.url), "project_id": connection.project_id}
    with service.writing(caller.trial) as transaction:
        old = store.locked_connection(transaction, source)
        kept = bool(old and new.keep_trigger)
        if old and kept:
            connection.trigger_hash = old.trigger_hash
        transaction.append([Draft("redcap_connected", caller.actor, logged | {"replaced": old is not None})])
        connection = transaction.session.merge(connection)
        _start_afresh(transaction, connection)
        address = (
            f"{service.settings.public_url.rstrip('/')}/v1/trials/{caller.trial}/redcap/{source}/trigger?key={key}"
        )
        return Connected(
            **dict(_record(transaction.session, caller, connection)), trigger_url=None if kept else address
        )


@open_to({"admin"}, to="disconnect REDCap")
def disconnect(service: Service, caller: Caller, source: str, reason: str | None = None) -> ConnectionRecord:
    """The token is forgotten and the trigger stops working. What has been fetched stays."""
    with service.writing(caller.trial) as transaction:
        session, connection = transaction.session, _existing(transaction, source)
        record = _record(session, caller, connection)
        transaction.append([Draft("redcap_disconnected", caller.actor, {"source": source}, reason)])
        session.connection().execute(delete(RedcapHint).filter_by(feed=store.feed_key(connection)))
        session.delete(connection)
        if connection.error or store.in_doubt(session, store.feed_key(connection)):
            report_health(transaction, source, None)
        return record


@open_to(READERS, to="read REDCap connections")
def list_connections(service: Service, caller: Caller) -> Page[ConnectionRecord]:
    with service.database.reading() as session:
        ours = select(RedcapConnection).filter_by(trial=caller.trial).order_by(col(RedcapConnection.source))
        return Page(items=[_record(session, caller, it) for it in session.exec(ours).all()], next=None)


@open_to(RECONCILERS, to="reconcile with REDCap")
def reconcile_now(service: Service, caller: Caller, source: str) -> ConnectionRecord:
    """Have every record fetched and compared with the trial, without waiting out a back-off."""
    with service.writing(caller.trial) as transaction:
        connection = _existing(transaction, source)
        _start_afresh(transaction, connection)
        return _record(transaction.session, caller, connection)


@open_to({"data_manager"}, to="confirm that a REDCap record is gone")
def confirm_deletion(service: Service, caller: Caller, source: str, content: object) -> ConnectionRecord:
    deletion = Deletion.parse(content)
    with service.writing(caller.trial) as transaction:
        connection = _existing(transaction, source)
        row = store.records_named(transaction.session, store.feed_key(connection), [deletion.record]).get(
            deletion.record
        )
        if row is None or row.doubt != MISSING or row.participant is None:
            raise Refused("This record is not missing from REDCap.")
        receive(transaction, source, Extract([removal_of(row.participant, None, deletion.reason)]), caller.actor)
        row.deleted, row.digest, row.doubt = True, None, None
        connection.revision = store.new_stamp()
        store.show_health(transaction, connection)
        return _record(transaction.session, caller, connection)


def _tried(service: Service, caller: Caller, name: str, new: NewConnection, trigger_hash: bytes) -> RedcapConnection:
    source, now = caller.protocol.sources[name], service.now()
    try:
        with closing(Client(service, new.url, new.token)) as client:
            project = RemoteProject(client, caller.protocol, source, source.project_id)
            project.expects_groups |= project.lists_groups()
            if ids := project.ids():
                project.export([min(ids)])  # rights show only in the columns that come back
            reads_log = project.allows_log(now)
    except Denied as refusal:
        raise InvalidInput([Problem(("token",), f"{refusal} Check it, and its API Export right.")]) from None
    except FetchFailed as failure:
        raise InvalidInput(str(failure)) from None
    except NotYet:
        raise Refused("This REDCap server has had all the requests that it may for now. Try again later.") from None
    return RedcapConnection(
        trial=caller.trial,
        source=name,
        url=new.url,
        token=new.token,
        trigger_hash=trigger_hash,
        project_id=project.id,
        project_title=project.title,
        reads_log=reads_log,
        has_groups=project.expects_groups,
        connected_by=caller.actor.name,
        connected_at=now,
        revision=store.new_stamp(),
    )


def _start_afresh(transaction: Transaction, connection: RedcapConnection) -> None:
    connection.revision, connection.mapping, connection.retry_at = store.new_stamp(), None, None
    forget = update(RedcapRecord).filter_by(feed=store.feed_key(connection)).values(digest=None)
    transaction.session.connection().execute(forget)
    bring_forward(transaction, "fetch")


def _existing(transaction: Transaction, source: str) -> RedcapConnection:
    connection = store.locked_connection(transaction, source) if is_name(source) else None
    if connection is None:
        raise NotFound("This source is not connected to REDCap.")
    return connection


def _record(session: Session, caller: Caller, connection: RedcapConnection) -> ConnectionRecord:
    feed = store.feed_key(connection)
    doubted = [] if caller.role == "admin" else store.in_doubt(session, feed)
    return ConnectionRecord(
        **connection.model_dump(include=set(ConnectionRecord.model_fields)),
        waiting=store.waiting_in(session, feed),
        doubts=[Doubt(record=row.record, why=row.doubt or "", missing=row.doubt == MISSING) for row in doubted],
    )
