"""The log's hashes and signature against other programs', and the ways in which a changed copy is caught."""

import json
from collections.abc import Iterator
from datetime import datetime
from functools import partial
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from trialwatch.ledger.checkpoints import Checkpoint, Signer, VerifierKey
from trialwatch.ledger.entries import Actor, Draft, entry_hash, payload_digest, timestamp
from trialwatch.ledger.merkle import MerkleTree
from trialwatch.ledger.verification import Broken, verify
from trialwatch.qualification.cases import Values
from trialwatch.qualification.reference import book, source_of
from trialwatch.rules import ReferenceCase


def log_cases() -> Iterator[ReferenceCase]:
    log, source, tree = book("log"), source_of("log"), book("merkle")
    for case in tree["cases"]:
        run = partial(_root, tree["leaves"][: case["size"]])
        yield ReferenceCase(
            f"Merkle root of a tree of {case['size']}", source_of("merkle"), {"root": case["root"]}, run
        )
    for entry in log["entries"]:
        expected = {key: entry[key] for key in ("digest", "hash")}
        yield ReferenceCase(f"Hashes of entry {entry['seq']}", source, expected, partial(_hashes, entry))
    expected = {"key": log["key"], "root": log["root"], "signature": log["note"].split()[-1]}
    yield ReferenceCase("The signed checkpoint", source, expected, partial(_checkpoint, log))


def tampering_cases() -> Iterator[ReferenceCase]:
    log = book("log")
    source = f"{source_of('log')} Each copy differs from it as named."
    first, second, third = entries = log["entries"]
    signed = {"checkpoint": log["note"]}
    changed = second | {"payload": second["payload"] | {"data": second["payload"]["data"] | {"value": False}}}
    rewritten = _chained_again([first, changed, third])
    stranger = Signer(Ed25519PrivateKey.generate())
    copies = {
        "The log as it was signed": ([*entries, signed], "accepted"),
        "An outcome is changed": ([first, changed, third, signed], "refused at entry 2"),
        "A time is changed": (
            [first, second | {"recorded_at": third["recorded_at"]}, third, signed],
            "refused at entry 2",
        ),
        "An entry is removed": ([first, third, signed], "refused at entry 2"),
        "Two entries change places": ([second, first, third, signed], "refused at entry 1"),
        "A payload is blanked": (
            [first, second | {"salt": None, "payload": None}, third, signed],
            "refused at entry 2",
        ),
        "The last entry is cut off": ([first, second, signed], "refused at entry 3"),
        "An outcome is changed, and every hash made again": ([*rewritten, signed], "refused"),
        "The same, signed with another key": ([*rewritten, {"checkpoint": _note(rewritten, stranger)}], "refused"),
    }
    for name, (lines, verdict) in copies.items():
        yield ReferenceCase(name, source, {"verdict": verdict}, partial(_judged, lines, log["key"]))
    forged = [*rewritten, {"checkpoint": _note(rewritten, _signer(log))}]
    run = partial(_judged, forged, log["key"], Checkpoint.parse(log["note"]))
    yield ReferenceCase(
        "The same, signed with the right key, against a kept checkpoint", source, {"verdict": "refused"}, run
    )


def _root(leaves: list[str]) -> Values:
    tree = MerkleTree()
    for leaf in leaves:
        tree.add(bytes.fromhex(leaf))
    return {"root": tree.root().hex()}


def _hashes(entry: Any) -> Values:
    payload = entry["payload"]
    draft = Draft(payload["kind"], Actor(payload["actor"], payload["role"]), payload["data"])
    digest = payload_digest(bytes.fromhex(entry["salt"]), draft.payload()).hex()
    recorded_at = timestamp(datetime.fromisoformat(entry["recorded_at"]))
    return {
        "digest": digest,
        "hash": entry_hash(entry["trial"], entry["seq"], recorded_at, entry["prev"], digest).hex(),
    }


def _checkpoint(log: Any) -> Values:
    signer = _signer(log)
    note = _note(log["entries"], signer)
    return {"key": str(signer.verifier), "root": Checkpoint.parse(note).root.hex(), "signature": note.split()[-1]}


def _signer(log: Any) -> Signer:
    return Signer(Ed25519PrivateKey.from_private_bytes(bytes.fromhex(log["rfc_8032_test_seed"])))


def _note(entries: list[Any], signer: Signer) -> str:
    root = bytes.fromhex(_root([entry["hash"] for entry in entries])["root"])
    return signer.sign(Checkpoint(entries[0]["trial"], len(entries), root))


def _chained_again(entries: list[Any]) -> list[Any]:
    chain = entries[:1]
    for entry in entries[1:]:
        linked = entry | {"prev": chain[-1]["hash"]}
        chain.append(linked | _hashes(linked))
    return chain


def _judged(lines: list[Any], key: str, kept: Checkpoint | None = None) -> Values:
    try:
        verify([json.dumps(line).encode() for line in lines], [VerifierKey.parse(key)], kept)
    except Broken as error:
        word, place, *_ = str(error).split()
        return {"verdict": f"refused at entry {place.rstrip(':')}" if word == "entry" else "refused"}
    return {"verdict": "accepted"}
