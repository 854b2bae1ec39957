"""Describes the request bodies, which routes read themselves so that limits come before parsing."""

from typing import Any

from pydantic import BaseModel, TypeAdapter, create_model

from trialwatch.api.problems import ProblemDocument
from trialwatch.operations.accounts.members import NewMember
from trialwatch.operations.accounts.signatures import Signature
from trialwatch.operations.trials.amendments.answering import Answer
from trialwatch.operations.trials.amendments.proposing import Proposal
from trialwatch.operations.trials.rebuilds import Rebuild
from trialwatch.protocol.actions import Action, AllocationRequest
from trialwatch.protocol.events import Event
from trialwatch.protocol.examples import example_names, example_text

SCHEMAS: dict[str, Any] = {}


def _schema_of(kind: Any) -> dict[str, Any]:
    schema = TypeAdapter(kind).json_schema(ref_template="#/components/schemas/{model}")
    SCHEMAS.update(schema.pop("$defs", {}))
    return schema


def json_body(kind: Any, **examples: object) -> dict[str, Any]:
    content = {"schema": _schema_of(kind), "examples": {name: {"value": value} for name, value in examples.items()}}
    return {"requestBody": {"required": True, "content": {"application/json": content}}}


def signed_body(kind: type[BaseModel], **examples: object) -> dict[str, Any]:
    """A body that may carry a `signature`, and the answer that asks for one."""
    signed = create_model(f"Signed{kind.__name__}", __base__=kind, signature=(Signature | None, None))
    needed = {"description": "Nothing was done: `statement` must be signed. Send it again with its `hash`."}
    return json_body(signed, **examples) | {"responses": {"428": needed}}


SCHEMAS["ProblemDocument"] = _schema_of(ProblemDocument)

_ENROLMENT = {
    "id": "e1",
    "type": "enrolment",
    "participant": "P001",
    "occurred_at": "2026-03-01T09:00:00Z",
    "site": "01",
    "arm": "thrombectomy",
    "baseline": {"core_volume": 120, "extracranial_ica": False},
}
_NEXT_DAY = {"participant": "P001", "occurred_at": "2026-03-02T09:00:00Z"}
_OUTCOME = {"id": "e2", "type": "outcome", **_NEXT_DAY, "endpoint": "sich", "value": True}

PROTOCOL = {
    "requestBody": {
        "required": True,
        "content": {
            "application/yaml": {
                "schema": {"type": "string"},
                "examples": {name: {"value": example_text(name)} for name in example_names()},
            },
            "application/json": {"schema": {"type": "object"}},
        },
    }
}
_EVENTS = json_body(
    Event | list[Event],
    enrolment=_ENROLMENT,
    outcome=_OUTCOME,
    correction=_OUTCOME | {"id": "e3", "value": False, "corrects": "e2", "reason": "core lab re-read"},
    adverse_event={"id": "e4", "type": "adverse_event", **_NEXT_DAY, "term": "Pneumonia", "serious": True},
    batch=[_ENROLMENT, _OUTCOME],
)
MEMBER = json_body(
    NewMember,
    dsmb={"name": "DSMB chair", "role": "dsmb", "email": "chair@example.org"},
    edc={"name": "EDC feed", "role": "edc"},
    site={"name": "Site 01", "role": "site", "site": "01"},
)
ALLOCATION = json_body(AllocationRequest, next_participant={"participant": "P001"})
ACTION = signed_body(
    Action,
    hold={"action": "hold", "reason": "Two deaths at one site await review."},
    resume={"action": "resume", "rule": "sich_large_core", "reason": "The board reviewed the cases."},
)
PROPOSAL = json_body(
    Proposal,
    a_lower_cut_off={
        "protocol": example_text("select2").replace("cutoff: 0.95", "cutoff: 0.9"),
        "reason": "The regulator asks for a more cautious safety rule.",
    },
)
ANSWER = json_body(Answer, answer={"reason": "The ethics committee has given its opinion."})
REBUILD = json_body(Rebuild, after_an_upgrade={"reason": "The release that corrects the failed rule is installed."})

_CLOUDEVENTS = {
    "application/cloudevents+json": {"schema": {"type": "object"}},
    "application/cloudevents-batch+json": {"schema": {"type": "array", "items": {"type": "object"}}},
}


def or_cloudevents(content: dict[str, Any]) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": content | _CLOUDEVENTS}}


EVENTS = or_cloudevents(_EVENTS["requestBody"]["content"])
