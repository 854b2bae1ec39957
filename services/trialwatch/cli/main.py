"""The commands and their options. Each imports its work when it runs, so that `--help` stays quick."""

import os
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from trialwatch.cli import design_commands
from trialwatch.cli.protocol_commands import ProtocolName, check, init, schema

app = typer.Typer(
    help="Conducts a clinical trial by its own rules, and keeps the log that proves it.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
app.add_typer(design_commands.app)


class Queue(StrEnum):
    EVALUATE = "evaluate"
    DELIVER = "deliver"
    DUTY = "duty"
    FEED = "feed"
    SIMULATE = "simulate"


class DecimalMark(StrEnum):
    POINT = "."
    COMMA = ","


DataFiles = Annotated[list[Path], Argument(metavar="FILE...", help="Tables, exports, or events, taken in order.")]
Source = Annotated[str | None, Option(help="The entry of `sources` to use. By default, the one that fits.")]
Encoding = Annotated[str | None, Option(help="The file's encoding, such as cp1250.")]
DatePattern = Annotated[str | None, Option(metavar="PATTERN", help="How dates are written, such as %d/%m/%Y.")]
Decimal = Annotated[DecimalMark | None, Option(help="The decimal mark.")]
AsOf = Annotated[str | None, Option(metavar="TIME", help="Stop at this time. A date means its end, in UTC.")]
Close = Annotated[bool, Option("--close", help="Close enrolment at the end, so that a short last look is taken.")]
DataDir = Annotated[Path | None, Option(help="For SQLite, the signing key and mail.  [default: trialwatch-data]")]
Host = Annotated[str, Option(help="The address to listen on.")]
AdminEmail = Annotated[str, Argument(metavar="EMAIL", help="The admin's e-mail address.")]
Port = Annotated[int, Option(min=0, max=65535, help="0 takes any free port.")]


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


# Registered one by one, since `--help` lists an added group last.
for command in (init, schema, check):
    app.command()(command)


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


@app.command()
def replay(
    protocol: ProtocolName,
    files: Annotated[list[Path], Argument(help="Data files, each added to those before it; or one exported log.")],
    as_of: AsOf = None,
    as_json: Annotated[bool, Option("--json", help="Print decisions and status as JSON.")] = False,
    close: Close = False,
    source: Source = None,
    encoding: Encoding = None,
    dates: DatePattern = None,
    decimal: Decimal = None,
) -> None:
    """Run files through the rules, with no server."""
    from trialwatch.cli.files import ReadOptions
    from trialwatch.cli.replaying import Replaying, replay_files

    replaying = Replaying(files, ReadOptions(source, encoding, dates, decimal), as_of, close)
    replay_files(protocol, replaying, as_json=as_json)


@app.command()
def simulate(
    protocol: ProtocolName,
    scenarios: Annotated[
        Path | None, Argument(help="What is taken to be true.  [default: NAME.scenarios.yaml, beside the protocol]")
    ] = None,
    trials: Annotated[int, Option(min=1, help="How many of each scenario.")] = 10_000,
    seed: Annotated[int, Option(min=0, help="The same seed gives the same figures, however they are shared out.")] = 1,
    only: Annotated[list[str] | None, Option(metavar="NAME", help="Play only this scenario. May be repeated.")] = None,
    jobs: Annotated[int, Option(min=1, max=256, help="How many cores to use.")] = 1,
    workers: Annotated[bool, Option("--workers", help="Use the Celery workers on TRIALWATCH_REDIS_URL.")] = False,
    as_json: Annotated[bool, Option("--json", help="Print the figures as JSON.")] = False,
    html: Annotated[Path | None, Option(metavar="FILE", help="Also write a report with plots.")] = None,
    one_trial: Annotated[
        Path | None, Option(metavar="FILE", help="Instead, write one simulated trial of the first scenario as events.")
    ] = None,
) -> None:
    """Find a protocol's operating characteristics."""
    from trialwatch.cli.simulating import simulate_protocol, write_one_trial

    if one_trial:
        write_one_trial(protocol, scenarios, one_trial, seed=seed, scenario=only[0] if only else None)
        return
    simulate_protocol(
        protocol,
        scenarios,
        trials=trials,
        seed=seed,
        only=only or [],
        jobs=jobs,
        workers=workers,
        as_json=as_json,
        html=html,
    )


@app.command()
def analyse(
    subject: Annotated[str, Argument(metavar="PROTOCOL|TRIAL", help="A protocol; or, with no files, a trial's id.")],
    files: Annotated[list[Path] | None, Argument(help="Data files, or one exported log.")] = None,
    cut: Annotated[str | None, Option(metavar="NAME", help="A logged data cut. By default, all the data.")] = None,
    only: Annotated[list[str] | None, Option(metavar="NAME", help="Run only this analysis. May be repeated.")] = None,
    out: Annotated[Path | None, Option(metavar="FOLDER", help="Also write the report and any data sets.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print the results as JSON.")] = False,
    as_of: AsOf = None,
    close: Close = False,
    source: Source = None,
    encoding: Encoding = None,
    dates: DatePattern = None,
    decimal: Decimal = None,
) -> None:
    """Run the analyses that a protocol declares.

    With no files, the service at TRIALWATCH_URL logs a data cut and runs them, for the holder of TRIALWATCH_TOKEN.
    """
    from trialwatch.cli.analysing import analyse_subject
    from trialwatch.cli.files import ReadOptions
    from trialwatch.cli.replaying import Replaying

    replaying = Replaying(files or [], ReadOptions(source, encoding, dates, decimal), as_of, close, cut)
    analyse_subject(subject, replaying, only or [], out, as_json=as_json)


@app.command("import")
def import_(
    trial: Annotated[str, Argument(help="The trial's id.")],
    files: DataFiles,
    dry_run: Annotated[bool, Option("--dry-run", help="Show the differences, and store no event.")] = False,
    complete: Annotated[
        bool, Option("--complete", help="Retract what the source gave before and this file lacks.")
    ] = False,
    source: Source = None,
    encoding: Encoding = None,
    dates: DatePattern = None,
    decimal: Decimal = None,
) -> None:
    """Send files to a running service, which stores what is new or has changed.

    The service is at TRIALWATCH_URL, and the token is TRIALWATCH_TOKEN. Importing again changes nothing.
    """
    from trialwatch.cli.files import ReadOptions
    from trialwatch.cli.importing import import_files

    options = ReadOptions(source, encoding, dates, decimal).overrides | ({"source": source} if source else {})
    import_files(trial, files, options, complete=complete, dry_run=dry_run)


@app.command()
def verify(
    export: Annotated[Path, Argument(help="A log, as exported.")],
    key: Annotated[
        list[str] | None, Option(help="A public key that you trust, or a file holding it. Repeat it for each key.")
    ] = None,
    checkpoint: Annotated[Path | None, Option(help="A checkpoint or export that you kept earlier.")] = None,
    recompute: Annotated[bool, Option("--recompute", help="Also derive every decision and allocation again.")] = False,
) -> None:
    """Check an exported log, with no server.

    Exits 0 if it is whole, and 1 naming the first bad entry.
    """
    from trialwatch.cli.verifying import verify_export

    raise typer.Exit(verify_export(export, key or [], checkpoint, recompute=recompute))


@app.command()
def serve(data_dir: DataDir = None, host: Host = "127.0.0.1", port: Port = 8000) -> None:
    """Run the API, a worker and the scheduler together."""
    from trialwatch.cli.processes import serve_all

    serve_all(data_dir, host, port)


@app.command()
def api(data_dir: DataDir = None, host: Host = "127.0.0.1", port: Port = 8000) -> None:
    """Run the API alone, on PostgreSQL and Redis."""
    from trialwatch.cli.processes import serve_api

    serve_api(data_dir, host, port)


@app.command()
def worker(
    data_dir: DataDir = None,
    queue: Annotated[Queue | None, Option(help="Take only this kind of task.  [default: all but simulate]")] = None,
    concurrency: Annotated[
        int | None, Option(min=1, max=256, help="[default: 4 processes; 32 threads to deliver]")
    ] = None,
) -> None:
    """Run a Celery worker, on PostgreSQL and Redis."""
    from trialwatch.cli.processes import work, work_on_simulations

    if queue == Queue.SIMULATE:
        raise typer.Exit(work_on_simulations(concurrency))
    raise typer.Exit(work(data_dir, [queue] if queue else [it for it in Queue if it != Queue.SIMULATE], concurrency))


@app.command()
def scheduler(data_dir: DataDir = None) -> None:
    """Run the sweeper alone, on PostgreSQL and Redis."""
    from trialwatch.cli.processes import schedule

    schedule(data_dir)


@app.command()
def migrate(data_dir: DataDir = None) -> None:
    """Create or upgrade the database's tables."""
    from trialwatch.cli.processes import migrate_database

    migrate_database(data_dir)


@app.command()
def invite_admin(name: Annotated[str, Argument(help="As the logs will show it.")], email: AdminEmail) -> None:
    """E-mail someone an invitation to be an admin in the console.

    The service is at TRIALWATCH_URL, and the token is TRIALWATCH_ADMIN_TOKEN.
    """
    from trialwatch.cli.admins import invite

    invite(name, email)


@app.command()
def admins() -> None:
    """List everyone who has been invited to be an admin."""
    from trialwatch.cli.admins import show_all

    show_all()


@app.command()
def revoke_admin(email: AdminEmail) -> None:
    """End an admin's rights, or withdraw their invitation."""
    from trialwatch.cli.admins import revoke

    revoke(email)


@app.command()
def recover_admin(email: AdminEmail, reason: Annotated[str, Option(help="How you know that they asked.")]) -> None:
    """E-mail a recovery link to an admin who cannot sign in."""
    from trialwatch.cli.admins import recover

    recover(email, reason)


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
