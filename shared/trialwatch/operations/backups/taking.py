"""Takes a backup while the service runs."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from trialwatch.conduct.runner import SOFTWARE_VERSION
from trialwatch.ledger.backup_file import Label, write_backup
from trialwatch.operations.audit.kept_checkpoints import kept_notes
from trialwatch.operations.core.service import Service
from trialwatch.storage.snapshots import snapshot_of


def take_backup(service: Service, path: Path) -> int:
    """Returns the number of rows. The signing key stays out: with both, a thief could forge any log."""
    notes = kept_notes(service.settings)  # before the snapshot, so that none can be newer than it
    key = str(service.signer.verifier) if service.settings.key_file.exists() else None
    taken_at = service.now()
    with _whole_or_absent(path) as file, snapshot_of(service.database) as snapshot:
        label = Label(
            revision=snapshot.revision, software_version=SOFTWARE_VERSION, taken_at=taken_at, key=key, checkpoints=notes
        )
        return write_backup(file, label, snapshot.pages)


@contextmanager
def _whole_or_absent(path: Path) -> Iterator[IO[bytes]]:
    """A file for its owner alone, which gets its name only once all of it is on the disk."""
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=".trialwatch-", suffix=".partial")
    try:
        with os.fdopen(descriptor, "wb") as file:
            yield file
            file.flush()
            os.fsync(descriptor)
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
