"""What can be told of the files in deploy/ by reading them."""

import re
import tomllib

import kubernetes_validate
import pytest

from support.containers import (
    KUBERNETES,
    compose_containers,
    compose_services,
    kustomization,
    manifests,
    pod_templates,
)
from support.reference import ROOT
from trialwatch.operations.core.settings import Settings
from trialwatch.operations.jobs.handlers import HANDLERS

SETTINGS = {f"TRIALWATCH_{name.upper()}" for name in Settings.model_fields}
PASSWORDS = {"POSTGRES_PASSWORD": "owners", "SERVICE_DATABASE_PASSWORD": "services", "REDIS_PASSWORD": "brokers"}
PARTS = [name for name, service in compose_services().items() if "build" in service and name != "migrate"]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())


def env_example():
    return dict(re.findall(r"(?m)^(\w+)=(.*)$", (ROOT / "deploy" / "env.example").read_text()))


def test_compose_passes_on_every_setting_that_it_does_not_fix():
    fixed = {f"TRIALWATCH_{name}" for name in ("DATA_DIR", "DATABASE_URL", "OWNER_DATABASE_URL", "REDIS_URL")}
    chosen = {name: f"my {name}" for name in SETTINGS - fixed}
    containers = compose_containers(PASSWORDS | chosen)
    for part in PARTS:
        assert {name: containers[part].variables.get(name) for name in chosen} == chosen
        assert {name for name in containers[part].variables if name.startswith("TRIALWATCH_")} <= SETTINGS
    assert set(env_example()) <= {*chosen, *PASSWORDS}


@pytest.mark.parametrize("password", PASSWORDS)
def test_compose_has_no_default_secret(password):
    assert set(env_example().values()) == {""}
    with pytest.raises(AssertionError, match=f"{password} is required"):
        compose_containers(PASSWORDS | {password: ""})


def test_only_the_migration_knows_the_owners_password():
    knowing = {name for name, container in compose_containers(PASSWORDS).items() if "owners" in repr(container)}
    assert knowing == {"postgres", "migrate"}
    assert [name for name, pod in pod_templates().items() if "'name': 'owner'" in repr(pod)] == ["migrate"]


def test_every_lasting_compose_service_is_checked_given_time_to_stop_and_closed_to_other_machines():
    for name, service in compose_services().items():
        assert name == "migrate" or (service["healthcheck"]["test"][0], service["stop_grace_period"]) == ("CMD", "60s")
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))


def test_both_run_the_same_commands_with_a_worker_for_each_queue():
    compose = {name: compose_services()[name]["command"] for name in [*PARTS, "migrate"]}
    pods = {name: pod["spec"]["containers"][0]["command"] for name, pod in pod_templates().items() if name != "redis"}
    assert pods == compose
    assert sorted(command[3] for command in compose.values() if command[1] == "worker") == sorted(HANDLERS)


def test_the_image_is_built_from_all_that_the_wheel_needs_and_runs_as_the_pods_user():
    dockerfile = (ROOT / "deploy" / "Dockerfile").read_text()
    copied = {name for line in re.findall(r"(?m)^COPY (?!--)(.+)", dockerfile) for name in line.split()[:-1]}
    needed = {*PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["sources"], "pyproject.toml", "requirements.lock"}
    assert copied == needed | {PROJECT["project"]["readme"], *PROJECT["project"]["license-files"]}
    assert copied == set(re.findall(r"(?m)^!(.+)", (ROOT / ".dockerignore").read_text()))
    (user,) = re.findall(r"(?m)^USER (\d+):", dockerfile)
    assert {pod["spec"]["securityContext"]["runAsUser"] for pod in pod_templates().values()} == {int(user)} != {0}
    assert kustomization()["images"][0]["newTag"] == PROJECT["project"]["version"]


def test_every_manifest_is_listed_fits_its_schema_and_holds_no_secret():
    assert {path.name for path in KUBERNETES.iterdir()} == {"kustomization.yaml", *kustomization()["resources"]}
    assert "secretGenerator" not in kustomization()
    for manifest in manifests():
        assert manifest["kind"] != "Secret"
        kubernetes_validate.validate(manifest, "1.33", strict=True)


@pytest.mark.parametrize("name", pod_templates())
def test_every_pod_is_restricted_bounded_and_probed(name):
    pod = pod_templates()[name]["spec"]
    (container,) = pod["containers"]
    assert (pod["securityContext"]["runAsNonRoot"], pod["automountServiceAccountToken"]) == (True, False)
    assert pod["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
    assert container["securityContext"] == {
        "allowPrivilegeEscalation": False,
        "readOnlyRootFilesystem": True,
        "capabilities": {"drop": ["ALL"]},
    }
    assert (set(container["resources"]["requests"]), set(container["resources"]["limits"])) == (
        {"cpu", "memory"},
        {"memory"},
    )
    assert ("livenessProbe" in container) == (name != "migrate")
    assert {it["name"] for it in container.get("volumeMounts", [])} == {it["name"] for it in pod.get("volumes", [])}
    assert ("signing-key" in repr(pod)) == (name in ("api", "clerk"))


def test_every_service_leads_to_one_pod_on_a_port_that_a_network_policy_opens():
    def selected(labels):
        return [name for name, pod in pod_templates().items() if labels.items() <= pod["metadata"]["labels"].items()]

    def of_kind(kind):
        return {it["metadata"]["name"]: it["spec"] for it in manifests() if it["kind"] == kind}

    opened = {
        (pod, port["port"])
        for policy in of_kind("NetworkPolicy").values()
        for pod in selected(policy["podSelector"].get("matchLabels", {}))
        for rule in policy.get("ingress", [])
        for port in rule["ports"]
    }
    served = set()
    for name, service in of_kind("Service").items():
        (port,) = pod_templates()[name]["spec"]["containers"][0]["ports"]
        assert (selected(service["selector"]), service["ports"][0]["targetPort"]) == ([name], port["name"])
        served.add((name, port["containerPort"]))
    assert opened == served
    assert all(selected(it["selector"]["matchLabels"]) == [name] for name, it in of_kind("Deployment").items())
