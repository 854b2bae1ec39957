"""Checks an export with nothing but the file, in constant memory."""

import codecs
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import rfc8785

from trialwatch.ledger.checkpoints import Checkpoint, VerifierKey
from trialwatch.ledger.entries import FORMAT, GENESIS, Sealed, entry_hash, payload_digest
from trialwatch.ledger.export import Summary

_HEADER = ("format", "trial", "seq", "recorded_at", "prev", "digest", "hash", "salt")
_LONGEST_FIRST_LINE = 16 * 1024 * 1024
_AS_WRITTEN = re.compile(
    rb'\{"format":(\d{1,9}),"trial":"([\w.-]+)","seq":(\d{1,18}),"recorded_at":"(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}Z)",'
    rb'"prev":"([0-9a-f]{64})","digest":"([0-9a-f]{64})","hash":"([0-9a-f]{64})",'
    rb'"salt":(?:"([0-9a-f]{32})","payload":(\{.*\})|null,"payload":null)\}'
)


class Broken(Exception):
    """The export is not whole. The message names the first place where it fails."""


@dataclass(frozen=True, slots=True)
class Verdict:
    checkpoint: Checkpoint
    withheld: int
    key: VerifierKey
    key_is_trusted: bool


class Export:
    """One pass over an export's lines. Iterating yields each entry once it is known to continue the chain."""

    def __init__(self, lines: Iterable[bytes]) -> None:
        self._lines = lines
        self.summary = Summary()
        self.trial: str | None = None
        self.note: str | None = None
        self.logged_key: Sealed | None = None

    def __iter__(self) -> Iterator[Sealed]:
        prev, last_recorded_at = GENESIS, None
        for number, raw in enumerate(self._lines, 1):
            if not (line := raw.removeprefix(codecs.BOM_UTF8).strip()):
                continue
            seq = self.summary.tree.size + 1
            try:
                if self.note is not None:
                    raise ValueError("it follows the checkpoint, which must come last")
                entry = _read_line(line)
                if isinstance(entry, str):
                    self.note = entry
                    continue
                self.trial = self.trial or entry.trial
                _check_place(entry, self.trial, seq, prev, last_recorded_at)
            except (ValueError, RecursionError) as error:
                raise Broken(f"entry {seq} (line {number}): {error}") from None
            prev, last_recorded_at = entry.hash, entry.recorded_at
            self.summary.add(entry.hash, withheld=entry.payload is None)
            if entry.payload and b'"kind":"signing_key"' in entry.payload and entry.content()["kind"] == "signing_key":
                self.logged_key = entry
            yield entry

    def verdict(self, trusted: Sequence[VerifierKey] = ()) -> Verdict:
        """Judge the checkpoint, once every entry has been read."""
        size = self.summary.tree.size
        if self.note is None or self.trial is None:
            raise Broken(
                f"entry {size + 1}: the file ends after {size} entries with no checkpoint, so it was cut short"
            )
        try:
            signed = Checkpoint.parse(self.note)
            keys = trusted or ([VerifierKey.parse(self.logged_key.content()["data"]["key"])] if self.logged_key else [])
        except (ValueError, LookupError, TypeError, AttributeError):
            raise Broken("the checkpoint, or the key that the log names, cannot be read") from None
        found = self.summary.checkpoint(self.trial)
        if signed.size != size:
            raise Broken(f"entry {min(size, signed.size) + 1}: the checkpoint covers {signed.size} entries, not {size}")
        if (signed.trial, signed.root) != (found.trial, found.root):
            raise Broken("the entries are not those that the checkpoint was made for: the chain was rewritten")
        if signed.withheld != found.withheld:
            raise Broken("the payloads that are missing are not those that the checkpoint says were withheld")
        key = next((key for key in keys if key.signed(self.note)), None)
        if key is None:
            raise Broken(
                f"the checkpoint is not signed by {'a key you gave' if trusted else 'the key that the log names'}"
            )
        return Verdict(signed, self.summary.withheld, key, bool(trusted))


def looks_like_export(path: Path) -> bool:
    with path.open("rb") as file:
        first = file.readline(_LONGEST_FIRST_LINE)
    return first.removeprefix(codecs.BOM_UTF8).startswith(b"{") and all(
        b'"%b"' % key.encode() in first for key in _HEADER
    )


def verify(
    lines: Iterable[bytes], keys: Sequence[VerifierKey] = (), earlier: Checkpoint | Export | None = None
) -> Verdict:
    """Check the chain and its checkpoint, and that the log still begins with an `earlier` one. Raises `Broken`."""
    export = Export(lines)
    kept = iter(earlier if isinstance(earlier, Export) else ())
    for entry in export:
        if (old := _next_kept(kept)) and old.hash != entry.hash:
            raise Broken(f"entry {entry.seq}: it differs from the earlier export, so the log was rewritten")
        if isinstance(earlier, Checkpoint) and entry.seq == earlier.size and export.summary.tree.root() != earlier.root:
            raise Broken(f"entries 1 to {entry.seq} differ from the earlier checkpoint, so the log was rewritten")
    verdict = export.verdict(keys)
    size = verdict.checkpoint.size
    if _next_kept(kept) or (isinstance(earlier, Checkpoint) and earlier.size > size):
        raise Broken(f"entry {size + 1}: the log once went further, so it was cut or restored from an old backup")
    return verdict


def _next_kept(kept: Iterator[Sealed]) -> Sealed | None:
    try:
        return next(kept, None)
    except Broken as error:
        raise Broken(f"the earlier export is itself damaged, at {error}") from None


def _check_place(entry: Sealed, trial: str, seq: int, prev: bytes, not_before: datetime | None) -> None:
    if entry.trial != trial:
        raise ValueError("it belongs to another trial")
    if entry.seq != seq:
        raise ValueError(f"entry {entry.seq} stands in its place, so an entry is missing, repeated or moved")
    if entry.prev != prev:
        raise ValueError("it does not follow from the entry before it")
    if not_before and entry.recorded_at < not_before:
        raise ValueError("it was recorded earlier than the entry before it")


def _read_line(line: bytes) -> Sealed | str:
    """An entry whose own hashes hold, or the checkpoint's note."""
    if (fields := _AS_WRITTEN.fullmatch(line)) and _payload_matches(fields):
        return _entry(fields)
    # The format is JSON, not bytes: a line that another program has saved again is put back in order first.
    try:
        content = json.loads(line, parse_int=float, object_pairs_hook=_without_duplicates)
    except ValueError:
        raise ValueError("it is not valid JSON") from None
    if isinstance(content, dict) and list(content) == ["checkpoint"] and isinstance(content["checkpoint"], str):
        return content["checkpoint"]
    if not isinstance(content, dict) or set(content) != {*_HEADER, "payload"}:
        raise ValueError("it does not have the keys of an entry")
    members = (b'"%b":%b' % (key.encode(), rfc8785.dumps(content[key])) for key in (*_HEADER, "payload"))
    if not (fields := _AS_WRITTEN.fullmatch(b"{%b}" % b",".join(members))):
        raise ValueError("one of its fields is malformed")
    if not _payload_matches(fields):
        raise ValueError("its payload was changed")
    return _entry(fields)


def _payload_matches(fields: re.Match[bytes]) -> bool:
    digest, salt, payload = fields[6], fields[8], fields[9]
    return payload is None or payload_digest(bytes.fromhex(salt.decode()), payload).hex() == digest.decode()


def _entry(fields: re.Match[bytes]) -> Sealed:
    version, trial, seq, recorded_at, prev, digest, claimed = map(bytes.decode, fields.groups()[:7])
    if int(version) != FORMAT:
        raise ValueError(f"it is in format {version}, which this release does not know; upgrade trialwatch")
    hashed = entry_hash(trial, int(seq), recorded_at, prev, digest)
    if hashed.hex() != claimed:
        raise ValueError("its hash does not match its contents")
    salt = fields[8] and bytes.fromhex(fields[8].decode())
    moment = datetime.fromisoformat(recorded_at)
    return Sealed(FORMAT, trial, int(seq), moment, bytes.fromhex(prev), bytes.fromhex(digest), hashed, salt, fields[9])


def _without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(content := dict(pairs)) < len(pairs):
        raise ValueError("a key is repeated")
    return content
