"""The entry format, version 1. Stored logs depend on every byte of it: docs/log-format.md is its specification."""

import json
import secrets
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import lru_cache
from hashlib import sha256
from typing import Any

from trialwatch.ledger.canonical import canonical

FORMAT = 1
GENESIS = bytes(32)
SALT_BYTES = 16

# Valid in JSON, but line breaks to some readers of JSON Lines.
_LINE_BREAKS = {character.encode(): b"\\u%04x" % ord(character) for character in "\x85\u2028\u2029"}


@dataclass(frozen=True, slots=True)
class Actor:
    name: str
    role: str
    member: str | None = None


SYSTEM = Actor("trialwatch", "system")


@dataclass(frozen=True, slots=True)
class Draft:
    """An entry before it has a place in the chain. The last four fields only make it quick to find."""

    kind: str
    actor: Actor = SYSTEM
    data: dict[str, Any] = field(default_factory=dict)
    reason: str | None = None
    ref: str | None = None  # unique within its trial and kind
    participant: str | None = None
    site: str | None = None
    rule: str | None = None

    def payload(self) -> bytes:
        who = {"actor": self.actor.name, "role": self.actor.role, "member": self.actor.member}
        return canonical({"kind": self.kind, **who, "reason": self.reason, "data": self.data})


@dataclass(slots=True, unsafe_hash=True)  # never changed, but freezing it would slow an export by a tenth
class Sealed:
    """An entry in its place. Without `salt` and `payload` it still holds the chain together."""

    format: int
    trial: str
    seq: int
    recorded_at: datetime
    prev: bytes
    digest: bytes
    hash: bytes
    salt: bytes | None
    payload: bytes | None

    @property
    def kind(self) -> str | None:
        """The payload's kind, without the cost of parsing it: in canonical JSON only text follows that key."""
        return self.payload.rpartition(b'"kind":"')[2].partition(b'"')[0].decode() if self.payload else None

    def content(self) -> dict[str, Any]:
        content: dict[str, Any] = json.loads(self.payload or b"{}")
        return content

    def withheld(self) -> "Sealed":
        return Sealed(
            self.format, self.trial, self.seq, self.recorded_at, self.prev, self.digest, self.hash, None, None
        )

    def line(self) -> bytes:
        """The entry as one line of an export."""
        head = (
            f'{{"format":{self.format},"trial":"{self.trial}","seq":{self.seq},'
            f'"recorded_at":"{timestamp(self.recorded_at)}","prev":"{self.prev.hex()}",'
            f'"digest":"{self.digest.hex()}","hash":"{self.hash.hex()}"'
        ).encode()
        if self.salt is None or self.payload is None:
            return head + b',"salt":null,"payload":null}\n'
        payload = self.payload
        if not payload.isascii():
            for raw, escaped in _LINE_BREAKS.items():
                payload = payload.replace(raw, escaped)
        return b'%b,"salt":"%b","payload":%b}\n' % (head, self.salt.hex().encode(), payload)


def seal(draft: Draft, trial: str, seq: int, recorded_at: datetime, prev: bytes) -> Sealed:
    salt, payload = secrets.token_bytes(SALT_BYTES), draft.payload()
    digest = payload_digest(salt, payload)
    hashed = entry_hash(trial, seq, timestamp(recorded_at), prev.hex(), digest.hex())
    return Sealed(FORMAT, trial, seq, recorded_at, prev, digest, hashed, salt, payload)


def payload_digest(salt: bytes, payload: bytes) -> bytes:
    return sha256(salt + payload).digest()


def entry_hash(trial: str, seq: int, recorded_at: str, prev: str, digest: str) -> bytes:
    # Canonical JSON, written out: the keys are in order, and no value can need escaping.
    header = (
        f'{{"digest":"{digest}","format":{FORMAT},"prev":"{prev}",'
        f'"recorded_at":"{recorded_at}","seq":{seq},"trial":"{trial}"}}'
    )
    return sha256(header.encode()).digest()


@lru_cache(maxsize=1)  # the entries of one request share their time
def timestamp(moment: datetime) -> str:
    moment = moment.astimezone(UTC)
    return f"{moment.date().isoformat()}T{moment.time().isoformat('microseconds')}Z"
