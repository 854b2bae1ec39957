"""The fields of JSON that is not REDCap's, by the dotted paths that a mapping gives them."""

from collections.abc import Iterator

from trialwatch.edc import cloudevents
from trialwatch.edc.drafting.offers import Offer, Survey
from trialwatch.edc.event_files import json_items
from trialwatch.edc.messages import parse_message
from trialwatch.protocol.problems import InvalidInput
from trialwatch.protocol.sources import Source


def survey_of_messages(text: str) -> Survey:
    items = (item for _, _, item in json_items(text, lambda part: parse_message(part.encode(), Source())))
    messages = [it for item in items for it in cloudevents.as_messages(item) if isinstance(it, dict)]
    lists = {path for message in messages for path, value in _fields(message) if _holds_rows(value)}
    records = lists.pop() if len(lists) == 1 else None
    offers: dict[str, Offer] = {}
    for message in messages:
        fields = dict(_fields(message))
        rows = fields.get(records or "")
        within = (pair for row in (rows if isinstance(rows, list) else ()) for pair in _fields(row))
        for path, value in (*fields.items(), *within):
            if not isinstance(value, list):
                offer = offers.get(path) or offers.setdefault(path, Offer(path))
                offer.see(["" if value is None else str(value).strip()])
    if len(offers) < 2:
        raise InvalidInput("this JSON has no objects with several fields; give some of the records that are to be read")
    notes = [f"Lists that were passed over: {', '.join(sorted(lists))}. Name one as `records`."] if lists else []
    return Survey("json", list(offers.values()), notes=notes, records=records)


def _fields(content: object, within: str = "") -> Iterator[tuple[str, object]]:
    for name, value in content.items() if isinstance(content, dict) else ():
        if isinstance(value, dict):
            yield from _fields(value, f"{within}{name}.")
        else:
            yield within + name, value


def _holds_rows(value: object) -> bool:
    return isinstance(value, list) and any(isinstance(it, dict) for it in value)
