"""Takes in a source's messages: each once, and none lost."""

from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, Field

from trialwatch.conduct.outputs import Notice
from trialwatch.edc.cloudevents import mode_of
from trialwatch.edc.misplaced import unnumbered
from trialwatch.edc.unused import listed
from trialwatch.ledger.entries import Draft
from trialwatch.operations.alerts.raising import raise_alerts
from trialwatch.operations.core.access import Caller, open_to
from trialwatch.operations.core.errors import Refused
from trialwatch.operations.core.service import Service, Transaction
from trialwatch.operations.ingest.feeds import quarantine, receive
from trialwatch.operations.ingest.feeds.salvage import not_yet_queued
from trialwatch.operations.ingest.seen_messages import Id, digest_of, recall, remember
from trialwatch.operations.ingest.webhooks.message_items import Item, read_items
from trialwatch.operations.ingest.webhooks.secrets import pushed_source
from trialwatch.protocol.text import one_line

Status = Literal["accepted", "duplicate", "conflict", "quarantined"]
# JSON can escape half a character, which UTF-8 cannot carry back.
Echoed = Annotated[str, AfterValidator(lambda text: text.encode(errors="backslashreplace").decode())]

_REUSED = "Nothing was stored, because this {} has come before with other content. Give each message its own."
_CLOUDEVENT_ID = "CloudEvent's source and id"


class ItemResult(BaseModel):
    id: Echoed | None = Field(description="A CloudEvent's id.")
    status: Status
    batch: str | None = Field(default=None, description="The batch as which it was stored.")
    problems: list[Echoed] = []
    unused: list[Echoed] = Field(default=[], description="The paths that were sent, and are not mapped.")


class MessageReceipt(BaseModel):
    accepted: int
    duplicates: int
    conflicts: int
    quarantined: int
    items: list[ItemResult] = Field(description="One for each CloudEvent of a batch, in order; otherwise one.")


@open_to({"edc"}, to="post messages")
def post_message(
    service: Service, caller: Caller, source: str, headers: Mapping[str, str], body: bytes, message_id: str | None
) -> MessageReceipt:
    items = read_items(headers, body, pushed_source(caller.protocol, source), caller.protocol)
    with service.writing(caller.trial) as transaction:
        digest = digest_of(body)
        earlier = remember(transaction.log, {("message", source, message_id): digest}) if message_id else {}
        if any(before != digest for before in earlier.values()):
            raise Refused(_REUSED.format("message's id"))
        results = [
            _repeat(transaction, source, it) if earlier else _take(transaction, caller, source, it) for it in items
        ]
        if conflicts := sum(result.status == "conflict" for result in results):
            if mode_of(headers) != "batch":
                raise Refused(_REUSED.format(_CLOUDEVENT_ID))
            if not earlier:  # the answer is 202, and few senders read further
                _log_reuse(service, transaction, caller, conflicts)
    count = [result.status for result in results].count
    return MessageReceipt(
        accepted=count("accepted"),
        duplicates=count("duplicate"),
        conflicts=conflicts,
        quarantined=count("quarantined"),
        items=results,
    )


def _log_reuse(service: Service, transaction: Transaction, caller: Caller, conflicts: int) -> None:
    if (repeats := service.refusals.note((caller.trial, caller.actor, "reuse ids"))) is not None:
        attempt = f"reuse the ids of {conflicts} CloudEvents with other content"
        transaction.append([Draft("refusal", caller.actor, {"attempt": attempt, **repeats})])


def _take(transaction: Transaction, caller: Caller, source: str, item: Item) -> ItemResult:
    if earlier := remember(transaction.log, _ids(source, item)):
        return _seen_before(item, earlier)
    name = item.identity[1] if item.identity else None
    batch = receive(transaction, source, item.extract, caller.actor) if item.extract else None
    if item.problems:
        kept = quarantine(transaction, source, item.body, item.problems, caller.actor)
        if item.extract:
            not_yet_queued(transaction.log, kept, item.extract)
    elif item.unused:
        _tell_of_new_paths(transaction, source, item.unused)
    status: Status = "quarantined" if item.problems else "accepted"
    return ItemResult(id=name, status=status, batch=batch, problems=list(map(str, item.problems)), unused=item.unused)


def _tell_of_new_paths(transaction: Transaction, source: str, unused: list[str]) -> None:
    """No sign finds every misplaced value, so a person looks once at each path."""
    paths: dict[Id, str] = {("unused path", source, unnumbered(path)): path for path in reversed(unused)}
    told = remember(transaction.log, dict.fromkeys(paths, b""))
    if new := sorted(path for key, path in paths.items() if key not in told):
        summary = (
            f"Source {source} has begun to send what its mapping does not read: {one_line(listed(new), 2000)}. "
            "These values are not kept. If the trial needs them, amend the mapping and have them sent again."
        )
        raise_alerts(transaction, [Notice("unused_paths", "routine", ("data_manager",), summary, {"source": source})])


def _repeat(transaction: Transaction, source: str, item: Item) -> ItemResult:
    """Part of a message that has come before. What was a conflict then is one still."""
    return _seen_before(item, recall(transaction.log, _ids(source, item)))


def _seen_before(item: Item, earlier: Mapping[Id, bytes]) -> ItemResult:
    name = item.identity[1] if item.identity else None
    if any(digest != item.digest for digest in earlier.values()):
        return ItemResult(id=name, status="conflict", problems=[_REUSED.format(_CLOUDEVENT_ID)])
    return ItemResult(id=name, status="duplicate")


def _ids(source: str, item: Item) -> dict[Id, bytes]:
    return {("mapped cloudevent", source, *item.identity): item.digest} if item.identity else {}
