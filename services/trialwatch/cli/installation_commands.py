"""The commands that examine an installation. Each imports its work when it runs, so that `--help` stays quick."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from trialwatch.cli.options import DataDir

app = typer.Typer()


@app.command()
def doctor(
    data_dir: DataDir = None,
    email: Annotated[str | None, Option(metavar="ADDRESS", help="Send a test alert to this address.")] = None,
    webhook: Annotated[str | None, Option(metavar="URL", help="Send a test alert to this webhook.")] = None,
    wait: Annotated[int, Option(min=1, max=3600, metavar="SECONDS", help="How long workers have to answer.")] = 10,
) -> None:
    """Check the settings and what they name, and send a test alert.

    Run it as the service's user, with the service's settings. It changes nothing. Exits 1 if something is broken.
    """
    from trialwatch.cli.doctor.run import examine

    raise typer.Exit(examine(data_dir, email, webhook, wait))


@app.command()
def qualify(out: Annotated[Path, Option(metavar="FOLDER", help="Where to write the report.")] = Path()) -> None:
    """Run the built-in reference cases, and write a dated report.

    It uses none of your settings or data. Exits 1 if a case fails.
    """
    from trialwatch.cli.qualify.run import qualify

    raise typer.Exit(qualify(out))
