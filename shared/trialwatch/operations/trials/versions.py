"""Each version of the protocol as it was written, and the decision tables that follow from it."""

import json
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache

from trialwatch.conduct.loading import accepted_protocol
from trialwatch.conduct.plugins import builds_used_by
from trialwatch.conduct.trial import Trial
from trialwatch.operations.core.access import Caller, open_to
from trialwatch.operations.core.service import Service
from trialwatch.protocol.documents import parse_document
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.roles import ROLES, UNBLINDED
from trialwatch.protocol.withholding import withheld_text
from trialwatch.rules.judgement import Table, for_the_blinded
from trialwatch.rules.registry import KindUnavailable


@dataclass(frozen=True, slots=True)
class Version:
    number: int
    since: datetime
    amendment: str | None
    text: str  # as this reader may see it
    protocol: Protocol
    logged_text: str = field(repr=False)


@open_to({*ROLES, "admin"}, to="read the protocol")
def list_versions(service: Service, caller: Caller) -> list[Version]:
    """The last is in force."""
    with service.reading(caller.trial) as log:
        logged = [(entry, entry.content()["data"]) for entry in log.of_kind("protocol")]
        return [
            Version(
                it["version"],
                entry.recorded_at,
                it.get("amendment"),
                readable_by(caller, it["text"]),
                service.protocol(log, entry.seq),
                it["text"],
            )
            for entry, it in logged
        ]


def fit_for(caller: Caller, text: str) -> str:
    return text if caller.role in UNBLINDED or not caller.protocol.is_double_blind else withheld_text(text)


def readable_by(caller: Caller, text: str) -> str:
    """A protocol that a program sent as one line of JSON is laid out. Any other is left as it was written."""
    text = fit_for(caller, text)
    if "\n" in text.strip() or not text.rstrip().endswith("}"):
        return text
    return json.dumps(parse_document(text).content, indent=2, ensure_ascii=False)


def decision_tables(version: Version, caller: Caller) -> dict[str, list[Table]]:
    """By rule. They come from the text alone, so they hold no result."""
    try:
        builds_used_by(version.protocol)
    except KindUnavailable as error:
        return {name: [Table(f"The decision tables cannot be shown. {error}")] for name in version.protocol.rules}
    tables = _tables_in(version.logged_text)
    return tables if caller.role in UNBLINDED else {name: for_the_blinded(it) for name, it in tables.items()}


@lru_cache(maxsize=32)
def _tables_in(text: str) -> dict[str, list[Table]]:
    rules = Trial(accepted_protocol(parse_document(text).content)).rules
    return {name: rule.tables() for name, rule in rules.items()}
