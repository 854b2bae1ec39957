"""A request that posts our own events, plain or as CloudEvents."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from trialwatch.edc import cloudevents
from trialwatch.edc.cloudevents import CloudEvent
from trialwatch.operations.core.access import Caller, open_to
from trialwatch.operations.core.errors import Clash
from trialwatch.operations.core.service import Service
from trialwatch.operations.ingest import intake
from trialwatch.operations.ingest.seen_messages import Id, digest_of, recall, remember
from trialwatch.protocol import limits
from trialwatch.protocol.documents import decode, parse_json
from trialwatch.protocol.events import parse_events
from trialwatch.protocol.problems import InvalidInput, Problem, clipped, refuse_if_any


@dataclass(slots=True)
class _Sent:
    source: str
    id: str
    content: Any  # an event, or from a CloudEvent that came alone, perhaps a list of them
    lent_id: bool  # the data have no id of their own

    @property
    def events(self) -> list[dict[str, Any]]:
        listed = self.content if isinstance(self.content, list) else [self.content]
        return [event for event in listed if isinstance(event, dict)]


@open_to({"edc", "site", "data_manager"}, to="post events")
def check_may_post(service: Service, caller: Caller) -> None:
    """Nothing but the permission, for what must be worked out before `post_events` is called."""


def post_request(service: Service, caller: Caller, headers: Mapping[str, str], body: bytes) -> intake.Receipt:
    """Plain events or CloudEvents, stored whole or not at all."""
    mode = cloudevents.mode_of(headers)
    if mode is None:
        return intake.post_events(service, caller, _json(body))
    check_may_post(service, caller)
    try:
        sent = _unwrap(mode, headers, body)
    except InvalidInput as error:
        # Events that are sound in themselves have always been taken, whatever their headers said.
        try:
            parse_events(content := _json(body), caller.protocol)
        except InvalidInput:
            raise error from None
        return intake.post_events(service, caller, content)
    digests = _identify(service, caller.trial, sent)
    receipt = intake.post_events(service, caller, [it.content for it in sent] if mode == "batch" else sent[0].content)
    # After the events, so that a refused request uses up no id. If this is lost, a retry finds them by their own ids.
    with service.writing(caller.trial) as transaction:
        remember(transaction.log, digests)
    return receipt


def _json(body: bytes) -> object:
    return parse_json(decode(body))


def _unwrap(mode: cloudevents.Mode, headers: Mapping[str, str], body: bytes) -> list[_Sent]:
    if mode == "binary":
        return [_sent(cloudevents.from_binary(headers, body))]
    if mode == "structured":
        return [_sent(cloudevents.from_structured(_json(body)))]
    items, sent, problems = cloudevents.items_of(_json(body)), [], list[Problem]()
    cloudevents.refuse_over(limits.EVENTS_PER_REQUEST, items)
    for index, item in enumerate(items):
        try:
            sent.append(_sent(cloudevents.from_structured(item)))
        except InvalidInput as error:
            problems += [problem.under(index) for problem in error.problems[:20]]
    refuse_if_any(problems)
    return sent


def _sent(event: CloudEvent) -> _Sent:
    data = {} if event.data is None else event.json()
    if not isinstance(data, dict):
        return _Sent(*event.identity, data, lent_id=False)
    return _Sent(*event.identity, event.completing(data), lent_id="id" not in data)


def _identify(service: Service, trial: str, sent: list[_Sent]) -> dict[Id, bytes]:
    """Give the events their ids in this trial, refuse a CloudEvent that named others before, and say what to remember.

    Ids are unique only within a source. The first source to lend an id keeps it; another's becomes `ID@SOURCE`.
    """
    named = {name for it in sent for name in (it.id, *_corrected(it))}
    wanted: list[Id] = [("lender", name) for name in named]
    wanted += [
        (kind, it.source, name) for it in sent for name in (it.id, *_corrected(it)) for kind in ("event", "shared")
    ]
    with service.reading(trial) as log:
        known = recall(log, wanted)
    clashes = []
    for index, it in enumerate(sent):
        ours = digest_of(it.source)
        if it.lent_id and known.setdefault(("lender", it.id), ours) != ours:
            known["shared", it.source, it.id] = ours
            it.content["id"] = _qualified(it.id, it.source)
        for event in it.events:
            if isinstance(target := event.get("corrects"), str) and ("shared", it.source, target) in known:
                event["corrects"] = _qualified(target, it.source)
        # Intake compares the content of events that have the same id, so the ids are all that need comparing here.
        digest = digest_of([event.get("id") for event in it.events])
        if known.setdefault(("event", it.source, it.id), digest) != digest:
            clashes.append(Problem((index, "id"), f"{clipped(it.id)} has come from this source with other content"))
    if clashes:
        raise Clash("Nothing was stored, because a CloudEvent's source and id have come with other content.", clashes)
    return known


def _corrected(sent: _Sent) -> list[str]:
    return [event["corrects"] for event in sent.events if isinstance(event.get("corrects"), str)]


def _qualified(name: str, source: str) -> str:
    plain = f"{name}@{source}"
    return (
        plain if len(plain) <= 200 and plain.isprintable() else f"{name[:160]}@{digest_of([name, source]).hex()[:32]}"
    )
