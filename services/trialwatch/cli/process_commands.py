"""The commands that run the service's processes."""

from enum import StrEnum
from typing import Annotated

import typer
from typer import Argument, Option

from trialwatch.cli.options import DataDir

app = typer.Typer()

Host = Annotated[str, Option(help="The address to listen on.")]
Port = Annotated[int, Option(min=0, max=65535, help="0 takes any free port.")]


class Part(StrEnum):
    WORKER = "worker"
    SCHEDULER = "scheduler"


class Queue(StrEnum):
    EVALUATE = "evaluate"
    DELIVER = "deliver"
    DUTY = "duty"
    FEED = "feed"
    SIMULATE = "simulate"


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
def migrate(
    data_dir: DataDir = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Change nothing, and say which trials this release's corrections would touch.")
    ] = False,
) -> None:
    """Create or upgrade the database's tables."""
    from trialwatch.cli.processes import migrate_database

    migrate_database(data_dir, dry_run=dry_run)


@app.command()
def health(part: Annotated[Part | None, Argument(help="Ask only about this.  [default: both]")] = None) -> None:
    """Say whether the worker or scheduler here is alive.

    Exits 1 if none is running as this user, or if one is stuck. An outage of the database or Redis does not count.
    """
    from trialwatch.cli.health import report_health

    raise typer.Exit(report_health(part))
