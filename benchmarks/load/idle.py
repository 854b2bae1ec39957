"""What a thousand trials cost when nothing happens in them."""

import time
from contextlib import closing
from itertools import islice

from load import trials, usage
from load.figures import Figure
from load.rig import Watcher

from support.servers import free_port

TRIALS = 1000
SECONDS = 30
_JOBS_DONE = (
    "SELECT 1 - count(*) FROM duty WHERE leased_until IS NOT NULL OR due_at <= (SELECT max(recorded_at) FROM head)"
)


def measure(rig):
    with rig.service(metrics_port=free_port()) as service, closing(Watcher(service)) as watcher:
        for _ in range(TRIALS):
            service.trial(trials.protocol()).post(list(islice(trials.events(), 20)))
        watcher.wait_until("SELECT sum(events) FROM evaluation", 20 * TRIALS, 0.5)
        watcher.wait_until(_JOBS_DONE, 1, 0.5)
        time.sleep(5)
        before = usage.processor_seconds()
        time.sleep(SECONDS)
        share = 100 * (usage.processor_seconds() - before) / SECONDS
        sizes = [usage.megabytes(pid) for pid in usage.processes()]
    yield Figure(f"Per cent of a core with {TRIALS:,} idle trials", share, f"{len(sizes)} processes", most=5)
    yield Figure("Megabytes of the largest of those processes", max(sizes), most=300)
