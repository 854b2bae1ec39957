"""The `trialwatch` command, put together from the modules that declare its subcommands.

Each subcommand imports its work only when it runs, so that `--help` stays quick.
"""

import os
import sys
from typing import Annotated

import typer
from typer import Argument, Option

from trialwatch.cli import (
    admin_commands,
    backup_commands,
    data_commands,
    design_commands,
    installation_commands,
    process_commands,
    protocol_commands,
)

app = typer.Typer(
    help="Conducts a clinical trial by its own rules, and keeps the log that proves it.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
# In the order that `--help` lists them, after `demo`.
app.add_typer(protocol_commands.app)
app.add_typer(design_commands.app)
app.add_typer(data_commands.app)
app.add_typer(process_commands.app)
app.add_typer(installation_commands.app)
app.add_typer(backup_commands.app)
app.add_typer(admin_commands.app)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"trialwatch {version('trialwatch')}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def demo(
    name: Annotated[str | None, Argument(help="rapid-save, nsclc, escape, select2 or focas.")] = None,
    keep: Annotated[bool, Option("--keep", help="Leave the service running afterwards.")] = False,
) -> None:
    """Play simulated trials through the real service."""
    from trialwatch.cli.demo.run import run_demo

    run_demo(name, keep=keep)


def main() -> None:
    try:
        app(prog_name="trialwatch")
    except BrokenPipeError:  # as when piped into `head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except Exception as error:
        from trialwatch.cli.output import Failed, complain
        from trialwatch.protocol.problems import InvalidInput

        if not isinstance(error, InvalidInput | Failed):
            raise
        complain(str(error))
        sys.exit(2 if isinstance(error, InvalidInput) else 1)
