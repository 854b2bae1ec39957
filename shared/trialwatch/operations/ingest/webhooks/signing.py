"""Checks Standard Webhooks signatures. A refusal is not logged, or any stranger could fill the log."""

import hmac
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Self

from standardwebhooks import Webhook

from trialwatch.ledger.entries import Actor
from trialwatch.operations.core.access import Caller
from trialwatch.operations.core.errors import Unauthenticated
from trialwatch.operations.core.service import Service
from trialwatch.operations.ingest.webhooks.secrets import secrets_in_force
from trialwatch.protocol.fields import is_name

SKEW_SECONDS = 300


@dataclass(frozen=True, slots=True)
class Claim:
    """What a request's headers say of its body. The library's own check is not used, as it reads another clock."""

    trial: str
    source: str
    id: str
    sent_at: datetime
    signatures: list[str] = field(repr=False)
    secrets: list[str] = field(repr=False)

    @classmethod
    def of(cls, service: Service, trial: str, source: str, headers: Mapping[str, str]) -> Self:
        """Refuse all that can be refused before the body is read."""
        now = service.now()
        message_id, stamp, signatures = (headers.get(f"webhook-{it}", "") for it in ("id", "timestamp", "signature"))
        timely = stamp.isdecimal() and len(stamp) < 20 and abs(int(stamp) - now.timestamp()) <= SKEW_SECONDS
        if not (timely and message_id and signatures and is_name(trial)):
            raise Unauthenticated
        with service.database.reading() as session:
            secrets = secrets_in_force(session, trial, source, now)
        if not secrets:
            raise Unauthenticated
        return cls(trial, source, message_id, datetime.fromtimestamp(int(stamp), UTC), signatures.split(), secrets)

    def verify(self, service: Service, body: bytes) -> Caller:
        expected = [Webhook(secret).sign(self.id, self.sent_at, body).encode() for secret in self.secrets]
        if not any(hmac.compare_digest(ours, theirs.encode()) for ours in expected for theirs in self.signatures):
            raise Unauthenticated
        with service.reading(self.trial) as log:
            protocol = service.latest_protocol(log)
        return Caller(protocol, Actor(f"Webhook of {self.source}", "edc"))
