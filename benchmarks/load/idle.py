"""What a thousand trials cost when nothing happens in them. Linux only."""

import os
import re
import time
from contextlib import closing
from itertools import islice
from pathlib import Path

from load import trials
from load.figures import Figure
from load.rig import Watcher

from support.servers import free_port

TRIALS = 1000
SECONDS = 30
_DUTIES_DONE = (
    "SELECT 1 - count(*) FROM duty WHERE leased_until IS NOT NULL OR due_at <= (SELECT max(recorded_at) FROM head)"
)


def measure(rig):
    with rig.service(metrics_port=free_port()) as service, closing(Watcher(service)) as watcher:
        for _ in range(TRIALS):
            service.trial(trials.protocol()).post(list(islice(trials.events(), 20)))
        watcher.wait_until("SELECT sum(events) FROM evaluation", 20 * TRIALS, 0.5)
        watcher.wait_until(_DUTIES_DONE, 1, 0.5)
        time.sleep(5)
        processes = list(_descendants(os.getpid()))  # which includes PostgreSQL and Redis
        before = sum(map(_processor_seconds, processes))
        time.sleep(SECONDS)
        share = 100 * (sum(map(_processor_seconds, processes)) - before) / SECONDS
        largest = max(map(_megabytes, processes))
    yield Figure(f"Per cent of a core with {TRIALS:,} idle trials", share, f"{len(processes)} processes", most=5)
    yield Figure("Megabytes of the largest of those processes", largest, most=300)


def _descendants(pid):
    for listing in Path(f"/proc/{pid}/task").glob("*/children"):
        for child in listing.read_text().split():
            yield child
            yield from _descendants(child)


def _processor_seconds(pid):
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def _megabytes(pid):
    return int(re.findall(r"VmRSS:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1024
