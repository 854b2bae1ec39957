"""The secrets with which other systems sign their webhooks."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from urllib.parse import quote

from pydantic import BaseModel, Field
from sqlmodel import Session, col, select

from trialwatch.delivery.webhook import new_secret
from trialwatch.ledger.entries import Draft
from trialwatch.operations.core.access import Caller, open_to
from trialwatch.operations.core.errors import NotFound
from trialwatch.operations.core.ids import new_id
from trialwatch.operations.core.paging import Page
from trialwatch.operations.core.service import Service
from trialwatch.protocol.fields import Instant, Model, Prose, format_instant
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import quoted
from trialwatch.protocol.sources import Source
from trialwatch.storage.tables.webhooks import WebhookSecret

PUSHED_FORMATS = ("json", "odm")


class SecretRequest(Model):
    overlap_hours: int = Field(default=24, ge=0, le=720, description="How much longer earlier secrets will work.")
    reason: Prose | None = None


class WebhookRecord(BaseModel):
    source: str
    url: str
    secret_made_at: Instant | None = Field(description="Null if it has no secret, and so takes only an edc token.")
    overlap_until: Instant | None = Field(description="Until when an earlier secret still works.")


class NewSecret(WebhookRecord):
    secret: str = Field(description="Shown only this once.")


@open_to({"admin", "data_manager"}, to="list webhooks")
def list_webhooks(service: Service, caller: Caller) -> Page[WebhookRecord]:
    """Each source that takes messages, and any that an amendment has left with nothing but a secret."""
    with service.database.reading() as session:
        secrets = _secrets(session, caller.trial)
    pushed = [name for name, source in caller.protocol.sources.items() if source.format in PUSHED_FORMATS]
    names = dict.fromkeys([*pushed, *(secret.source for secret in secrets)])
    return Page(items=[_record(service, caller.trial, name, secrets) for name in names], next=None)


@open_to({"admin"}, to="make webhook secrets")
def make_secret(service: Service, caller: Caller, source: str, content: object) -> NewSecret:
    """A source's first secret, or its next."""
    pushed_source(caller.protocol, source)
    request, now = SecretRequest.parse(content), service.now()
    made = WebhookSecret(id=new_id("sec"), trial=caller.trial, source=source, secret=new_secret(), made_at=now)
    end = now + timedelta(hours=request.overlap_hours)
    with service.writing(caller.trial) as transaction:
        transaction.log.lock()
        session = transaction.session
        for earlier in _secrets(session, caller.trial, source):
            earlier.expires_at = min(earlier.expires_at or end, end)
            if earlier.expires_at <= now:
                session.delete(earlier)
        session.add(made)
        record = _record(service, caller.trial, source, _secrets(session, caller.trial, source))
        logged = {"source": source, "overlap_until": record.overlap_until and format_instant(record.overlap_until)}
        transaction.append([Draft("webhook_secret_made", caller.actor, logged, request.reason)])
    return NewSecret(**record.model_dump(), secret=made.secret)


@open_to({"admin"}, to="remove webhook secrets")
def remove_secret(service: Service, caller: Caller, source: str, reason: str | None) -> WebhookRecord:
    """Every secret of the source stops working at once."""
    with service.writing(caller.trial) as transaction:
        transaction.log.lock()
        if secrets := _secrets(transaction.session, caller.trial, source):
            for secret in secrets:
                transaction.session.delete(secret)
            transaction.append([Draft("webhook_secret_removed", caller.actor, {"source": source}, reason)])
        else:
            pushed_source(caller.protocol, source)
    return _record(service, caller.trial, source, [])


def pushed_source(protocol: Protocol, name: str) -> Source:
    source = protocol.sources.get(name)
    if source is None or source.format not in PUSHED_FORMATS:
        raise NotFound(f"The protocol has no source {quoted(name)} whose format is json or odm.")
    return source


def secrets_in_force(session: Session, trial: str, source: str, now: datetime) -> list[str]:
    return [it.secret for it in _secrets(session, trial, source) if it.expires_at is None or now < it.expires_at]


def _secrets(session: Session, trial: str, source: str | None = None) -> list[WebhookSecret]:
    query = select(WebhookSecret).where(WebhookSecret.trial == trial).order_by(col(WebhookSecret.made_at))
    return [secret for secret in session.exec(query) if source in (None, secret.source)]


def _record(service: Service, trial: str, source: str, secrets: Sequence[WebhookSecret]) -> WebhookRecord:
    own = [secret for secret in secrets if secret.source == source]
    return WebhookRecord(
        source=source,
        url=f"{service.settings.public_url.rstrip('/')}/v1/trials/{trial}/sources/{quote(source)}/messages",
        secret_made_at=next((it.made_at for it in own if it.expires_at is None), None),
        overlap_until=max(
            (it.expires_at for it in own if it.expires_at and service.now() < it.expires_at), default=None
        ),
    )
