"""The audit trail, for those who may see everything: exported whole."""

from collections.abc import Iterator
from dataclasses import replace

from pydantic import BaseModel, ConfigDict
from sqlmodel import col

from trialwatch.ledger.entries import Draft, Sealed
from trialwatch.ledger.export import export_lines
from trialwatch.ledger.tables import Entry
from trialwatch.operations.access import Caller, open_to
from trialwatch.operations.service import Service
from trialwatch.operations.trials import log_signing_key
from trialwatch.protocol.roles import UNBLINDED

_EXPORT_PAGE = 2000
_KEPT_IN_A_BLINDED_COPY = {"protocol", "signing_key", "member_added", "member_revoked", "clock"}


class Copy(BaseModel):
    model_config = ConfigDict(extra="forbid")  # a misspelt `blinded` must not yield a full copy

    blinded: bool = False


@open_to(UNBLINDED, to="export the audit log")
def export_log(service: Service, caller: Caller, *, blinded: bool = False) -> Iterator[bytes]:
    """The log up to the entry that records this export. A `blinded` copy withholds what could show a result."""
    with service.writing(caller.trial) as transaction:
        log_signing_key(service, transaction)
        (last,) = transaction.append([Draft("unblinded_read", caller.actor, {"read": "export", "blinded": blinded})])

    def pages() -> Iterator[list[Sealed]]:
        for after in range(0, last.seq, _EXPORT_PAGE):
            with service.reading(caller.trial) as log:
                page = log.read(col(Entry.seq) > after, col(Entry.seq) <= min(after + _EXPORT_PAGE, last.seq))
            yield [_blinded(entry) for entry in page] if blinded else page

    return export_lines(caller.trial, pages(), service.signer)


def _blinded(entry: Sealed) -> Sealed:
    return entry if entry.content().get("kind") in _KEPT_IN_A_BLINDED_COPY else replace(entry, salt=None, payload=None)
