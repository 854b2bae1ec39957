"""The commands for writing a protocol."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from trialwatch.cli.options import Encoding, ProtocolName

app = typer.Typer()


@app.command()
def init(
    name: Annotated[str, Argument(help="An example, such as rapid-save, nsclc, escape, select2 or focas.")],
    file: Annotated[Path | None, Argument(help="Where to write it.  [default: NAME.yaml]")] = None,
) -> None:
    """Copy an example protocol to start from, with its cases and scenarios."""
    from trialwatch.cli.starting import copy_example

    copy_example(name, file)


@app.command()
def schema() -> None:
    """Print the protocol file's JSON Schema."""
    from trialwatch.cli.starting import schema_text

    print(schema_text())


@app.command()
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


@app.command()
def draft(
    protocol: ProtocolName,
    file: Annotated[Path, Argument(help="A REDCap data dictionary, a table, ODM or SDTM.")],
    name: Annotated[str | None, Option(help="What to call the source.  [default: its format]")] = None,
    encoding: Encoding = None,
    sheet: Annotated[str | None, Option(help="The workbook's sheet. By default, the first with a header.")] = None,
) -> None:
    """Print a draft of the `sources` section that maps a file to a protocol."""
    from trialwatch.cli.drafting import draft_mapping

    draft_mapping(protocol, file, name=name, encoding=encoding, sheet=sheet)
