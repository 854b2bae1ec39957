"""How long a serious event takes to reach the monitor's mail server, with and without a population fit under way.

PYTHONPATH=tests python benchmarks/alerts_during_a_fit.py [serve|workers]

The trial is simulated. Its fit is a target-mediated model of 150 participants, which outlasts the measurement.
"""

import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from faults.installation import Embedded, Separate
from support.api import TrialApi
from support.population_trials import MODEL, PK, sampled
from support.samples import content_with
from support.servers import eventually

ALERTS, MONITOR = 20, "monitor@example.org"
SLOW = MODEL | {"model": "two_compartment", "elimination": "target_mediated"}


def delays(site, trial, events):
    found = []
    for _ in range(ALERTS):
        before, started = len(site.mail.to(MONITOR)), time.monotonic()
        trial.post(
            [events.add("adverse_event", f"P{1 + len(events) % 150}", term="Sepsis", serious=True, expected=True)]
        )
        while len(site.mail.to(MONITOR)) == before:
            time.sleep(0.002)
        found.append(1000 * (time.monotonic() - started))
        time.sleep(0.2)
    return f"median {median(found):.0f} ms, longest {max(found):.0f} ms"


def main(layout="serve"):
    with TemporaryDirectory() as name, Embedded(Path(name)) if layout == "serve" else Separate(Path(name), 1) as site:
        trial, events = TrialApi(site.clients[0], content_with(PK, model=SLOW)), sampled(150)
        for start in range(0, len(events), 500):
            trial.post(events[start : start + 500])
        trial.status()
        trial.member("safety_monitor", email=MONITOR)
        time.sleep(3)
        print("With no fit:", delays(site, trial, events), flush=True)
        report = trial.must(201, "POST", "analyses", "statistician", json={"only": ["model"]})

        def progress():
            return trial.must(200, "GET", f"reports/{report['id']}", "statistician")["progress"]

        eventually(lambda: progress() not in (None, "starting"))
        print("During a fit:", delays(site, trial, events), f"(it is now at: {progress()})")


if __name__ == "__main__":
    main(*sys.argv[1:])
