"""The commands that examine an installation. Each imports its work when it runs, so that `--help` stays quick."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

app = typer.Typer()


@app.command()
def qualify(out: Annotated[Path, Option(metavar="FOLDER", help="Where to write the report.")] = Path()) -> None:
    """Run the built-in reference cases, and write a dated report.

    It uses none of your settings or data. Exits 1 if a case fails.
    """
    from trialwatch.cli.qualify.run import qualify

    raise typer.Exit(qualify(out))
