"""Run files through the rules, with no server."""

import json
from collections import Counter
from pathlib import Path
from typing import Annotated

from typer import Argument

from trialwatch.cli.files import ReadOptions, protocol_at
from trialwatch.cli.options import (
    AsJson,
    AsOf,
    Close,
    CodeListFile,
    DatePattern,
    Decimal,
    Encoding,
    ProtocolName,
    Source,
)
from trialwatch.cli.output import Failed, say, say_decision
from trialwatch.cli.replaying import Replaying
from trialwatch.conduct.outputs import Finding
from trialwatch.conduct.replay import Replay

_HIDING_A_CASE = ("cannot_judge", "contradicted")


def command(
    protocol: ProtocolName,
    files: Annotated[list[Path], Argument(help="Data files, each added to those before it; or one exported log.")],
    as_of: AsOf = None,
    as_json: AsJson = False,
    close: Close = False,
    code_list: CodeListFile = None,
    source: Source = None,
    encoding: Encoding = None,
    dates: DatePattern = None,
    decimal: Decimal = None,
) -> None:
    options = ReadOptions(source, encoding, dates, decimal)
    result = Replaying(files, options, as_of, close, code_list=code_list).fold(protocol_at(protocol))
    if as_json:
        decisions = [decision.model_dump(mode="json") for decision in result.decisions]
        status = result.status.model_dump(mode="json")
        print(json.dumps({"decisions": decisions, "status": status, "queries": _open_queries(result)}, indent=1))
    else:
        _describe(result)
    if failures := [rule.error for rule in result.status.rules.values() if rule.error]:
        raise Failed("\n".join(failures))


def _open_queries(result: Replay) -> list[dict[str, object]]:
    """Those that may hide a case come first."""
    found = [(it.id, query) for it in result.trial.roster.everyone() for query in it.queries]
    found.sort(key=lambda it: (it[1].kind not in _HIDING_A_CASE, it[0]))
    return [{"participant": name, "kind": it.kind, "message": it.message, "events": it.events} for name, it in found]


def _describe(result: Replay) -> None:
    status = result.status
    for decision in result.decisions:
        say_decision(decision)
    say("" if result.decisions else "No interim analysis has been done.")
    say(f"{status.evaluated_through:,} events, {status.enrolled:,} participants. Enrolment: {status.enrolment}.")
    for name, rule in status.rules.items():
        coming = f" (next analysis at {rule.next_look_at})" if rule.next_look_at else ""
        say(f"{name} on the current data{coming}: {rule.reason}")
        if rule.in_force:
            say(rule.in_force.sentence)
    for warning in status.warnings:
        say(f"Warning: {warning}")
    if status.queries:
        say(f"Open data queries: {', '.join(f'{count:,} {kind}' for kind, count in status.queries.items())}.")
    for query in (it for it in _open_queries(result) if it["kind"] in _HIDING_A_CASE):
        say("{kind}, {participant}: {message}".format(**query), indent=2)
    shown = Counter[str]()
    for finding in result.outputs:
        if isinstance(finding, Finding) and finding.participant and shown[finding.kind] < 5:
            shown[finding.kind] += 1
            say(f"{finding.kind}, {finding.participant}: {finding.message}", indent=2)
