"""Events a second, stored and evaluated. The floor and the service take turns, so that both meet the same machine."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import islice
from statistics import median

from load import trials
from load.figures import Figure
from load.rig import Poster, Watcher, as_body, evaluated

POSTERS = 4
ROUNDS = 3
SINGLES = 150  # from each poster, in each round
BATCHES = 3


def measure(rig):
    with rig.floor() as floor, rig.service() as service, closing(Watcher(service)) as watcher:
        trial = service.trial(trials.protocol())
        streams = [trials.events(f"P{number}-") for number in range(POSTERS)]

        def floor_rate():
            bodies = [[as_body({"participant": "P1"})] * SINGLES] * POSTERS
            return POSTERS * SINGLES / _seconds_to_post(lambda: Poster(floor, "/insert"), bodies, lambda: None)

        def our_rate(requests, size):
            def body(stream):
                return as_body(list(islice(stream, size)) if size > 1 else next(stream))

            bodies, sent = [[body(stream) for _ in range(requests)] for stream in streams], POSTERS * requests * size
            total = watcher.value(evaluated(trial)) + sent
            return sent / _seconds_to_post(
                lambda: Poster.to_trial(service, trial),
                bodies,
                lambda: watcher.wait_until(evaluated(trial), total, 0.005),
            )

        _warm_up, *rounds = [(floor_rate(), our_rate(SINGLES, 1), our_rate(BATCHES, 1000)) for _ in range(1 + ROUNDS)]
    bare, single, batched = map(median, zip(*rounds, strict=True))
    yield Figure(
        "Single events a second, over the floor's rate",
        median(single / bare for bare, single, _ in rounds),
        f"{single:,.0f} against {bare:,.0f}",
        least=0.4,
    )
    yield Figure(
        "Events a second in batches of 1,000, over the single rate",
        median(batched / single for _, single, batched in rounds),
        f"{batched:,.0f} a second",
        least=30,
    )


def _seconds_to_post(connect, bodies_by_poster, finish):
    def post_all(poster, bodies):
        for body in bodies:
            poster.post(body)

    posters, started = [connect() for _ in bodies_by_poster], time.perf_counter()
    with ThreadPoolExecutor(len(posters)) as pool:
        list(pool.map(post_all, posters, bodies_by_poster))
    finish()
    return time.perf_counter() - started
