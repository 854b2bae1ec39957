"""Remembers which messages have come, by their senders' ids. Only hashes are kept."""

import json
from collections.abc import Iterable
from hashlib import sha256

from sqlmodel import col, select

from trialwatch.ledger.log import Log
from trialwatch.storage.bulk import insert_rows
from trialwatch.storage.tables.webhooks import SeenMessage

Id = tuple[str, ...]  # what kind of id it is, and then the id

_AT_ONCE = 5000


def digest_of(content: object) -> bytes:
    """The same for JSON however it was laid out."""
    return sha256(content if isinstance(content, bytes) else json.dumps(content, sort_keys=True).encode()).digest()


def recall(log: Log, ids: Iterable[Id]) -> dict[Id, bytes]:
    """The digest that each of these came with, if it has come."""
    wanted = {digest_of([log.trial, *it]): it for it in ids}
    keys, found = list(wanted), dict[Id, bytes]()
    for start in range(0, len(keys), _AT_ONCE):
        query = select(SeenMessage.key, SeenMessage.digest).where(col(SeenMessage.key).in_(keys[start:][:_AT_ONCE]))
        found |= {wanted[key]: digest for key, digest in log.session.exec(query)}
    return found


def remember(log: Log, digests: dict[Id, bytes]) -> dict[Id, bytes]:
    """Note those that are new, and return what the others came with before."""
    log.lock()
    earlier = recall(log, digests)
    rows = [
        {"key": digest_of([log.trial, *it]), "digest": digest} for it, digest in digests.items() if it not in earlier
    ]
    insert_rows(log.session, SeenMessage, rows)
    return earlier
