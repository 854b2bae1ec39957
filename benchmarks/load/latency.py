"""From a POST to the commit of the decision that it causes, against one trivial Celery task. They take turns."""

import time
from contextlib import closing

import numpy as np
from load import trials
from load.figures import Figure
from load.rig import Poster, Watcher, as_body, evaluated

WARM_UP = 20
SAMPLES = 400
_ROWS = "SELECT max(id) FROM floor"


def measure(rig):
    with (
        rig.floor() as floor,
        rig.service() as service,
        closing(Watcher(floor)) as floor_watcher,
        closing(Watcher(service)) as watcher,
    ):
        trial, count = service.trial(trials.protocol(first_safety_look=1, every=1)), WARM_UP + SAMPLES
        # The rule looks at every outcome on the drug.
        on_drug = [pair for pair, _ in zip(trials.participants(), range(2 * count), strict=False)][::2]
        trial.post([enrolment for enrolment, _ in on_drug])
        trial.status()
        ours, theirs = Poster.to_trial(service, trial), Poster(floor, "/through-celery")
        samples = [
            (
                seconds_until(theirs, {"participant": "P1"}, floor_watcher, _ROWS, 2 * number),
                seconds_until(ours, outcome, watcher, evaluated(trial), count + number),
            )
            for number, (_, outcome) in enumerate(on_drug, 1)
        ]
        assert watcher.value("SELECT count(*) FROM entry WHERE kind = 'decision'") == count
    for name, percentile, most in ("median", 50, 2.5), ("99th percentile", 99, 4):
        bare, decided = 1000 * np.percentile(samples[WARM_UP:], percentile, axis=0)
        title = f"From POST to decision, {name}, over the floor's"
        yield Figure(title, decided / bare, f"{decided:.1f} ms against {bare:.1f}", most=most)


def seconds_until(poster, content, watcher, query, least):
    body = as_body(content)
    time.sleep(0.01)  # for what follows the last commit to end
    started = time.perf_counter()
    poster.post(body)
    watcher.wait_until(query, least)
    return time.perf_counter() - started
