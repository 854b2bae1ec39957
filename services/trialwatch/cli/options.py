"""The arguments and options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option


class DecimalMark(StrEnum):
    POINT = "."
    COMMA = ","


ProtocolName = Annotated[str, Argument(metavar="PROTOCOL", help="A YAML or JSON file, or the name of an example.")]
Scenarios = Annotated[
    Path | None,
    Argument(help="The true rates and effects to assume.  [default: NAME.scenarios.yaml, beside the protocol]"),
]
Source = Annotated[str | None, Option(help="The entry of `sources` to use. By default, the one that fits.")]
Encoding = Annotated[str | None, Option(help="The file's encoding, such as cp1250.")]
DatePattern = Annotated[
    str | None, Option(metavar="PATTERN", help="How dates are written, such as %d/%m/%Y, or sas for its day numbers.")
]
Decimal = Annotated[DecimalMark | None, Option(help="The decimal mark.")]
AsOf = Annotated[str | None, Option(metavar="TIME", help="Stop at this time. A date means its end, in UTC.")]
Close = Annotated[bool, Option("--close", help="Close enrolment, and do the final analysis with those enrolled.")]
CodeListFile = Annotated[
    Path | None, Option("--code-list", metavar="FILE", help="For blind data: each participant's arm, or each code's.")
]
DataDir = Annotated[Path | None, Option(help="For SQLite, the signing key and mail.  [default: trialwatch-data]")]
AsJson = Annotated[bool, Option("--json", help="Print the results as JSON.")]
Jobs = Annotated[int, Option(min=1, max=256, help="How many cores to use.")]
Host = Annotated[str, Option(help="The address to listen on.")]
Port = Annotated[int, Option(min=0, max=65535, help="0 takes any free port.")]
AdminEmail = Annotated[str, Argument(metavar="EMAIL", help="The admin's e-mail address.")]


def valid_text(argument: str) -> str:
    """A shell can pass bytes that are not text."""
    return argument.encode(errors="replace").decode()
