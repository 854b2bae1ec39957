"""`trialwatch import`."""

import json
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from trialwatch.cli.client import Client, Conflict, trial_path, url_and_token
from trialwatch.cli.files import ReadOptions, events_at
from trialwatch.cli.output import Failed, complain, say
from trialwatch.conduct.loading import accepted_protocol
from trialwatch.protocol import limits
from trialwatch.protocol.events import Event, as_json
from trialwatch.protocol.problems import InvalidInput, Problem

_BATCH = 2000


def import_file(trial: str, path: Path, options: ReadOptions) -> None:
    url, token = url_and_token()
    route = trial_path(trial)
    with Client(url) as client:
        events = events_at(path, accepted_protocol(client.json("GET", route, token)["protocol"]), options)
        accepted = sent = sequence = 0
        changed: list[str] = []
        for batch in _batches(events):
            try:
                receipt = _post(client, route, token, batch, changed)
            except (InvalidInput, Failed):
                complain(f"stopped after {sent:,} of {len(events):,} events; importing again is safe")
                raise
            accepted, sent, sequence = accepted + receipt["accepted"], sent + len(batch), receipt["sequence"]
            _show_progress(sent, len(events))
        say(f"{accepted:,} events stored; {sent - accepted - len(changed):,} were there already.")
        _await_evaluation(client, route, token, sequence)
    if changed:
        advice = (
            "differs from the event first logged under this id, and was left out; post a correction if there is none"
        )
        raise InvalidInput(Problem((), f"{name} {advice}") for name in changed)


def _post(client: Client, route: str, token: str, batch: dict[str, bytes], changed: list[str]) -> Any:
    """A value that has changed since an earlier import must not keep the file's new facts out."""

    def post(events: Iterable[bytes]) -> Any:
        return client.json("POST", f"{route}/events", token, content=b"[%b]" % b",".join(events), repeatable=True)

    try:
        return post(batch.values())
    except Conflict as conflict:
        fields = {error["field"] for error in conflict.reply.json()["errors"]}
        clashing = {name: None for index, name in enumerate(batch) if f"[{index}].id" in fields}
        changed += clashing
        return post(event for name, event in batch.items() if name not in clashing)


def _batches(events: list[Event]) -> Iterator[dict[str, bytes]]:
    batch, size = dict[str, bytes](), 0
    for event in events:
        encoded = json.dumps(as_json(event)).encode()
        if len(batch) == _BATCH or (batch and size + len(encoded) > limits.REQUEST_BYTES // 2):
            yield batch
            batch, size = {}, 0
        batch[event.id] = encoded
        size += len(encoded)
    if batch:
        yield batch


def _await_evaluation(client: Client, route: str, token: str, sequence: int) -> None:
    reached = None
    while True:
        status = client.json("GET", f"{route}/status", token, params={"wait_for": sequence})
        if status["evaluated_through"] >= sequence:
            say(f"All are evaluated. Enrolment: {status['enrolment']}.")
            return
        if status["evaluated_through"] == reached:
            raise Failed("the events are stored, but nothing is evaluating them; check the workers and Redis")
        reached = status["evaluated_through"]


def _show_progress(done: int, total: int) -> None:
    if sys.stderr.isatty():
        print(f"\r{done:,} of {total:,} events sent", end="\n" if done == total else "", file=sys.stderr, flush=True)
