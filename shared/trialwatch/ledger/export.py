"""Writes a log as JSON Lines, with a signed checkpoint last."""

import json
from collections.abc import Iterable, Iterator
from hashlib import sha256

from trialwatch.ledger.checkpoints import Checkpoint, Signer
from trialwatch.ledger.entries import Sealed
from trialwatch.ledger.merkle import MerkleTree


class Summary:
    """Builds a copy's checkpoint as its entries go by. Writer and verifier share it."""

    def __init__(self) -> None:
        self.tree = MerkleTree()
        self.withheld = 0
        self._withheld_seqs = sha256()

    def add(self, hashed: bytes, *, withheld: bool) -> None:
        self.tree.add(hashed)
        if withheld:
            self.withheld += 1
            self._withheld_seqs.update(b"%d\n" % self.tree.size)

    def checkpoint(self, trial: str, *, complete: bool = False) -> Checkpoint:
        withheld = self._withheld_seqs.digest() if self.withheld else None
        return Checkpoint(trial, self.tree.size, self.tree.root(), withheld, complete and withheld is not None)


def export_lines(
    trial: str, pages: Iterable[list[Sealed]], signer: Signer, *, complete: bool = False
) -> Iterator[bytes]:
    """Say `complete` when nothing is left out on purpose: a payload lost from the database then fails `verify`."""
    summary = Summary()
    for page in pages:
        for entry in page:
            summary.add(entry.hash, withheld=entry.payload is None)
        yield b"".join([entry.line() for entry in page])
    yield json.dumps({"checkpoint": signer.sign(summary.checkpoint(trial, complete=complete))}).encode() + b"\n"
