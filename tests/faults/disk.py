"""A disk that can be filled: a small tmpfs in a private namespace or, where that is not allowed, a limit on files."""

import os
import resource
import shutil
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path


class Disk:
    def __init__(self, folder):
        folder.mkdir()
        self._keeper, self.entrance = None, []
        if shutil.which("unshare") and shutil.which("nsenter"):
            script = 'mount -t tmpfs -o size=256m tmpfs "$0" && echo mounted && exec cat'
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
            self._keeper = subprocess.Popen(["unshare", "-rm", "sh", "-c", script, folder], **pipes)
            if self._keeper.stdout.readline():
                self.entrance = ["nsenter", "-t", str(self._keeper.pid), "-U", "-m", "--preserve-credentials"]
                self._ballast = Path(f"/proc/{self._keeper.pid}/root{folder}/ballast")

    def full(self, pid):
        return self._filled() if self.entrance else _no_writing(pid)

    def close(self):
        if self._keeper:
            self._keeper.communicate()

    @contextmanager
    def _filled(self):
        with self._ballast.open("wb", buffering=0) as ballast, suppress(OSError):
            room = os.fstatvfs(ballast.fileno())
            os.posix_fallocate(ballast.fileno(), 0, room.f_bavail * room.f_frsize - (1 << 20))
            ballast.seek(0, os.SEEK_END)
            while True:
                ballast.write(bytes(4096))
        try:
            yield
        finally:
            self._ballast.unlink()


@contextmanager
def _no_writing(pid):
    before = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, before[1]))
    try:
        yield
    finally:
        resource.prlimit(pid, resource.RLIMIT_FSIZE, before)
