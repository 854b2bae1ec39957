"""The containers that Compose and the Kubernetes manifests describe, read as commands and run as local processes."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import httpx
import yaml

from support.reference import ROOT
from support.servers import eventually, free_port

KUBERNETES = ROOT / "deploy" / "kubernetes"


@dataclass
class Container:
    command: list[str]
    variables: dict[str, str]
    checks: list[list[str] | str]  # commands, or addresses to GET
    mounts: dict[str, str] = field(default_factory=dict)  # from a path to the name of a volume that may be shared


def compose_services():
    return yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


def compose_containers(env_file):
    def fill(text):
        def value(match):
            name, operator, default = match.groups()
            assert env_file.get(name) or operator == "-", f"{name} is required"
            return env_file.get(name) or default

        return re.sub(r"\$\{(\w+):([-?])([^}]*)\}", value, text)

    return {
        name: Container(
            [fill(word) for word in service.get("command", [])],
            {key: fill(value) for key, value in service.get("environment", {}).items()},
            [service["healthcheck"]["test"][1:]] if "test" in service["healthcheck"] else [],
            {volume.split(":")[1]: volume.split(":")[0] for volume in service.get("volumes", [])},
        )
        for name, service in compose_services().items()
    }


def kustomization():
    return yaml.safe_load((KUBERNETES / "kustomization.yaml").read_text())


def manifests():
    documents = [
        it for file in kustomization()["resources"] for it in yaml.safe_load_all((KUBERNETES / file).read_text())
    ]
    return [item for document in documents for item in document.get("items", [document])]


def pod_templates():
    return {it["metadata"]["name"]: it["spec"]["template"] for it in manifests() if "template" in it.get("spec", {})}


def kubernetes_containers(secrets):
    maps = {
        it["name"]: dict(pair.split("=", 1) for pair in it["literals"]) for it in kustomization()["configMapGenerator"]
    }
    return {name: _container_of(pod["spec"], maps, secrets) for name, pod in pod_templates().items()}


def _container_of(pod, maps, secrets):
    (spec,), variables = pod["containers"], {}
    for source in spec.get("envFrom", []):
        variables |= (
            secrets[source["secretRef"]["name"]] if "secretRef" in source else maps[source["configMapRef"]["name"]]
        )
    for variable in spec.get("env", []):
        secret = variable.get("valueFrom", {}).get("secretKeyRef")
        variables[variable["name"]] = secrets[secret["name"]][secret["key"]] if secret else variable["value"]
    ports = {port["name"]: port["containerPort"] for port in spec.get("ports", [])}
    checks = []
    for probe in (probe for key, probe in spec.items() if key.endswith("Probe")):
        get = probe.get("httpGet")
        check = f"http://127.0.0.1:{ports[get['port']]}{get['path']}" if get else probe["exec"]["command"]
        checks += [] if check in checks else [check]
    secret_of = {it["name"]: it["secret"]["secretName"] for it in pod.get("volumes", []) if "secret" in it}
    mounts = {it["mountPath"]: secret_of[it["name"]] for it in spec.get("volumeMounts", []) if it["name"] in secret_of}
    command = [re.sub(r"\$\((\w+)\)", lambda match: variables[match[1]], word) for word in spec["command"]]
    return Container(command, variables, checks, mounts)


class LocalStack:
    """Changes only addresses and folders. Each process has just its container's variables, and a /tmp of its own."""

    def __init__(self, folder, containers, postgres_port):
        self.folder, self.containers, self.processes = folder, containers, {}
        ports = {"5432": str(postgres_port)} | {port: str(free_port()) for port in ("6379", "8000", "9464")}
        self.url, self.metrics_url = (f"http://127.0.0.1:{ports[port]}" for port in ("8000", "9464"))
        self._addresses = ports | dict.fromkeys(["0.0.0.0", "postgres", "redis"], "127.0.0.1")

    def run(self, name, command=None):
        return subprocess.run(**self._call(name, command), capture_output=True, text=True, timeout=120)

    def start(self, *names):
        for name in names:
            with (self.folder / f"{name}.log").open("ab") as log:
                self.processes[name] = subprocess.Popen(
                    **self._call(name), stdout=log, stderr=log, start_new_session=True
                )

    def is_healthy(self, name):
        assert self.containers[name].checks
        return all(self._passes(name, check) for check in self.containers[name].checks)

    def await_health(self, *names):
        for name in names:  # asking over and over would only slow their start
            eventually(lambda name=name: (self.folder / f"{name}.log").stat().st_size)
        for name in names:
            eventually(lambda name=name: self.processes[name].poll() is not None or self.is_healthy(name))
            assert self.processes[name].poll() is None, self.output()

    def stop(self, *names):
        """As an engine does it: the signal goes to the first process alone. Returns their exit codes."""
        for name in names:
            self.processes[name].terminate()
        return {self.processes[name].wait(60) for name in names}

    def output(self):
        return "".join(log.read_text() for log in self.folder.glob("*.log"))

    def close(self):
        for process in self.processes.values():
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def _passes(self, name, check):
        if isinstance(check, list):
            return self.run(name, check).returncode == 0
        with suppress(httpx.TransportError):
            return httpx.get(self._localised(check), trust_env=False).is_success
        return False

    def _call(self, name, command=None):
        container, own = self.containers[name], self.folder / name
        own.mkdir(exist_ok=True)
        variables = {"TRIALWATCH_DATA_DIR": "/data"} | container.variables  # as the image sets it
        folders = {path: own / path[1:] for path in ("/data", "/keys")}
        folders |= {path: self.folder / volume for path, volume in container.mounts.items()}
        for key, value in variables.items():
            inside = next((path for path in folders if value.startswith(path)), None)
            variables[key] = value.replace(inside, str(folders[inside]), 1) if inside else self._localised(value)
        machine = {key: value for key, value in os.environ.items() if key in ("PYTHONPATH", "OPENBLAS_NUM_THREADS")}
        machine |= {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", "TMPDIR": str(own)}
        machine |= {"MPLCONFIGDIR": str(self.folder / "matplotlib")}
        words = [self._localised(word) for word in command or container.command]
        return {"args": words, "env": machine | variables, "cwd": own}

    def _localised(self, text):
        addresses = r"\b(0\.0\.0\.0|5432|6379|8000|9464|(?<=@)postgres|(?<=@)redis)\b"
        return re.sub(addresses, lambda match: self._addresses[match[0]], text)
