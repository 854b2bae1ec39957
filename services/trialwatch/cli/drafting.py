"""`trialwatch draft`. Only YAML goes to standard output, so that it can be appended to the protocol."""

import sys
from pathlib import Path

from trialwatch.cli.files import protocol_at
from trialwatch.cli.output import blaming, complain
from trialwatch.edc.drafting import draft_source
from trialwatch.protocol import limits


def draft_mapping(protocol_name: str, path: Path, *, name: str | None, encoding: str | None, sheet: str | None) -> None:
    protocol = protocol_at(protocol_name)
    with blaming(path), path.open("rb") as file:
        drafted = draft_source(file.read(limits.FILE_BYTES + 1), protocol, name=name, encoding=encoding, sheet=sheet)
    sys.stdout.buffer.write(drafted.text.encode())  # a protocol is UTF-8, whatever the terminal is
    sys.stdout.flush()
    for note in drafted.notes:
        complain(f"{path}: {note}")
    if "sources" in protocol.model_fields_set:
        complain("The protocol has `sources` already; put this at the end of that section.")
    complain(f"Guesses to check: {drafted.guesses}. Left to do: {drafted.to_do}.")
