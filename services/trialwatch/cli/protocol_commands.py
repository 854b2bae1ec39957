"""The commands for writing a protocol. Each imports its work when it runs, so that `--help` stays quick."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

ProtocolName = Annotated[str, Argument(metavar="PROTOCOL", help="A YAML or JSON file, or the name of an example.")]


def init(
    name: Annotated[str, Argument(help="An example, such as rapid-save, nsclc, escape, select2 or focas.")],
    file: Annotated[Path | None, Argument(help="Where to write it.  [default: NAME.yaml]")] = None,
) -> None:
    """Copy an example protocol to start from, with its cases and scenarios."""
    from trialwatch.cli.starting import copy_example

    copy_example(name, file)


def schema() -> None:
    """Print the protocol file's JSON Schema."""
    from trialwatch.cli.starting import schema_text

    print(schema_text())


def check(
    protocol: ProtocolName,
    cases: Annotated[
        Path | None, Option(metavar="FILE", help="The cases to run.  [default: NAME.cases.yaml, beside the protocol]")
    ] = None,
    after: Annotated[
        str | None, Option(metavar="COHORTS", help="List the dose pathways after these, such as '3NNTTE 2EEENN'.")
    ] = None,
) -> None:
    """Validate a protocol, print its decision tables, and run its cases.

    Warns of a rule that can never fire. Exits 1 if a case fails.
    """
    from trialwatch.cli.checking import check_protocol

    raise typer.Exit(check_protocol(protocol, cases, after))
