"""Print a draft of the `sources` section that maps a file to a protocol."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from trialwatch.cli.files import at_most, protocol_at
from trialwatch.cli.options import Encoding, ProtocolName
from trialwatch.cli.output import blaming, complain
from trialwatch.edc.drafting import draft_source
from trialwatch.protocol import limits


def command(
    protocol: ProtocolName,
    file: Annotated[Path, Argument(help="A REDCap data dictionary, a table, ODM or SDTM.")],
    name: Annotated[str | None, Option(help="What to call the source.  [default: its format]")] = None,
    encoding: Encoding = None,
    sheet: Annotated[str | None, Option(help="The workbook's sheet. By default, the first with a header.")] = None,
) -> None:
    target = protocol_at(protocol)
    with blaming(file):
        drafted = draft_source(at_most(file, limits.FILE_BYTES), target, name=name, encoding=encoding, sheet=sheet)
    # Only YAML goes to standard output, so that it can be appended to the protocol.
    sys.stdout.buffer.write(drafted.text.encode())  # a protocol is UTF-8, whatever the terminal is
    sys.stdout.flush()
    for note in drafted.notes:
        complain(f"{file}: {note}")
    if "sources" in target.model_fields_set:
        complain("The protocol has `sources` already; put this at the end of that section.")
    complain(f"Guesses to check: {drafted.guesses}. Left to do: {drafted.to_do}.")
