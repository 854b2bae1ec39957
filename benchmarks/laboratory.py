"""Whether a result costs more as a simulated trial grows to a million of them, and the memory of each process.

PYTHONPATH=tests:benchmarks python benchmarks/laboratory.py [PARTICIPANTS] [STAGE ...]

Each participant has 500 results. They are always posted to `trialwatch serve`, on SQLite. The stages that may follow
are verify, replay, rebuild and import. Linux only.
"""

import csv
import json
import os
import random
import re
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from itertools import islice
from pathlib import Path

from load.figures import Figure
from load.rig import Poster, Rig, Watcher, as_body, evaluated
from load.usage import processor_seconds

from support.deployment import COMMAND, environment
from support.trials import day, two_arms

VISITS = 25
ANALYTES = ["ALT", "AST", "BILI", "ALP", "CREAT", "PLAT", *(f"OTHER{number}" for number in range(14))]
ABNORMAL, NO_RANGE = 0.005, 0.001
MEGABYTES = 500
_AT_ONCE = 1000
_COLUMNS = ["participant", "occurred_at", "analyte", "value", "unit", "lower_limit", "upper_limit"]


def protocol():
    def rule(laboratory):
        return {"kind": "halting", "laboratory": laboratory, "at_least": 3, "notify": ["safety_monitor"]}

    platelets = {"all": [{"analyte": "PLAT", "value": {"below": 5}, "unit": "U/L"}]}
    kidney = {"all": [{"analyte": "CREAT", "times_baseline": {"at_least": 2}, "confirmed": True}]}
    toxicity = {"type": "binary", "window": "28d", "laboratory": platelets}
    return two_arms({"toxicity": toxicity}, liver=rule("hys_law"), kidney=rule(kidney)) | {"clock": "occurred"}


def enrolments(participants):
    for number in range(participants):
        common = {
            "participant": f"P{number}",
            "occurred_at": day(1).isoformat(),
            "arm": ["drug", "placebo"][number % 2],
        }
        yield common | {"id": f"in{number}", "type": "enrolment", "baseline": {"age": 70}}


def results(participants):
    """Visit by visit, so that every participant's history grows with the trial. The first visit is the baseline."""
    draw = random.Random(1)
    for visit in range(VISITS):
        for number in range(participants):
            common = {"type": "laboratory", "participant": f"P{number}", "occurred_at": day(7 * visit).isoformat()}
            for analyte in ANALYTES:
                value = round(draw.uniform(20, 38) * (draw.choice([0.1, 6]) if draw.random() < ABNORMAL else 1), 1)
                limits = {"lower_limit": 10, "upper_limit": 40} if draw.random() > NO_RANGE else {}
                yield (
                    common
                    | limits
                    | {"id": f"{number}/{visit}/{analyte}", "analyte": analyte, "value": value, "unit": "U/L"}
                )


def posting(service, trial, participants):
    sent, costs = 0, []
    visit, events = participants * len(ANALYTES), results(participants)
    with closing(Watcher(service)) as watcher:
        for size, source in [(participants, enrolments(participants)), *[(visit, events)] * VISITS]:
            before, part = processor_seconds(), islice(source, size)
            poster = Poster.to_trial(service, trial)  # the last connection idled out while its visit was evaluated
            while batch := list(islice(part, _AT_ONCE)):
                poster.post(as_body(batch))
            watcher.wait_until(evaluated(trial), sent := sent + size, 0.05)
            costs.append((processor_seconds() - before) / size)
    early, late = sum(costs[2:7]) / 5, sum(costs[-5:]) / 5
    detail = f"{1000 * late:.3f} ms of processor time against {1000 * early:.3f}"
    yield Figure("A result in the last five visits, over one in the first five", late / early, detail, most=1.5)
    yield _peak_of(service, f"taking {visit * VISITS:,} results")


def verifying(service, trial, _):
    path = _export(service, trial)
    yield _peak_of(service, "after the export")
    yield _command("`verify --recompute`", "verify", path, "--recompute")


def replaying(service, trial, _):
    written = service.folder / "protocol.json"
    written.write_text(json.dumps(protocol()))
    yield _command("`replay` of the export", "replay", written, _export(service, trial))


def rebuilding(service, trial, participants):
    service.kill()
    with closing(sqlite3.connect(service.settings["data_dir"] / "trialwatch.db")) as database, database:
        database.execute("UPDATE evaluation SET state_format = 0, events = 0")
    with closing(Watcher(service.start())) as watcher:
        watcher.wait_until(evaluated(trial), _events_of(participants), 0.5)
    yield _peak_of(service, "rebuilding the trial from its log")


def importing(service, _, participants):
    service.kill()
    trial, path = service.start().trial(protocol()), service.folder / "results.csv"
    trial.post(list(enrolments(participants)))
    with path.open("w", newline="") as file:
        table = csv.DictWriter(file, _COLUMNS, extrasaction="ignore")
        table.writeheader()
        table.writerows(results(participants))
    yield _command("`import`", "import", trial.id, path, url=service.url, token=trial.member("data_manager")["token"])
    with closing(Watcher(service)) as watcher:
        watcher.wait_until(evaluated(trial), _events_of(participants), 0.5)
    yield _peak_of(service, "importing them as one table")


STAGES = {"post": posting, "verify": verifying, "replay": replaying, "rebuild": rebuilding, "import": importing}


def _events_of(participants):
    return participants * (1 + VISITS * len(ANALYTES))


def _export(service, trial):
    path, route = service.folder / "export.jsonl", f"/v1/trials/{trial.id}/audit/export"
    if not path.exists():
        request = service.http.stream("GET", route, headers=trial.headers("inspector"), timeout=900)
        with request as reply, path.open("wb") as file:
            file.writelines(reply.raise_for_status().iter_bytes())
    return path


def _peak_of(service, doing):
    status = Path(f"/proc/{service.processes['api'].pid}/status").read_text()
    return Figure(f"Peak MB of `serve`, {doing}", int(re.findall(r"VmHWM:\s+(\d+)", status)[0]) / 1024, most=MEGABYTES)


def _command(title, *arguments, **settings):
    process = subprocess.Popen([COMMAND, *map(str, arguments)], env=environment(**settings), stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, title
    return Figure(f"Peak MB of {title}", usage.ru_maxrss / 1024, most=MEGABYTES)


def main(participants=2000, *stages):
    with Rig(separate=False) as rig, rig.service() as service:
        trial = service.trial(protocol())
        for name in ("post", *stages):
            began = time.perf_counter()
            for figure in STAGES[name](service, trial, int(participants)):
                print(figure, flush=True)
            print(f"The stage {name} took {time.perf_counter() - began:.0f} s.", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
