"""Check an exported log, with no server.

Exits 0 if it is whole, and 1 naming the first bad entry.
"""

import email
import email.policy
import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from trialwatch.cli.output import blaming, say, say_decision
from trialwatch.ledger.checkpoints import Checkpoint, VerifierKey
from trialwatch.ledger.verification import Broken, Export, Verdict, lines_of, looks_like_export, verify
from trialwatch.protocol.documents import decode
from trialwatch.protocol.problems import InvalidInput

if TYPE_CHECKING:
    from trialwatch.operations.engine.recompute import Reproduced

_SMALL_FILE = 1 << 20
_ERASURES_NAMED = 20
_SAVED_MAIL = re.compile(r"^MIME-Version:", re.IGNORECASE | re.MULTILINE)


def command(
    export: Annotated[Path, Argument(help="A log, as exported.")],
    key: Annotated[
        list[str] | None, Option(help="A public key that you trust, or a file holding it. Repeat it for each key.")
    ] = None,
    checkpoint: Annotated[Path | None, Option(help="A checkpoint or export that you kept earlier.")] = None,
    recompute: Annotated[bool, Option("--recompute", help="Also derive every decision and allocation again.")] = False,
) -> None:
    raise typer.Exit(verify_export(export, key or [], checkpoint, recompute=recompute))


def verify_export(path: Path, keys: list[str], earlier_path: Path | None, *, recompute: bool) -> int:
    trusted = [key for given in keys for key in _keys(given)]
    earlier = _earlier(earlier_path) if earlier_path else None
    try:
        with blaming(path):
            _refuse_a_zip(path)
            verdict = verify(lines_of(path), trusted, earlier)
        recomputed = _recompute(path, verdict) if recompute else None
    except Broken as error:
        say(f"FAILED: {error}.")
        return 1
    if recompute and recomputed is None:
        return 1
    _report_contents(verdict)
    if recomputed:
        _report_reproduced(recomputed)
    else:
        say("Not checked: that the decisions follow from the entries. That takes --recompute and a full copy.")
    _report_trust(verdict)
    return 0


def _report_contents(verdict: Verdict) -> None:
    checkpoint = verdict.checkpoint
    say(
        f"OK: all {checkpoint.size:,} entries of trial {checkpoint.trial} are chained, and match the signed checkpoint."
    )
    if verdict.withheld:
        say(f"{verdict.withheld:,} payloads are withheld from this copy, as the checkpoint says.")
    if erased := verdict.erased:
        more = f" and {len(erased) - _ERASURES_NAMED:,} more" if len(erased) > _ERASURES_NAMED else ""
        named = ", ".join(map(str, erased[:_ERASURES_NAMED])) + more
        say(f"Erased under a signed order: the free text of {'entries' if erased[1:] else 'entry'} {named}.")
    if verdict.signatures:
        say(f"Each electronic signature, of {verdict.signatures:,}, matches its statement and the entry that it signs.")


def _report_trust(verdict: Verdict) -> None:
    if verdict.key_is_trusted:
        say(f"The checkpoint is signed by the key you gave, {verdict.key}.")
    else:
        say(
            "Not proved: who signed it. Anyone could have written this file, and signed it with a key of their own. "
            f"It names the key {verdict.key}; pass one that you got from elsewhere as --key."
        )
    if (earlier := verdict.earlier) is None:
        say(
            "Not proved: that the key's holder never rewrote the log, or restored it from an old backup. "
            "Pass a checkpoint or an export that was kept elsewhere as --checkpoint."
        )
        return
    say(f"The log still begins with the entries that you kept, 1 to {earlier.size:,}.")
    if verdict.key_is_trusted and not earlier.key_is_trusted:
        say(f"Not proved: who signed what you kept. Only the log vouches for its key, {earlier.key}.")


def _recompute(path: Path, verdict: Verdict) -> "Reproduced | None":
    """What was reproduced, or None once the differences have been listed."""
    from trialwatch.operations.engine.recompute import Differences, recompute

    try:
        with blaming(path):
            if verdict.withheld:
                raise InvalidInput("payloads are withheld from this copy; the rules can be run only on a full export")
            return recompute(Export(lines_of(path)))
    except Differences as differences:
        first, *others = differences.shown
        say(f"FAILED: {first}.")
        for difference in others:
            say(f"Also {difference}.")
        if unshown := differences.count - len(differences.shown):
            say(f"And {unshown:,} more differences.")
        return None


def _report_reproduced(found: "Reproduced") -> None:
    summary = f"All {found.decisions:,} logged decisions follow from the entries before them"
    summary += f", and so do all {found.allocations:,} allocations." if found.allocations else "."
    say(summary + (f" {found.unlogged:,} more decisions had not yet been logged." if found.unlogged else ""))
    if found.corrected:
        say("An earlier release wrote this log, and it was checked by that release's rules. This release would add:")
    for decision in found.corrected:
        say_decision(decision, indent=2)
        if decision.supersedes:
            say(f"It would supersede {decision.supersedes}.", indent=4)


def _refuse_a_zip(path: Path) -> None:
    if path.suffix.lower() == ".zip":
        raise InvalidInput("this is a package; unzip it, and verify its export.jsonl")


def _keys(given: str) -> list[VerifierKey]:
    """One key, or a file with a key on each line. Other text is refused, as a log or a forged mail can name any key."""
    if not given.strip().startswith("trialwatch+"):
        with blaming(Path(given)):
            given = _small_text(Path(given))
    try:
        return [VerifierKey.parse(key.strip("\"'")) for key in given.split() or [""]]
    except ValueError:
        raise InvalidInput(
            "--key should be a trial's `public_key`, which begins trialwatch+, or a file that holds nothing else"
        ) from None


def _earlier(path: Path) -> Checkpoint | Export:
    with blaming(path):
        if looks_like_export(path):
            return Export(lines_of(path))
        try:
            found = {checkpoint for text in _texts(_small_text(path)) for checkpoint in Checkpoint.all_in(text)}
        except (ValueError, LookupError, AttributeError, RecursionError):
            found = set()
        if len(found) > 1:
            raise InvalidInput(f"this holds {len(found)} different checkpoints; save each to a file of its own")
        if not found or (checkpoint := found.pop()).size < 1:
            raise InvalidInput(
                "this is neither a checkpoint nor an export; a checkpoint runs from the line that begins "
                "trialwatch/ to its signature"
            )
        return checkpoint


def _texts(saved: str) -> list[str]:
    """Where a checkpoint may be: in an export's last line, in the parts of a saved e-mail, or in the text itself."""
    if saved.startswith("{"):
        return [json.loads(saved)["checkpoint"]]
    if _SAVED_MAIL.search(saved):
        parts = email.message_from_bytes(saved.encode(), policy=email.policy.default).walk()
        bodies = (part.get_payload(decode=True) for part in parts)
        return [body.decode(errors="replace") for body in bodies if isinstance(body, bytes)]
    return [saved]


def _small_text(path: Path) -> str:
    with path.open("rb") as file:
        return decode(file.read(_SMALL_FILE), fallback="cp1252").replace("\r\n", "\n").strip()
