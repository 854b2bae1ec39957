"""Protocol amendments: one person proposes, and the sponsor approves. Nobody who has seen results acts alone."""

import json
import math
from collections.abc import Mapping
from copy import deepcopy
from typing import Any, Literal

import yaml
from pydantic import BaseModel, Field
from sqlmodel import col

from trialwatch.conduct.amendments import Change, changes, check_amendment, might_be_ruled_out
from trialwatch.conduct.loading import accepted_protocol, load_protocol, protocol_text
from trialwatch.conduct.outputs import Notice
from trialwatch.conduct.panel import SOFTWARE_VERSION
from trialwatch.conduct.rules.base import AnyRule, Table
from trialwatch.conduct.status import status_of
from trialwatch.conduct.trial import Trial
from trialwatch.ledger.entries import Draft, Sealed
from trialwatch.ledger.log import Log
from trialwatch.ledger.tables import Entry
from trialwatch.operations.access import Caller, open_to
from trialwatch.operations.alerting import raise_alerts
from trialwatch.operations.casework.reading import as_it_stands
from trialwatch.operations.duties import bring_forward
from trialwatch.operations.errors import NotFound, NotPermitted, Refused
from trialwatch.operations.evaluation import up_to_date
from trialwatch.operations.feeds.rerunning import queue_reruns
from trialwatch.operations.paging import Page
from trialwatch.operations.service import Service
from trialwatch.operations.signatures import Signature, take_pen
from trialwatch.operations.trials import protocol_in_force
from trialwatch.operations.versions import readable
from trialwatch.protocol.documents import Document, parse_document
from trialwatch.protocol.fields import Instant, Model, Prose
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput, refuse_if_any
from trialwatch.protocol.roles import SEES_OPEN_LABEL

READERS = SEES_OPEN_LABEL - {"site"}
PROPOSERS = frozenset({"statistician", "data_manager"})

_ASK_THE_STATISTICIAN = "This changes a blinded rule in a way that needs a new proposal from the statistician."


class Proposal(Model):
    protocol: str | dict[str, Any] = Field(description="The whole new protocol: its YAML text, or an object.")
    reason: Prose = Field(description="The sponsor reads this, so it must give away no result.")


class Answer(Model):
    reason: Prose


class Approval(Answer):
    signature: Signature | None = Field(
        default=None,
        description="Needed under `signatures: always`. Without it the answer is 428, with the statement to sign.",
    )


class Preview(BaseModel):
    """Drawn from the two protocols and from open-label rules alone, so it is the same whatever the results by arm."""

    changes: list[Change]
    tables: dict[str, list[Table]] = Field(description="The decision tables of each new or changed rule.")
    dose_advice: dict[str, dict[str, str]] = Field(description="An open-label rule's running view, before and after.")


class AmendmentRecord(BaseModel):
    id: str
    state: Literal["proposed", "approved", "rejected", "outdated"]
    amends_version: int
    proposed_by: str
    proposed_at: Instant
    reason: str
    protocol: dict[str, Any]
    preview: Preview


class Reply(BaseModel):
    by: str
    at: Instant
    reason: str


class AmendmentInFull(AmendmentRecord):
    text: str
    reply: Reply | None


@open_to(PROPOSERS, to="propose amendments")
def text_to_amend(service: Service, caller: Caller) -> str:
    with service.reading(caller.trial) as log:
        return readable(protocol_in_force(log)["text"])


@open_to(PROPOSERS, to="check amendments")
def check_proposal(service: Service, caller: Caller, source: str) -> Preview:
    """What the sponsor would be shown. Nothing is logged, and nobody is told."""
    text = protocol_text(source.encode(errors="backslashreplace"))
    new, document = load_protocol(text), parse_document(text)
    with as_it_stands(service, caller) as (trial, log):
        _refuse_if_locked(trial)
        # A check leaves no trace, so it must not be a way to find out how far a closed rule has got.
        rules = _rules_as_known_to(caller, trial)
        return _preview(trial, new, _differences(log, trial.protocol, rules, new, document))


@open_to(PROPOSERS, to="propose amendments")
def propose(service: Service, caller: Caller, content: object, *, once: bool = False) -> AmendmentRecord:
    """With `once`, repeating one's own open proposal word for word makes no second."""
    proposal = Proposal.parse(content)
    source = proposal.protocol if isinstance(proposal.protocol, str) else json.dumps(proposal.protocol, indent=1)
    text = protocol_text(source.encode(errors="backslashreplace"))
    new, document = load_protocol(text), parse_document(text)
    with up_to_date(service, caller.trial) as evaluator:
        trial, transaction = evaluator.trial, evaluator.transaction
        _refuse_if_locked(trial)
        differences = _differences(transaction.log, trial.protocol, _rules_as_known_to(caller, trial), new, document)
        if any(might_be_ruled_out(new, rule) for name, rule in trial.rules.items() if name not in caller.visible_rules):
            raise InvalidInput(_ASK_THE_STATISTICIAN)
        if once and (twin := _open_twin(transaction.log, caller, text, proposal.reason)):
            return twin
        name = f"amendment-{len(_proposals(transaction.log)) + 1}"
        data = {"id": name, "amends_version": trial.state.protocol_version, "protocol": document.content, "text": text}
        data["preview"] = _preview(trial, new, differences).model_dump(mode="json")
        (entry,) = transaction.append([Draft("amendment_proposed", caller.actor, data, proposal.reason, ref=name)])
        summary = f"{caller.actor.name} has proposed {name}, which awaits your approval."
        notice = Notice("amendment", "routine", ("sponsor",), summary, {"amendment": name}, must_reach_someone=False)
        raise_alerts(transaction, [notice])
        return _record(transaction.log, entry)


@open_to({"sponsor"}, to="approve amendments")
def approve(service: Service, caller: Caller, name: str, content: object) -> AmendmentRecord:
    pen, content = take_pen(service, caller, content)
    answer = Answer.parse(content)
    with up_to_date(service, caller.trial) as evaluator:
        trial, transaction = evaluator.trial, evaluator.transaction
        _refuse_if_locked(trial)
        entry = _awaiting_answer(transaction.log, name)
        proposed = entry.content()
        if proposed["actor"].casefold() == caller.actor.name.casefold():
            raise NotPermitted("An amendment must be approved by someone other than its proposer.")
        _refuse_if_overtaken(caller, trial, accepted_protocol(proposed["data"]["protocol"]))
        version = trial.state.protocol_version + 1
        data = {key: proposed["data"][key] for key in ("protocol", "text")}
        data |= {"version": version, "amendment": name, "software_version": SOFTWARE_VERSION}
        shown = _as_shown(_record(transaction.log, entry), answer)
        signed = pen.sign(f"I approve version {version} of the protocol", shown) if pen.must_sign else None
        in_force = evaluator.put_in_force(Draft("protocol", caller.actor, data, answer.reason, ref=name))
        if signed:
            signed.attach_to(transaction, in_force)
        bring_forward(transaction, "report")  # their schedules may have changed
        bring_forward(transaction, "attest")
        queue_reruns(transaction)  # what is in quarantine may be readable now
        if proposed["data"]["protocol"].get("sources"):
            bring_forward(transaction, "fetch")  # the mapping may ask for other fields now
        summary = f"Version {version} of the protocol is in force, by {name}."
        raise_alerts(
            transaction, [Notice("amendment", "routine", ("dsmb", "statistician"), summary, {"amendment": name})]
        )
        return _record(transaction.log, entry)


@open_to({"sponsor"}, to="reject amendments")
def reject(service: Service, caller: Caller, name: str, content: object) -> AmendmentRecord:
    answer = Answer.parse(content)
    with service.writing(caller.trial) as transaction:
        transaction.log.lock()
        entry = _awaiting_answer(transaction.log, name)
        transaction.append([Draft("amendment_rejected", caller.actor, {"amendment": name}, answer.reason, ref=name)])
        return _record(transaction.log, entry)


@open_to(READERS, to="read amendments")
def list_amendments(service: Service, caller: Caller) -> Page[AmendmentRecord]:
    with service.reading(caller.trial) as log:
        return Page(items=[_record(log, entry) for entry in _proposals(log)], next=None)


@open_to(READERS, to="read amendments")
def read_amendment(service: Service, caller: Caller, name: str) -> AmendmentInFull:
    with service.reading(caller.trial) as log:
        entry, reply = _proposal(log, name), None
        for answer in (log.find("protocol", [name]) | log.find("amendment_rejected", [name])).values():
            reply = Reply(by=answer.content()["actor"], at=answer.recorded_at, reason=answer.content()["reason"])
        return AmendmentInFull(**dict(_record(log, entry)), text=entry.content()["data"]["text"], reply=reply)


def as_written(value: object) -> str:
    """One side of a change, in the protocol's own notation and with every digit."""
    if value is None:
        return "not set"
    listed = yaml.safe_dump([value], default_flow_style=True, allow_unicode=True, width=math.inf)
    return listed.strip()[1:-1]


def _refuse_if_locked(trial: Trial) -> None:
    if trial.state.gate.locked:
        raise Refused("The database is locked, so the protocol can no longer be amended.")


def _rules_as_known_to(caller: Caller, trial: Trial) -> dict[str, AnyRule]:
    """A rule that is hidden from the caller stands as if it had not begun, so it objects from the protocol alone."""
    visible = {name: rule for name, rule in trial.rules.items() if name in caller.visible_rules}
    return Trial(trial.protocol).rules | visible


def _refuse_if_overtaken(caller: Caller, trial: Trial, new: Protocol) -> None:
    if problem := next(check_amendment(trial.protocol, new, _rules_as_known_to(caller, trial)), None):
        raise Refused(f"The trial has moved on since this was proposed: {problem}. Ask for a new proposal.")
    if any(check_amendment(trial.protocol, new, trial.rules)):
        raise Refused(_ASK_THE_STATISTICIAN)


def _differences(
    log: Log, old: Protocol, rules: Mapping[str, AnyRule], new: Protocol, document: Document
) -> list[Change]:
    refuse_if_any(problem.on_line(document.line_of(problem.path)) for problem in check_amendment(old, new, rules))
    differences = list(changes(protocol_in_force(log)["protocol"], document.content))
    if not differences:
        raise InvalidInput("this is the protocol that is already in force; change something")
    return differences


def _open_twin(log: Log, caller: Caller, text: str, reason: str) -> AmendmentRecord | None:
    for entry in _proposals(log):
        it = entry.content()
        is_same = (it["member"], it["data"]["text"], it["reason"]) == (caller.actor.member, text, reason)
        if is_same and (record := _record(log, entry)).state == "proposed":
            return record
    return None


def _preview(trial: Trial, new: Protocol, differences: list[Change]) -> Preview:
    changed = [name for name, rule in new.rules.items() if rule != trial.protocol.rules.get(name) and not rule.retired]
    open_label = [name for name in changed if name in trial.rules and new.rules[name].audience == SEES_OPEN_LABEL]
    before, after = (status_of(it, open_label).rules for it in (trial, Trial(new, deepcopy(trial.snapshot()))))
    unstarted = Trial(new).rules
    return Preview(
        changes=differences,
        tables={name: unstarted[name].tables() for name in changed},
        dose_advice={name: {"before": before[name].reason, "after": after[name].reason} for name in open_label},
    )


def _as_shown(amendment: AmendmentRecord, answer: Answer) -> dict[str, object]:
    altered = (f"{it.field}: {as_written(it.old)} becomes {as_written(it.new)}" for it in amendment.preview.changes)
    return {
        "Amendment": f"{amendment.id}, proposed by {amendment.proposed_by}",
        "Their reason": amendment.reason,
        "Changes": "\n".join(altered),
        "Reason": answer.reason,
    }


def _proposals(log: Log) -> list[Sealed]:
    return log.read(col(Entry.kind) == "amendment_proposed")


def _proposal(log: Log, name: str) -> Sealed:
    entry = log.find("amendment_proposed", [name]).get(name)
    if entry is None:
        raise NotFound("This trial has no such amendment.")
    return entry


def _awaiting_answer(log: Log, name: str) -> Sealed:
    entry = _proposal(log, name)
    if (state := _record(log, entry).state) != "proposed":
        raise Refused(f"This amendment is {state}, and cannot be answered now.")
    return entry


def _record(log: Log, entry: Sealed) -> AmendmentRecord:
    content = entry.content()
    data, name = content["data"], content["data"]["id"]
    state = "proposed" if data["amends_version"] == protocol_in_force(log)["version"] else "outdated"
    for kind, outcome in (("protocol", "approved"), ("amendment_rejected", "rejected")):
        state = outcome if log.find(kind, [name]) else state
    who = {"proposed_by": content["actor"], "proposed_at": entry.recorded_at, "reason": content["reason"]}
    return AmendmentRecord.model_validate(data | who | {"state": state})
