"""Run a Celery worker, on PostgreSQL and Redis."""

import os
from enum import StrEnum
from typing import Annotated

import typer
from typer import Option

from trialwatch.cli.options import (
    DataDir,
)
from trialwatch.cli.output import say
from trialwatch.cli.runtime.process_log import start_logging
from trialwatch.cli.runtime.wiring import announce_mail, open_service, settings_and_broker
from trialwatch.operations.core.settings import Settings
from trialwatch.worker.tasks import run_worker, work_on


class Queue(StrEnum):
    EVALUATE = "evaluate"
    DELIVER = "deliver"
    JOBS = "duty"
    FEED = "feed"
    SIMULATE = "simulate"


def command(
    data_dir: DataDir = None,
    queue: Annotated[Queue | None, Option(help="Take only this kind of task.  [default: all but simulate]")] = None,
    concurrency: Annotated[
        int | None, Option(min=1, max=256, help="[default: 4 processes; 32 threads to deliver]")
    ] = None,
) -> None:
    if queue == Queue.SIMULATE:
        raise typer.Exit(_work_on_simulations(concurrency))
    tasks = [queue] if queue else [it for it in Queue if it != Queue.SIMULATE]
    settings, broker = settings_and_broker(data_dir)
    with open_service(settings, broker) as service:
        if "deliver" in tasks:
            announce_mail(settings)
        say(f"Working on: {', '.join(tasks)}.")
        raise typer.Exit(run_worker(service, broker, tasks, concurrency))


def _work_on_simulations(concurrency: int | None) -> int:
    """It needs no database, so it can run on a machine that is trusted with no trial's data."""
    from trialwatch.worker.simulations import QUEUE, simulation_app

    settings = Settings.from_environment()
    start_logging(settings.log_format)
    app = simulation_app(settings.broker)
    os.nice(19)
    say("Working on: simulate.")
    return work_on(app, [QUEUE], "prefork", concurrency)
