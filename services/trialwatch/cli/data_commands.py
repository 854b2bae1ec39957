"""The commands that read a trial's data or its exported log."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from trialwatch.cli.options import AsOf, Close, DatePattern, Decimal, Encoding, ProtocolName, Source

app = typer.Typer()

DataFiles = Annotated[list[Path], Argument(metavar="FILE...", help="Tables, exports, or events, taken in order.")]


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
