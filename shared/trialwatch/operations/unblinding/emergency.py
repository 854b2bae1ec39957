"""A site breaks one participant's blind. It needs only the log: no worker, queue, rule or saved state."""

from dataclasses import dataclass

from pydantic import Field
from sqlalchemy import select
from sqlmodel import col

from trialwatch.conduct.key import plain
from trialwatch.conduct.outputs import Notice
from trialwatch.ledger.entries import Draft
from trialwatch.ledger.log import ENTRIES, Log
from trialwatch.operations.alerts.raising import raise_alerts
from trialwatch.operations.core.access import Caller, open_to
from trialwatch.operations.core.errors import NotPermitted, Refused
from trialwatch.operations.core.ids import new_id
from trialwatch.operations.core.logged_kits import kit_in_log
from trialwatch.operations.core.service import Service
from trialwatch.operations.unblinding.findings import Finding, Unblinded, whom_to_call
from trialwatch.operations.unblinding.records import EMERGENCY, blind_broken, require_double_blind
from trialwatch.protocol.fields import Label, Model, Prose
from trialwatch.protocol.roles import Role
from trialwatch.storage.tables import Entry, Evaluation, Head, key_of

_CAN_HELP: tuple[Role, ...] = ("statistician", "pharmacist", "safety_monitor", "dsmb")
_FAR_BEHIND = 2000  # entries; a site's desk would take some seconds to catch up with more


class UnblindingRequest(Model):
    participant: Label
    reason: Prose = Field(description="It is logged. Those who stay blind are not shown it.")


@dataclass(frozen=True, slots=True)
class Candidate:
    participant: str
    codes: tuple[str, ...] = ()


@open_to({"site"}, to="unblind a participant")
def unblind(service: Service, caller: Caller, content: object) -> Unblinded:
    require_double_blind(caller)
    request = UnblindingRequest.parse(content)
    name = request.participant
    with service.reading(caller.trial) as log:
        finding, call = Finding(log, name), whom_to_call(log)
    if caller.site not in finding.sites:
        raise NotPermitted(
            f"Site {caller.site} has no participant {name} on record. Check the id. If it is right: {call}"
        )
    answer, who = finding.answer(), f"{caller.actor.name} at site {caller.site}"
    shown = answer.model_dump(exclude_none=True) if answer else {"participant": name}
    with service.writing(caller.trial) as transaction:  # if this cannot be logged, it must not happen
        data = shown | {"id": new_id("unblinding"), "site": caller.site}
        transaction.append([Draft(EMERGENCY, caller.actor, data, request.reason, None, name)])
        if answer:
            raise_alerts(transaction, blind_broken(f"{who} has unblinded {name} in an emergency.", "urgent", name))
        else:
            summary = f"{who} needs {name}'s arm in an emergency, and it is not known here. Call them now."
            raise_alerts(transaction, [Notice("code_break_failed", "urgent", _CAN_HELP, summary, participant=name)])
    if answer is None:
        raise Refused(f"The arm of {name} is not known here. {call}")
    return answer


@open_to({"site"}, to="unblind a participant")
def list_candidates(service: Service, caller: Caller) -> list[Candidate]:
    """Those whom the site has allocated or enrolled, in order of their ids."""
    require_double_blind(caller)
    with service.reading(caller.trial) as log:
        return _candidates(log, caller)


@open_to({"site"}, to="unblind a participant")
def identify(service: Service, caller: Caller, typed: str) -> list[Candidate]:
    """The site's participants with this id or code. No code list is read, as nothing is logged yet."""
    require_double_blind(caller)
    with service.reading(caller.trial) as log:
        everyone, holders = _candidates(log, caller), set[str]()
        if kit := kit_in_log(log, typed):
            given = log.read(col(Entry.kind) == "dispensing", log.mentions(kit.number))
            holders = {data["participant"] for it in given if (data := it.content()["data"])["kit"] == kit.number}
    exact = [it for it in everyone if it.participant == typed]
    names = {it.participant: map(plain, (it.participant, *it.codes)) for it in everyone}
    return exact + [
        it
        for it in everyone
        if it not in exact and (plain(typed) in names[it.participant] or it.participant in holders)
    ]


def is_far_behind(service: Service, caller: Caller) -> bool:
    with service.database.reading() as session:
        folded = session.get_one(Evaluation, caller.trial).cursor
        return session.get_one(Head, caller.trial).last_input_seq - folded > _FAR_BEHIND


def _candidates(log: Log, caller: Caller) -> list[Candidate]:
    # With the trial as a condition, the database would read all its entries, and not just those that name a site.
    in_trial = col(Entry.participant_key).startswith(key_of(log.trial, ""), autoescape=True)
    query = select(*ENTRIES.selected_columns).where(
        in_trial, col(Entry.site).is_not(None), col(Entry.site) == caller.site
    )
    codes, allocated = dict[str, dict[str, None]](), set[str]()
    for entry in log.fetch(query.order_by(col(Entry.participant_key), col(Entry.seq))):
        content = entry.content()
        is_placed = content.get("kind") == "allocation" or content.get("data", {}).get("type") == "enrolment"
        if is_placed and entry.trial == log.trial:  # SQLite's LIKE ignores capitals
            data = content["data"]
            codes.setdefault(data["participant"], {}).update({data["code"]: None} if "code" in data else {})
            allocated |= {data["participant"]} if content["kind"] == "allocation" else set()
    sites = log.sites_of(codes)
    theirs = (name for name in sorted(codes) if name in allocated or sites.get(name) == caller.site)
    return [Candidate(name, tuple(codes[name])) for name in theirs]
