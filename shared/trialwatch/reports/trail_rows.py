"""An entry of the log as one row of a readable copy."""

from dataclasses import dataclass
from typing import Any

from trialwatch.ledger.entries import Sealed, timestamp
from trialwatch.reports.trail_values import particulars
from trialwatch.reports.trail_wording import describe, kind_name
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
        details=_details(content["kind"], data),
    )


def _signature(data: dict[str, Any], moment: str) -> str:
    """The printed name, the time and the meaning, as 21 CFR 11.50 asks."""
    when = f"on {moment[:10]} at {moment[11:19]} UTC"
    return f"Entry {data['entry']} was signed by {data['name']} {when}. Meaning: {data['meaning']}"


def _details(kind: str, data: dict[str, Any]) -> str:
    """Every value once. A protocol's text says all that its parsed form does, and a stand-in is shown in its place."""
    repeated = {"signature": "statement", "erasure": "stand_in"}.get(kind, "protocol" if "text" in data else None)
    values = particulars({key: value for key, value in data.items() if key != repeated})
    details = " | ".join([f"{label}: {value}" for label, value in values])
    if kind != "signature":
        return details
    shown = (f"{line['label']}: {line['text']}" for line in data["statement"]["lines"])
    return "\n".join(["The signer was shown:", *shown, details])
