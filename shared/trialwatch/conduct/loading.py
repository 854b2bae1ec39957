"""Turns a protocol file into a checked `Protocol`, or says on which lines it is wrong."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from pydantic import ValidationError

from trialwatch.conduct.plugins import builds_in, logged_settings
from trialwatch.protocol import limits
from trialwatch.protocol.analyses import KINDS as ANALYSES
from trialwatch.protocol.cross_checks import check_protocol
from trialwatch.protocol.documents import Document, decode, parse_document
from trialwatch.protocol.fields import type_of_kind
from trialwatch.protocol.model import Protocol, RuleSettings
from trialwatch.protocol.problems import InvalidInput, TooLarge, problems_in
from trialwatch.rules.endings import check_ends
from trialwatch.rules.registry import KINDS, KindUnavailable

_LISTED = {"rules", "endpoints", "baseline", "populations", "reports", "analyses"}


def protocol_text(content: bytes) -> str:
    if len(content) > limits.PROTOCOL_BYTES:
        raise TooLarge("the protocol", limits.PROTOCOL_BYTES, "shorten it")
    return decode(content, fallback="cp1252")


def load_protocol(source: str | bytes | dict[str, Any]) -> Protocol:
    """Read a protocol from YAML or JSON text, or from plain data. Raises `InvalidInput`."""
    if isinstance(source, dict):
        document = Document(source)
    else:
        document = parse_document(protocol_text(source) if isinstance(source, bytes) else source)
    if not isinstance(document.content, dict):
        raise InvalidInput("a protocol is a mapping with the keys id, title, arms or doses, endpoints and rules")
    try:
        protocol = accepted_protocol(document.content)
        problems = list(check_protocol(protocol))
        for name, rule in protocol.rules.items():
            problems += (it.under("rules", name, "ends") for it in check_ends(rule.ends, rule, protocol))
    except ValidationError as error:
        problems = problems_in(error)
    if problems:
        located = [problem.on_line(document.line_of(problem.path)) for problem in problems]
        raise InvalidInput(sorted(located, key=lambda problem: problem.line or 0))
    return protocol


def accepted_protocol(content: dict[str, Any]) -> Protocol:
    """Read a protocol without the checks between its sections, under the kinds of rule that are installed."""
    return Protocol.model_validate(content, context={"settings_of": _installed_settings, "analyses": ANALYSES})


def logged_protocol(entry: Mapping[str, Any]) -> Protocol:
    """Reopen the protocol in a log's entry. Checks added since it was accepted must not lock it out."""
    settings_of = partial(logged_settings, builds_in(entry))
    return Protocol.model_validate(in_written_order(entry), context={"settings_of": settings_of, "analyses": ANALYSES})


def in_written_order(entry: Mapping[str, Any]) -> dict[str, Any]:
    """The log's canonical JSON sorts every key, so the order in which people read things comes from the text."""
    content = dict(entry["protocol"])
    with suppress(InvalidInput):  # text that this release would refuse loses only its order
        written = parse_document(entry["text"]).content
        for section in content.keys() & _LISTED:
            content[section] = _ordered(content[section], written.get(section), deep=section == "analyses")
    return content


def _ordered(content: Any, like: Any, *, deep: bool) -> Any:
    if deep and isinstance(content, list) and isinstance(like, list) and len(content) == len(like):
        return [_ordered(item, its_like, deep=True) for item, its_like in zip(content, like, strict=True)]
    if not (isinstance(content, dict) and isinstance(like, dict) and content.keys() == like.keys()):
        return content
    return {key: _ordered(content[key], like[key], deep=True) if deep else content[key] for key in like}


def _installed_settings(content: Any) -> RuleSettings:
    try:
        kind = type_of_kind(content, KINDS, "rule")
    except KindUnavailable as error:
        raise ValueError(str(error)) from None
    except ValueError as error:
        raise ValueError(f"{error} (a plug-in's kinds are known once its package is installed)") from None
    return kind.settings.model_validate(content)
