"""Checks the entries that speak of earlier ones: signatures, orders to erase, and changes of key."""

from hashlib import sha256
from tempfile import SpooledTemporaryFile
from typing import Any
from weakref import finalize

import rfc8785

from trialwatch.ledger.checkpoints import VerifierKey
from trialwatch.ledger.entries import Sealed
from trialwatch.ledger.erasure import ORDER, is_stand_in

_PRESENT, _MISSING = b"+", b"-"
_RECORD_BYTES = 33  # one of those, then the entry's hash
_IN_MEMORY = 1 << 20


class References:
    def __init__(self) -> None:
        self.keys: list[VerifierKey] = []  # as the log names them, which is no reason to trust them
        self.signatures = 0
        self.erased: dict[int, Sealed] = {}  # signed orders, by the entry whose payload each explains
        self._unsigned: dict[int, Sealed] = {}  # orders, by their own place
        # A signature may name any earlier entry, so the hashes go to disk once they are many.
        self._past = SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        finalize(self, self._past.close)

    def add(self, entry: Sealed) -> None:
        """Raises ValueError if the entry says something untrue of an earlier one."""
        if (kind := entry.kind) in ("signature", "signing_key", ORDER):
            try:
                self._check(kind, entry, entry.content())
            except (LookupError, TypeError, AttributeError):
                raise ValueError(f"it lacks what a {kind} entry must have") from None
        self._past.write((_MISSING if entry.payload is None else _PRESENT) + entry.hash)

    def first_unexplained(self, size: int) -> int | None:
        """The first entry whose payload is missing with no signed order."""
        missing = (seq for seq in range(1, size + 1) if self._record(seq).startswith(_MISSING))
        return next((seq for seq in missing if seq not in self.erased), None)

    def _check(self, kind: str, entry: Sealed, content: dict[str, Any]) -> None:
        data = content["data"]
        if kind == "signing_key":
            self.keys.append(VerifierKey.parse(data["key"]))
            return
        named = data["entry"]
        if not 0 < named < entry.seq or self._record(named)[1:].hex() != data["entry_hash"]:
            raise ValueError(f"this {kind} was made for another record than entry {named}, which it names")
        if kind == ORDER:
            if not is_stand_in(data["stand_in"]):
                raise ValueError("its stand-in is not an entry with the free text blanked")
            self._unsigned[entry.seq] = entry
            return
        _check_statement(entry.trial, content)
        self.signatures += 1
        if order := self._unsigned.pop(named, None):
            erased = order.content()["data"]["entry"]
            if self._record(erased).startswith(_MISSING):
                self.erased[erased] = order

    def _record(self, seq: int) -> bytes:
        end = self._past.tell()
        self._past.seek((seq - 1) * _RECORD_BYTES)
        record = self._past.read(_RECORD_BYTES)
        self._past.seek(end)
        return record


def _check_statement(trial: str, signature: dict[str, Any]) -> None:
    data = signature["data"]
    shown = data["statement"]
    if sha256(rfc8785.dumps(shown)).hexdigest() != data["statement_hash"]:
        raise ValueError("its statement is not the one whose hash was signed")
    if (shown["trial"], shown["signer"], shown["meaning"]) != (trial, signature["actor"], data["meaning"]):
        raise ValueError("its statement is for another trial, signer or meaning")
