"""One simulated trial through `trialwatch serve` on a scratch database, from its events to a delivered alert."""

import email
import secrets
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from trialwatch.cli.client import Client, trial_path
from trialwatch.cli.runtime.scratch import scratch_service
from trialwatch.ledger.checkpoints import VerifierKey
from trialwatch.ledger.verification import Export, verify
from trialwatch.operations.engine.recompute import recompute
from trialwatch.qualification.cases import Values
from trialwatch.qualification.reference import numbered, source_of
from trialwatch.qualification.trials import SAFETY_CUTOFF, protocol_with, safety_participants, safety_rule
from trialwatch.rules import ReferenceCase

_PATIENCE_SECONDS = 30
_RECIPIENT = "dsmb@example.org"


def service_cases() -> Iterator[ReferenceCase]:
    firing = ((n, it) for n, it in numbered("safety_two_step") if min(it["p_limit"], it["p_excess"]) > SAFETY_CUTOFF)
    number, case = min(firing, key=lambda found: found[1]["n_e"] + found[1]["n_m"])
    events = list(_events(case))
    expected = {
        "events logged, after two sendings": len(events),
        "p_limit": case["p_limit"],
        "p_excess": case["p_excess"],
        "verdict": "harm",
        "enrolment": "hold",
        "decisions shown to the sponsor": 0,
        "delivery": "delivered",
        "alert mailed to": [_RECIPIENT],
        "export signed by the trial's key": True,
        "decisions unaccounted for on recomputing": 0,
    }
    name = f"bayes_safety, case {number}: over HTTP, through SQLite, the broker and a worker, to a mail folder"
    source = f"{source_of('safety_two_step')} The rest follows from the rule, whose cut-off is {SAFETY_CUTOFF}."
    yield ReferenceCase(name, source, expected, partial(_run, safety_rule(case) | {"action": "hold"}, events), 1e-8)


def _events(case: Any) -> Iterator[dict[str, Any]]:
    for number, person in enumerate(safety_participants(case), 1):
        who = {"participant": f"SIM-{number}", "occurred_at": "2025-01-01T09:00:00Z"}
        yield who | {"id": f"enrolment-{number}", "type": "enrolment", "arm": person.arm}
        yield who | {"id": f"outcome-{number}", "type": "outcome", "endpoint": "y", "value": person.reports[0].value}


def _run(rule: dict[str, Any], events: list[dict[str, Any]]) -> Values:
    admin = secrets.token_urlsafe(32)
    with (
        tempfile.TemporaryDirectory(prefix="trialwatch-qualify-") as folder,
        scratch_service(Path(folder), admin) as (_, url),
        Client(url) as client,
    ):
        created = client.json("POST", "/v1/trials", admin, json=protocol_with(rule))
        trial, tokens = trial_path(created["id"]), {}
        for role in ("edc", "sponsor", "inspector", "dsmb"):
            member = {"name": f"Simulated {role}", "role": role, "email": _RECIPIENT if role == "dsmb" else None}
            tokens[role] = client.json("POST", f"{trial}/members", admin, json=member)["token"]

        def read(role: str, route: str, **query: str) -> list[Any]:
            return list(client.items(f"{trial}/{route}", tokens[role], **query))

        sequence = max(client.json("POST", f"{trial}/events", tokens["edc"], json=events)["sequence"] for _ in range(2))
        status = client.json("GET", f"{trial}/status", tokens["dsmb"], params={"wait_for": sequence})
        if status["evaluated_through"] < sequence:
            raise TimeoutError("the events were not evaluated")
        (look,) = (decision for decision in read("dsmb", "decisions") if decision["look"])
        (alert,) = (it["id"] for it in read("dsmb", "alerts") if it["about"].get("decision") == look["id"])
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not (attempts := [it for it in read("dsmb", "audit", kind="delivery") if it["data"]["alert"] == alert]):
            if time.monotonic() > deadline:
                raise TimeoutError("no attempt was made to deliver the alert")
            time.sleep(0.1)
        mail = [email.message_from_bytes(path.read_bytes()) for path in Path(folder).glob("mail/*.eml")]
        export = client.call("GET", f"{trial}/audit/export", tokens["inspector"]).content.splitlines()
        key = VerifierKey.parse(created["public_key"])
        unaccounted = len(read("dsmb", "decisions")) - recompute(Export(export)).decisions
        return {
            **look["values"],
            "events logged, after two sendings": sum(entry.kind == "event" for entry in Export(export)),
            "verdict": look["verdict"],
            "enrolment": status["enrolment"],
            "decisions shown to the sponsor": len(read("sponsor", "decisions")),
            "delivery": attempts[0]["data"]["outcome"],
            "alert mailed to": [it["To"] for it in mail if alert in it["Message-ID"]],
            "export signed by the trial's key": verify(export, [key]).key == key,
            "decisions unaccounted for on recomputing": unaccounted,
        }
