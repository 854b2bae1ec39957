"""`trialwatch verify`."""

import json
from contextlib import ExitStack
from pathlib import Path

from trialwatch.cli.output import blaming, say
from trialwatch.ledger.checkpoints import Checkpoint, VerifierKey
from trialwatch.ledger.verification import Broken, Export, Verdict, looks_like_export, verify
from trialwatch.protocol.documents import decode
from trialwatch.protocol.problems import InvalidInput

_SMALL_FILE = 65_536


def verify_export(path: Path, keys: list[str], earlier_path: Path | None, *, recompute: bool) -> int:
    trusted = [_key(key) for key in keys]
    try:
        with ExitStack() as files:
            earlier = _earlier(earlier_path, files) if earlier_path else None
            with blaming(path):
                verdict = verify(files.enter_context(path.open("rb")), trusted, earlier)
        recomputed = _recompute(path) if recompute else None
    except Broken as error:
        say(f"FAILED: {error}.")
        return 1
    _report(verdict, extends_earlier=earlier is not None)
    if recomputed:
        say(recomputed)
    return 0


def _report(verdict: Verdict, *, extends_earlier: bool) -> None:
    checkpoint = verdict.checkpoint
    say(
        f"OK: all {checkpoint.size:,} entries of trial {checkpoint.trial} are chained, and match the signed checkpoint."
    )
    if verdict.withheld:
        say(f"{verdict.withheld:,} payloads are withheld from this copy, as the checkpoint says.")
    if verdict.key_is_trusted:
        say(f"The checkpoint is signed by the key you gave, {verdict.key}.")
    else:
        say(f"Not proved: who signed it. The file names its own key, {verdict.key}; pass one you trust as --key.")
    if extends_earlier:
        say("The log still begins with the entries that you kept.")
    else:
        say("Not proved: that the key's holder never rewrote the log. Pass an earlier export as --checkpoint.")


def _recompute(path: Path) -> str:
    from trialwatch.operations.recompute import recompute  # brings in SciPy, which plain verifying does not need

    with blaming(path), path.open("rb") as lines:
        found = recompute(Export(lines))
    summary = f"All {found.decisions:,} logged decisions follow from the entries before them"
    summary += f", and so do all {found.allocations:,} allocations." if found.allocations else "."
    return summary + (f" {found.unlogged:,} more decisions had not yet been logged." if found.unlogged else "")


def _key(given: str) -> VerifierKey:
    if not given.startswith("trialwatch+"):
        with blaming(Path(given)):
            given = _small_text(Path(given))
    try:
        return VerifierKey.parse(given)
    except ValueError:
        raise InvalidInput(
            "--key should be a trial's `public_key`, which begins trialwatch+, or a file of it"
        ) from None


def _earlier(path: Path, files: ExitStack) -> Checkpoint | Export:
    with blaming(path):
        if looks_like_export(path):
            return Export(files.enter_context(path.open("rb")))
        text = _small_text(path)
        try:
            checkpoint = Checkpoint.parse(json.loads(text)["checkpoint"] if text.startswith("{") else text)
            if checkpoint.size < 1:
                raise ValueError(text)
        except (ValueError, LookupError, AttributeError, RecursionError):
            raise InvalidInput("this is neither a checkpoint nor an export; give an export, or its last line") from None
        return checkpoint


def _small_text(path: Path) -> str:
    with path.open("rb") as file:
        return decode(file.read(_SMALL_FILE)).replace("\r\n", "\n").strip()
