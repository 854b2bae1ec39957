"""A service in a process of its own, on a scratch folder, for `demo` and `qualify`."""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from trialwatch.cli.output import Failed


@contextmanager
def scratch_service(folder: Path, admin_token: str) -> Iterator[tuple[subprocess.Popen[str], str]]:
    # The user's own settings are left out: simulated trials must not reach a real database or mailbox.
    environment = {key: value for key, value in os.environ.items() if not key.upper().startswith("TRIALWATCH_")}
    command = [sys.executable, "-m", "trialwatch.cli", "serve", "--data-dir", str(folder), "--port", "0"]
    environment["TRIALWATCH_ADMIN_TOKEN"] = admin_token
    environment["TRIALWATCH_SESSION_IDLE_MINUTES"] = "1440"  # a demo link cannot be used again
    environment["TRIALWATCH_SESSION_HOURS"] = "168"
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # so that the service never outlives the demo
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as server:
        try:
            announced = next((line for line in server.stdout or () if line.startswith("Listening on ")), None)
            if announced is None:
                raise Failed("the demo's service did not start")
            yield server, announced.split()[-1]
        finally:
            server.terminate()
