"""Times reading and mapping simulated tables, each in a fresh process, and reports its peak memory."""

import argparse
import csv
import multiprocessing
import random
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.files import read_events

SIZES = (20_000, 200_000)
MOST_SECONDS, MOST_MEGABYTES, MOST_GROWTH = 15, 500, 12
PROTOCOL = {
    "id": "simulated",
    "title": "A simulated trial",
    "arms": ["drug", "placebo"],
    "baseline": {"age": {"type": "number"}},
    "endpoints": {"bleed": {"type": "binary", "window": "14d"}, "score": {"type": "number", "window": "90d"}},
    "rules": {},
}


def participants(count: int) -> Iterator[list[Any]]:
    draw = random.Random(1)
    for index in range(count):
        enrolled, arm = date(2020, 1, 1) + timedelta(days=draw.randrange(1500)), draw.choice(["drug", "placebo"])
        yield [f"P{index:06}", enrolled, f"site {draw.randrange(80)}", arm, draw.randrange(180, 950) / 10]


def per_participant(size: int) -> Iterator[list[Any]]:
    draw = random.Random(2)
    yield ["participant", "enrolled_at", "site", "arm", "age", "bleed", "score"]
    for row in participants(size):
        yield [*row, draw.choice(["Yes", "No"]), round(draw.gauss(50, 10), 2)]


def per_observation(size: int) -> Iterator[list[Any]]:
    draw = random.Random(2)
    yield ["participant", "enrolled_at", "site", "arm", "age", "endpoint", "value", "occurred_at"]
    for row in participants(size // 2):
        yield [*row, "bleed", draw.choice(["Yes", "No"]), row[1] + timedelta(days=14)]
        yield [*row, "score", round(draw.gauss(50, 10), 2), row[1] + timedelta(days=90)]


def write(path: Path, shape: Callable[[int], Iterator[list[Any]]], size: int) -> None:
    if path.suffix == ".csv":
        with path.open("w", newline="") as file:
            csv.writer(file).writerows(shape(size))
        return
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.calculate_dimension = lambda: f"A1:H{size + 1}"  # as Excel states it
    for row in shape(size):
        sheet.append(row)
    book.save(path)


def measure(path: Path) -> tuple[int, float, float]:
    """Events, seconds of processor time, and the whole process's peak megabytes."""
    protocol, started = load_protocol(PROTOCOL), time.process_time()
    events = read_events(path.read_bytes(), protocol).events
    seconds, peak = time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return len(events), seconds, peak / 1024 ** (2 if sys.platform == "darwin" else 1)


def in_fresh_process(work: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--csv-only", action="store_true", help="leave out the workbooks")
    missed = False
    with tempfile.TemporaryDirectory() as folder:
        for kind in ("csv",) if parser.parse_args().csv_only else ("csv", "xlsx"):
            for shape in (per_participant, per_observation):
                name, times = f"{kind.upper()}, {shape.__name__.replace('_', ' ')}", []
                for size in SIZES:
                    in_fresh_process(write, path := Path(folder) / f"table.{kind}", shape, size)
                    events, seconds, megabytes = in_fresh_process(measure, path)
                    times.append(seconds)
                    print(f"{name}: {size:,} rows, {events:,} events, {seconds:.2f} s, {megabytes:.0f} MB", flush=True)
                growth = times[1] / times[0]
                met = seconds < MOST_SECONDS and megabytes < MOST_MEGABYTES and growth <= MOST_GROWTH
                verdict = "targets met" if met else "TARGETS MISSED"
                print(f"{name}: ten times the rows took {growth:.1f} times as long; {verdict}", flush=True)
                missed = missed or not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
