"""An entry of the log as one row of a readable copy."""

from dataclasses import dataclass
from typing import Any

from trialwatch.ledger.entries import Sealed, timestamp
from trialwatch.reports.trail_wording import describe, kind_name, particulars
from trialwatch.reports.wording import words


@dataclass(slots=True)
class Row:
    seq: int
    recorded_at: str  # UTC
    hash: str
    summary: str
    kind: str = ""
    actor: str = ""
    role: str = ""
    participant: str = ""
    reason: str = ""
    signature: str = ""
    details: str = ""  # every value in the entry


def row_of(entry: Sealed) -> Row:
    moment, content = timestamp(entry.recorded_at), entry.content()
    if not content:
        return Row(entry.seq, moment, entry.hash.hex(), "The content of this entry is not in this copy.")
    data, summary = content["data"], describe(content)
    if entry.payload is None:
        summary += " Its free text was erased under a signed order."
    return Row(
        entry.seq,
        moment,
        entry.hash.hex(),
        summary,
        kind=kind_name(content["kind"]),
        actor=content["actor"],
        role=words(content["role"]),
        participant=data.get("participant") or "",
        reason=content["reason"] or "",
        signature=_signature(data, moment) if content["kind"] == "signature" else "",
        details=_details(data),
    )


def _signature(data: dict[str, Any], moment: str) -> str:
    """The printed name, the time and the meaning, as 21 CFR 11.50 asks."""
    when = f"on {moment[:10]} at {moment[11:19]} UTC"
    return f"Entry {data['entry']} was signed by {data['name']} {when}. Meaning: {data['meaning']}"


def _details(data: dict[str, Any]) -> str:
    if "text" in data and "protocol" in data:  # the file says the same as its parsed form, and keeps its comments
        data = {key: value for key, value in data.items() if key != "protocol"}
    return " | ".join([f"{label}: {value}" for label, value in particulars(data)])
