"""A trial of 200,000 participants: what its import does to a quiet trial, and what one more event then costs it."""

import subprocess
import time
from contextlib import closing
from itertools import count, islice
from statistics import median

from load import trials
from load.figures import Figure
from load.latency import seconds_until
from load.rig import Poster, Watcher, evaluated

from support.deployment import COMMAND, environment
from support.trials import START, two_arms

LARGE, SMALL = 200_000, 2_000
SAMPLES = 100
RESTARTS = 5
_MONITOR = "monitor@example.org"
_SOURCES = {
    "table": {
        "participant": "id",
        "enrolled_at": "date",
        "arm": "arm",
        "baseline": {"age": "age"},
        "endpoints": {"bleed": {"column": "bleed", "date": "date"}, "well": "well"},
    }
}


def measure(rig):
    with rig.service() as service, closing(Watcher(service)) as watcher:
        large, small = (service.trial(trials.protocol(sources=_SOURCES)) for _ in range(2))
        assert _start_import(service, small, SMALL).wait() == 0
        yield _alerts_during(_start_import(service, large, LARGE), service, rig.mailbox)
        assert watcher.value(evaluated(large)) == 2 * LARGE
        events = trials.events("more")

        def cost(trial):
            total = watcher.value(evaluated(trial)) + 1
            return seconds_until(Poster.to_trial(service, trial), next(events), watcher, evaluated(trial), total)

        def cost_after_restart(trial):
            worker = "evaluator" if rig.separate else "api"
            service.kill(worker)
            service.start(worker)
            service.trial(two_arms()).post(next(events))  # so that the time is not that of starting Python
            watcher.wait_until("SELECT min(events) FROM evaluation", 1, 0.05)
            return cost(trial)

        for title, timed, times in ("", cost, SAMPLES), (", just after a restart", cost_after_restart, RESTARTS):
            pairs = [(timed(small), timed(large)) for _ in range(times)]
            few, many = (1000 * median(column) for column in zip(*pairs, strict=True))
            detail = f"{many:.1f} ms against {few:.1f}"
            yield Figure(
                f"One more event at {LARGE:,} participants, over {SMALL:,}{title}", many / few, detail, most=1.5
            )


def _start_import(service, trial, participants):
    path = service.folder / f"{trial.id}.csv"
    rows = (
        f"{it['participant']},{START.date()},{it['arm']},{it['baseline']['age']},{outcome['value']:d},\n"
        for it, outcome in islice(trials.participants(), participants)
    )
    path.write_text("id,date,arm,age,bleed,well\n" + "".join(rows))
    settings = environment(url=service.url, token=trial.member("edc")["token"])
    return subprocess.Popen([COMMAND, "import", trial.id, path], env=settings, stdout=subprocess.DEVNULL)


def _alerts_during(importing, service, mailbox):
    """From posting a serious adverse event to its e-mail reaching the mail server, again and again."""
    quiet, waits, began = service.trial(two_arms()), [], time.perf_counter()
    quiet.member("safety_monitor", email=_MONITOR)
    for number in count():
        if importing.poll() is not None:
            break
        common = {"participant": f"P{number}", "occurred_at": START.isoformat()}
        enrolment = common | {"id": f"in{number}", "type": "enrolment", "arm": "drug", "baseline": {"age": 70}}
        harm = common | {"id": f"harm{number}", "type": "adverse_event", "term": "Bleed", "serious": True}
        before, started = len(mailbox.to(_MONITOR)), time.perf_counter()
        quiet.post([enrolment, harm])
        while len(mailbox.to(_MONITOR)) == before:
            time.sleep(0.01)
        waits.append(time.perf_counter() - started)
        time.sleep(1)
    assert importing.returncode == 0
    detail = f"slowest of {len(waits)}; median {median(waits):.2f}; the import took {time.perf_counter() - began:.0f} s"
    return Figure(
        f"Seconds to a quiet trial's alert, while another imports {2 * LARGE:,} events", max(waits), detail, most=2
    )
