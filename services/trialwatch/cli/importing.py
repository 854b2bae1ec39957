"""`trialwatch import`."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path

from trialwatch.cli.client import Client, trial_path, url_and_token
from trialwatch.cli.files import ReadOptions, events_at
from trialwatch.cli.output import Failed, complain, say
from trialwatch.conduct.loading import accepted_protocol
from trialwatch.protocol import limits
from trialwatch.protocol.events import Event, as_json
from trialwatch.protocol.problems import InvalidInput

_BATCH = 2000


def import_file(trial: str, path: Path, options: ReadOptions) -> None:
    url, token = url_and_token()
    route = trial_path(trial)
    with Client(url) as client:
        events = events_at(path, accepted_protocol(client.json("GET", route, token)["protocol"]), options)
        accepted = duplicates = sequence = 0
        for body in _batches(events):
            try:
                receipt = client.json("POST", f"{route}/events", token, content=body, repeatable=True)
            except (InvalidInput, Failed):
                complain(f"stopped after {accepted + duplicates:,} of {len(events):,} events; importing again is safe")
                raise
            accepted, duplicates = accepted + receipt["accepted"], duplicates + receipt["duplicates"]
            sequence = receipt["sequence"]
            _show_progress(accepted + duplicates, len(events))
        say(f"{accepted:,} events stored; {duplicates:,} were there already.")
        _await_evaluation(client, route, token, sequence)


def _batches(events: list[Event]) -> Iterator[bytes]:
    batch, size = list[bytes](), 0
    for event in events:
        encoded = json.dumps(as_json(event)).encode()
        if len(batch) == _BATCH or (batch and size + len(encoded) > limits.REQUEST_BYTES // 2):
            yield b"[%b]" % b",".join(batch)
            batch, size = [], 0
        batch.append(encoded)
        size += len(encoded)
    if batch:
        yield b"[%b]" % b",".join(batch)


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
