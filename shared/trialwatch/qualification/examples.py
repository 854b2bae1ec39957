"""The cases that come with each example protocol, as `trialwatch check` plays them."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import takewhile
from typing import Any

from trialwatch import protocol_checks
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.examples import example_cases, example_names, example_text
from trialwatch.protocol.model import Protocol
from trialwatch.protocol_checks.cases import NOTHING
from trialwatch.protocol_checks.playing import play
from trialwatch.qualification.cases import Values
from trialwatch.rules import ReferenceCase


def cases_of_examples() -> Iterator[ReferenceCase]:
    for example in example_names():
        protocol, text = load_protocol(example_text(example)), example_cases(example) or ""
        preface = " ".join(line.lstrip("# ") for line in takewhile(lambda it: it.startswith("#"), text.splitlines()))
        source = f"The cases of the example {example}, whose verdicts are read from its rules as written. {preface}"
        for case in protocol_checks.load_cases(text, protocol):
            facts = case.expected.model_dump(exclude_none=True)
            expected = {key: sorted(set(it)) if isinstance(it, list) else it for key, it in facts.items()}
            name = f"{example}, {protocol.rules[case.rule].kind}: {case.name}"
            yield ReferenceCase(
                name, source, expected | _by_path(case.values), partial(_run, case, protocol), case.tolerance
            )


def _run(case: protocol_checks.Case, protocol: Protocol) -> Values:
    played = play(case, protocol)
    if played.errors:
        raise RuntimeError(" ".join(played.errors))
    found = _by_path(played.values) | played.facts
    if case.expected.verdict == NOTHING and not played.shortfall:
        found["verdict"] = ", ".join(alert.verdict for alert in played.alerts) or NOTHING
    return found


def _by_path(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested values under dotted paths, in which an attached analysis goes by its name."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, list) and value and all(isinstance(it, dict) and "name" in it for it in value):
            value = {it["name"]: it for it in value}
        flat |= _by_path(value, f"{prefix}{key}.") if isinstance(value, dict) and value else {f"{prefix}{key}": value}
    return flat
