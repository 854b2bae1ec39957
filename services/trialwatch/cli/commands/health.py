"""Say whether the worker or scheduler here is alive.

Exits 1 if none is running as this user, or if one is stuck. An outage of the database or Redis does not count.
"""

from enum import StrEnum
from typing import Annotated

import typer
from typer import Argument

from trialwatch.worker.monitoring.pulse import read_pulses

# A container's health check runs this often, so it imports almost nothing.


class Part(StrEnum):
    WORKER = "worker"
    SCHEDULER = "scheduler"


def command(part: Annotated[Part | None, Argument(help="Ask only about this.  [default: both]")] = None) -> None:
    raise typer.Exit(_report(part))


def _report(part: str | None) -> int:
    try:
        readings = [reading for reading in read_pulses() if part in (None, reading.part)]
    except OSError as error:
        print(f"The temporary folder cannot be used: {error.strerror}.")
        return 1
    if not readings:
        print(f"No {part or 'worker or scheduler'} is running here, as this user and with this TMPDIR.")
        return 1
    for reading in readings:
        state = f"has been stuck for {reading.silent_seconds:.0f} s" if reading.is_stuck else "is alive"
        print(f"The {reading.part} in process {reading.process} {state}.")
    return int(any(reading.is_stuck for reading in readings))
