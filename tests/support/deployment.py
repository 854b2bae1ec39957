"""The installed command, run as an operator would run it."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import httpx
import yaml

from support.api import ADMIN_TOKEN, TrialApi
from support.reference import ROOT
from support.servers import eventually, free_port

COMMAND = str(Path(sys.executable).with_name("trialwatch"))


def environment(**settings):
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("TRIALWATCH_")}
    return inherited | {f"TRIALWATCH_{key.upper()}": str(value) for key, value in settings.items()}


def run(*arguments, **settings):
    command = [COMMAND, *map(str, arguments)]
    done = subprocess.run(command, env=environment(**settings), capture_output=True, text=True, timeout=300)
    assert "Traceback" not in done.stderr, done.stderr
    return done


class Deployment:
    """`trialwatch serve` or, given the two URLs, the very processes that docker-compose.yml starts."""

    def __init__(self, folder, **settings):
        self.folder, port = folder, str(free_port())
        self.url, self.processes = f"http://127.0.0.1:{port}", {}
        self.settings = {"data_dir": folder / "data", "admin_token": ADMIN_TOKEN, "public_url": self.url} | settings
        self.program, self.commands = [COMMAND], {"api": ["serve", "--port", port]}
        if "redis_url" in settings:
            services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
            local = {"0.0.0.0": "127.0.0.1", "8000": port}
            ours = {name: service["command"][1:] for name, service in services.items() if "build" in service}
            self.commands = {name: [local.get(word, word) for word in command] for name, command in ours.items()}
            assert run(*self.commands.pop("migrate"), **self.settings).returncode == 0
        self.http = httpx.Client(base_url=self.url, timeout=60, trust_env=False)

    def start(self, *names):
        for name in names or self.commands:
            with (self.folder / f"{name}.log").open("ab") as log:
                self.processes[name] = subprocess.Popen(
                    [*self.program, *self.commands[name]],
                    env=environment(**self.settings),
                    stdout=log,
                    stderr=log,
                    start_new_session=True,
                )
        eventually(lambda: self.http.get("/readyz").is_success, ignoring=httpx.TransportError)
        return self

    def kill(self, *names):
        for name in names or list(self.processes):
            process = self.processes.pop(name)
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def output(self):
        return "".join(log.read_text() for log in self.folder.glob("*.log"))

    def trial(self, protocol):
        return TrialApi(self.http, protocol)

    def close(self):
        self.kill()
        self.http.close()
