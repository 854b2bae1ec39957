"""Turns a protocol file into a checked `Protocol`, or says on which lines it is wrong."""

from functools import lru_cache
from typing import Any

from pydantic import ValidationError

from trialwatch.protocol import limits
from trialwatch.protocol.documents import Document, decode, parse_document
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput, TooLarge, problems_in
from trialwatch.rules.registry import KINDS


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
        problems = list(protocol.check())
    except ValidationError as error:
        problems = problems_in(error)
    if problems:
        located = [problem.on_line(document.line_of(problem.path)) for problem in problems]
        raise InvalidInput(sorted(located, key=lambda problem: problem.line or 0))
    return protocol


def accepted_protocol(content: dict[str, Any]) -> Protocol:
    """Reopen a protocol that is already in a log. Checks added since it was accepted must not lock it out."""
    return Protocol.model_validate(content, context={"kinds": {name: it.settings for name, it in KINDS.items()}})


@lru_cache(maxsize=8)
def protocol_as_written(text: str) -> Protocol:
    """From its text, because canonical JSON forgets the order of the analyses and their subgroups."""
    return accepted_protocol(parse_document(text).content)
