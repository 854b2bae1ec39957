"""Signs of life, which a worker or scheduler leaves in the temporary folder for `trialwatch health` to read.

Each process locks a file of its own and keeps writing the time in it. The lock ends with the process, however that
ends, and the time is the machine's monotonic one, which a step of the clock does not move.
"""

import fcntl
import logging
import os
import secrets
import stat
import struct
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

STUCK_AFTER_SECONDS = 120

_TIME = struct.Struct("d")

log = logging.getLogger(__name__)


class Pulse:
    def __init__(self, part: str) -> None:
        self._name = f"{part}-{os.getpid()}-{secrets.token_hex(4)}"
        self._file: BinaryIO | None = None
        self._failing = False

    def beat(self) -> None:
        """Never raises: a full disk must not stop the work that this only reports on."""
        try:
            if self._file is None or not os.fstat(self._file.fileno()).st_nlink:  # someone cleared the folder
                self.close()
                self._file = (_folder() / self._name).open("wb", buffering=0)
                fcntl.lockf(self._file, fcntl.LOCK_EX)  # unlike flock, this is not inherited by a worker's children
            os.pwrite(self._file.fileno(), _TIME.pack(time.monotonic()), 0)
        except OSError as error:
            if not self._failing:
                log.warning("`trialwatch health` will fail, as TMPDIR cannot be used (%s)", error.strerror)
            self._failing = True
        else:
            self._failing = False

    def close(self) -> None:
        if self._file:
            with suppress(OSError):
                Path(self._file.name).unlink()
            self._file.close()
            self._file = None


@dataclass(frozen=True, slots=True)
class Reading:
    part: str
    process: int
    silent_seconds: float

    @property
    def is_stuck(self) -> bool:
        return self.silent_seconds >= STUCK_AFTER_SECONDS


def read_pulses() -> list[Reading]:
    """Those of this user's living processes. Call it from another process, as a lock does not bar its own holder."""
    readings = []
    for path in sorted(_folder().glob("*-*-*")):
        with suppress(FileNotFoundError), path.open("rb") as file:
            if len(written := file.read()) != _TIME.size:  # it is only just starting
                continue
            try:
                fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                part, process, _ = path.name.split("-")
                readings.append(Reading(part, int(process), time.monotonic() - _TIME.unpack(written)[0]))
            else:
                path.unlink()
    return readings


def _folder() -> Path:
    folder = Path(tempfile.gettempdir()) / f"trialwatch-health-{os.geteuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if found.st_uid != os.geteuid() or not stat.S_ISDIR(found.st_mode):
        raise PermissionError(0, f"{folder} is not this user's own folder")
    return folder
