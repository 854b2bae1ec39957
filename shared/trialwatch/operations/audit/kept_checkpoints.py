"""Each trial's latest checkpoint, kept outside the database so that no rewrite of that makes the service forget it."""

import logging
import os
import secrets
from pathlib import Path

from trialwatch.operations.core.settings import Settings

logger = logging.getLogger(__name__)


def kept_note(settings: Settings, trial: str) -> str | None:
    try:
        return _read(_file(settings, trial))
    except OSError:
        return None


def kept_notes(settings: Settings) -> dict[str, str]:
    """By trial. Raises OSError rather than leave one out."""
    folder = _folder(settings)
    return {path.stem: _read(path) for path in folder.iterdir() if path.suffix == ".txt"} if folder.exists() else {}


def keep_note(settings: Settings, trial: str, note: str | None) -> None:
    """In place of the last. With None, none is kept."""
    path = _file(settings, trial)
    try:
        if note is None:
            path.unlink(missing_ok=True)
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{secrets.token_hex(8)}")
        with draft.open("wb") as file:
            file.write(note.encode())
            file.flush()
            os.fsync(file.fileno())  # half a note, after a power cut, would look like tampering
        draft.replace(path)
    except OSError as error:
        logger.warning("the checkpoint of trial %s could not be kept in the data folder (%s)", trial, error.strerror)


def _folder(settings: Settings) -> Path:
    return settings.data_dir / "checkpoints"


def _file(settings: Settings, trial: str) -> Path:
    return _folder(settings) / Path(f"{trial}.txt").name  # a restored trial's id comes from a file


def _read(path: Path) -> str:
    return path.read_text(encoding="utf-8", errors="replace")
