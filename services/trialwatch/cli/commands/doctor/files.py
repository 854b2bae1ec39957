"""The data folder, its disk and the signing key."""

import os
import shlex
import shutil
import stat
from collections.abc import Iterator
from pathlib import Path

from trialwatch.cli.commands.doctor.findings import Finding, broken, fine, warning
from trialwatch.ledger.checkpoints import Signer, VerifierKey
from trialwatch.operations.core.settings import Settings

_GIGABYTE = 10**9
_LOW_SPACE, _NO_SPACE = 2 * _GIGABYTE, _GIGABYTE // 10
_AS_THE_SERVICE = "Run this as the service's user. If you did, give that user the right to"


def check_files(settings: Settings) -> Iterator[Finding]:
    yield from _folder(settings.data_dir.absolute())
    yield from _key(settings.key_file.absolute())


def signing_key(path: Path) -> VerifierKey | None:
    try:
        return Signer.from_file(path).verifier if path.is_file() else None  # which would make one that is absent
    except (ValueError, OSError):
        return None


def check_private(path: Path, what: str) -> Iterator[Finding]:
    """A group may be let read a secret, as Kubernetes does, so that is only worth a warning."""
    mode, remedy = path.stat().st_mode, f"Run `chmod go= {shlex.quote(str(path))}`."
    if mode & (stat.S_IROTH | stat.S_IWOTH):
        yield broken(f"{what} is open to every user who can reach its folder.", remedy)
    elif mode & (stat.S_IRGRP | stat.S_IWGRP):
        yield warning(f"{what} is open to its group.", f"{remedy} Or see that only the service is in that group.")


def _folder(folder: Path) -> Iterator[Finding]:
    nearest = next(it for it in (folder, *folder.parents) if os.path.lexists(it))
    if not nearest.is_dir():
        yield broken(f"{nearest} is not a folder.", "Point TRIALWATCH_DATA_DIR or --data-dir at one.")
        return
    if not os.access(nearest, os.W_OK | os.X_OK):
        yield broken(f"{nearest} cannot be written.", f"{_AS_THE_SERVICE} write there.")
    elif nearest != folder:
        yield warning(
            f"The data folder {folder} does not exist. The service will make it.",
            "If the service has run before, give the same TRIALWATCH_DATA_DIR or --data-dir as it has.",
        )
    elif folder.stat().st_mode & stat.S_IRWXO:
        yield warning(f"Any user can enter {folder}.", f"Run `chmod o= {shlex.quote(str(folder))}`.")
    else:
        yield fine(f"The data folder {folder} can be written, and is closed to other users.")
    free = shutil.disk_usage(nearest).free
    space = f"Its disk has {free / _GIGABYTE:,.2f} GB free."
    if free < _LOW_SPACE:
        yield (broken if free < _NO_SPACE else warning)(space, "Free some space, or enlarge the disk.")
    else:
        yield fine(space)


def _key(path: Path) -> Iterator[Finding]:
    if not os.path.lexists(path):
        if path.parent.is_dir() and not os.access(path.parent, os.W_OK):
            yield broken(f"There is no signing key at {path}, and none can be made there.", "Put the key there.")
        else:
            yield warning(
                f"There is no signing key at {path}. The service will make one.",
                "If it had one before, put that back first. Back the key up, apart from the database.",
            )
    elif not os.access(path, os.R_OK):
        yield broken(f"The signing key {path} cannot be read.", f"{_AS_THE_SERVICE} read it.")
    elif signing_key(path) is None:
        yield broken(
            f"{path} is not an unencrypted Ed25519 key in PEM form.",
            "Restore it from its backup, or correct TRIALWATCH_SIGNING_KEY_FILE.",
        )
    else:
        yield from list(check_private(path, "The signing key")) or [fine("The signing key is sound, and private.")]
