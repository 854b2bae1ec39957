"""`trialwatch replay`."""

import json
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time
from pathlib import Path

from trialwatch.cli.files import ReadOptions, merged_events_at, protocol_at
from trialwatch.cli.output import Failed, blaming, say, say_decision
from trialwatch.conduct.outputs import Finding
from trialwatch.conduct.replay import Replay, replay, replay_log
from trialwatch.ledger.verification import Broken, Export, lines_of, looks_like_export
from trialwatch.operations.recompute import inputs_in
from trialwatch.protocol.fields import parse_instant
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput


def replay_files(
    name: str, paths: Sequence[Path], options: ReadOptions, as_of: str | None, *, close: bool, as_json: bool
) -> None:
    moment, protocol = _moment(as_of) if as_of else None, protocol_at(name)
    if export := next(filter(_is_export, paths), None):
        if len(paths) > 1:
            raise InvalidInput(f"{export}: an exported log is a whole trial; replay it by itself")
        result = _replay_export(protocol, export, moment, close=close)
    else:
        result = replay(protocol, merged_events_at(paths, protocol, options), as_of=moment, close=close)
    if as_json:
        decisions = [decision.model_dump(mode="json") for decision in result.decisions]
        print(json.dumps({"decisions": decisions, "status": result.status.model_dump(mode="json")}, indent=1))
    else:
        _describe(result)
    if failures := [rule.error for rule in result.status.rules.values() if rule.error]:
        raise Failed("\n".join(failures))


def _is_export(path: Path) -> bool:
    with blaming(path):
        return path.is_file() and looks_like_export(path)


def _replay_export(protocol: Protocol, path: Path, as_of: datetime | None, *, close: bool) -> Replay:
    if close:
        raise InvalidInput("--close does not apply to an export, which holds its own actions")
    with blaming(path):
        try:
            return replay_log(protocol, inputs_in(Export(lines_of(path)), protocol), as_of=as_of)
        except Broken as error:
            raise InvalidInput(str(error)) from None


def _moment(text: str) -> datetime:
    try:
        with suppress(ValueError):
            text = datetime.combine(date.fromisoformat(text), time.max, UTC).isoformat()
        return parse_instant(text)
    except ValueError as error:
        raise InvalidInput(f"--as-of: {error}") from None


def _describe(result: Replay) -> None:
    status = result.status
    for decision in result.decisions:
        say_decision(decision.model_dump())
    say("" if result.decisions else "No look has fallen due.")
    say(f"{status.evaluated_through:,} events, {status.enrolled:,} participants. Enrolment: {status.enrolment}.")
    for name, rule in status.rules.items():
        coming = f" (next look at {rule.next_look_at})" if rule.next_look_at else ""
        say(f"{name} as it stands{coming}: {rule.reason}")
    if status.queries:
        say(f"Open queries: {', '.join(f'{count:,} {kind}' for kind, count in status.queries.items())}.")
    shown = Counter[str]()
    for finding in result.outputs:
        if isinstance(finding, Finding) and finding.participant and shown[finding.kind] < 5:
            shown[finding.kind] += 1
            say(f"{finding.kind}, {finding.participant}: {finding.message}", indent=2)
