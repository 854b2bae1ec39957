"""The audit trail, for those who may see everything: exported whole."""

from collections.abc import Iterator
from dataclasses import dataclass

from pydantic import BaseModel, ConfigDict

from trialwatch.ledger.entries import Draft, Sealed
from trialwatch.ledger.erasure import Erased
from trialwatch.ledger.export import export_lines
from trialwatch.operations.core.access import Caller, open_to
from trialwatch.operations.core.in_force import log_signing_key
from trialwatch.operations.core.long_reads import PAGE, page_of
from trialwatch.operations.core.service import Service
from trialwatch.protocol.roles import UNBLINDED
from trialwatch.protocol.withholding import secrets_in
from trialwatch.storage.tables import Head

_KEPT_IN_A_BLINDED_COPY = {"protocol", "signing_key", "member_added", "member_revoked", "clock"}


class Copy(BaseModel):
    model_config = ConfigDict(extra="forbid")  # a misspelt `blinded` must not yield a full copy

    blinded: bool = False


@dataclass
class LogCopy:
    """A trial's log up to `end`. It is read a page at a time, so that a slow download holds no connection."""

    service: Service
    trial: str
    blinded: bool
    receipt: Sealed  # the entry that records the taking of this copy
    end: int

    def lines(self) -> Iterator[bytes]:
        return export_lines(self.trial, self._pages_with_orders(), self.service.signer, complete=not self.blinded)

    def pages(self) -> Iterator[list[Sealed]]:
        after = 0
        while after < self.end:
            until = min(after + PAGE, self.end)
            page = page_of(self.service, self.trial, after, until)
            yield [_blinded(entry) for entry in page] if self.blinded else page
            after = until

    def _pages_with_orders(self) -> Iterator[list[Sealed]]:
        """A payload that is erased during the download needs its order, so the copy then goes on that far."""
        for page in self.pages():
            if any(isinstance(entry, Erased) and entry.order.seq > self.end for entry in page):
                with self.service.reading(self.trial) as log:
                    self.end = log.session.get_one(Head, self.trial).seq
            yield page


@open_to(UNBLINDED, to="export the audit log")
def export_log(service: Service, caller: Caller, *, blinded: bool = False) -> Iterator[bytes]:
    """The log up to the entry that records this export. A `blinded` copy withholds what could show a result."""
    return take_copy(service, caller, "export", blinded=blinded).lines()


def take_copy(service: Service, caller: Caller, what: str, *, blinded: bool) -> LogCopy:
    with service.writing(caller.trial) as transaction:
        log_signing_key(service, transaction)
        (receipt,) = transaction.append([Draft("unblinded_read", caller.actor, {"read": what, "blinded": blinded})])
    return LogCopy(service, caller.trial, blinded, receipt, receipt.seq)


def _blinded(entry: Sealed) -> Sealed:
    has_secrets = entry.kind == "protocol" and secrets_in(entry.content()["data"]["protocol"])
    return entry if entry.kind in _KEPT_IN_A_BLINDED_COPY and not has_secrets else entry.withheld()
