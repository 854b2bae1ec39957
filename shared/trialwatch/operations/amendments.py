"""Protocol amendments: one person proposes, and the sponsor approves. Nobody who has seen results acts alone."""

import json
from copy import deepcopy
from typing import Any, Literal

from pydantic import BaseModel, Field
from sqlmodel import col

from trialwatch.conduct.amendments import Change, changes, check_amendment
from trialwatch.conduct.loading import accepted_protocol, load_protocol, protocol_text
from trialwatch.conduct.outputs import Notice
from trialwatch.conduct.panel import SOFTWARE_VERSION
from trialwatch.conduct.rules.base import Table
from trialwatch.conduct.status import status_of
from trialwatch.conduct.trial import Trial
from trialwatch.ledger.entries import Draft, Sealed
from trialwatch.ledger.log import Log
from trialwatch.ledger.tables import Entry
from trialwatch.operations.access import Caller, open_to
from trialwatch.operations.alerting import raise_alerts
from trialwatch.operations.duties import bring_forward
from trialwatch.operations.errors import NotFound, NotPermitted, Refused
from trialwatch.operations.evaluation import up_to_date
from trialwatch.operations.paging import Page
from trialwatch.operations.service import Service
from trialwatch.operations.signatures import take_pen
from trialwatch.operations.trials import protocol_in_force
from trialwatch.protocol.documents import parse_document
from trialwatch.protocol.fields import Instant, Model, Prose
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput, refuse_if_any
from trialwatch.protocol.roles import SEES_OPEN_LABEL

_READERS = SEES_OPEN_LABEL - {"site"}


class Proposal(Model):
    protocol: str | dict[str, Any] = Field(description="The whole new protocol: its YAML text, or an object.")
    reason: Prose = Field(description="The sponsor reads this, so it must give away no result.")


class Answer(Model):
    reason: Prose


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


@open_to({"statistician", "data_manager"}, to="propose amendments")
def propose(service: Service, caller: Caller, content: object) -> AmendmentRecord:
    proposal = Proposal.parse(content)
    source = proposal.protocol if isinstance(proposal.protocol, str) else json.dumps(proposal.protocol, indent=1)
    text = protocol_text(source.encode(errors="backslashreplace"))
    new, document = load_protocol(text), parse_document(text)
    with up_to_date(service, caller.trial) as evaluator:
        trial, transaction = evaluator.trial, evaluator.transaction
        problems = check_amendment(trial.protocol, new, trial.rules)
        refuse_if_any(problem.on_line(document.line_of(problem.path)) for problem in problems)
        differences = list(changes(protocol_in_force(transaction.log)["protocol"], document.content))
        if not differences:
            raise InvalidInput("this is the protocol that is already in force; change something")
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
        entry = _awaiting_answer(transaction.log, name)
        proposed = entry.content()
        if proposed["actor"].casefold() == caller.actor.name.casefold():
            raise NotPermitted("An amendment must be approved by someone other than its proposer.")
        if problem := next(
            check_amendment(trial.protocol, accepted_protocol(proposed["data"]["protocol"]), trial.rules), None
        ):
            raise Refused(f"The trial has moved on since this was proposed: {problem}. Ask for a new proposal.")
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


@open_to(_READERS, to="read amendments")
def list_amendments(service: Service, caller: Caller) -> Page[AmendmentRecord]:
    with service.reading(caller.trial) as log:
        return Page(items=[_record(log, entry) for entry in _proposals(log)], next=None)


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
    altered = (f"{it.field}: {json.dumps(it.old)} becomes {json.dumps(it.new)}" for it in amendment.preview.changes)
    return {
        "Amendment": f"{amendment.id}, proposed by {amendment.proposed_by}",
        "Their reason": amendment.reason,
        "Changes": "\n".join(altered),
        "Reason": answer.reason,
    }


def _proposals(log: Log) -> list[Sealed]:
    return log.read(col(Entry.kind) == "amendment_proposed")


def _awaiting_answer(log: Log, name: str) -> Sealed:
    entry = log.find("amendment_proposed", [name]).get(name)
    if entry is None:
        raise NotFound("This trial has no such amendment.")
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
