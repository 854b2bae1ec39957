"""Events a second, stored and evaluated. The floor and the service take turns, so that both meet the same machine."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import islice
from statistics import median
from typing import NamedTuple

from load import trials, usage
from load.figures import Figure
from load.rig import Poster, Watcher, as_body, evaluated

POSTERS = 4
ROUNDS = 7
SINGLES = 250  # from each poster, in each round
BATCHES = 3


class Run(NamedTuple):
    rate: float
    cost: float  # milliseconds of processor time for each event


def measure(rig):
    with rig.floor() as floor, rig.service() as service, closing(Watcher(service)) as watcher:
        trial = service.trial(trials.protocol())
        streams = [trials.events(f"P{number}-") for number in range(POSTERS)]

        def the_floor():
            bodies = [[as_body({"participant": "P1"})] * SINGLES] * POSTERS
            return _run(lambda: Poster(floor, "/insert"), bodies, POSTERS * SINGLES, lambda: None)

        def ours(requests, size):
            def body(stream):
                return as_body(list(islice(stream, size)) if size > 1 else next(stream))

            bodies, sent = [[body(stream) for _ in range(requests)] for stream in streams], POSTERS * requests * size
            total = watcher.value(evaluated(trial)) + sent
            return _run(
                lambda: Poster.to_trial(service, trial),
                bodies,
                sent,
                lambda: watcher.wait_until(evaluated(trial), total, 0.005),
            )

        _warm_up, *rounds = [(the_floor(), ours(SINGLES, 1), ours(BATCHES, 1000)) for _ in range(1 + ROUNDS)]
    bare, single, batched = zip(*rounds, strict=True)
    yield _ratio("Single events a second, over the floor's rate", single, bare, least=0.4)
    yield _ratio("Events a second in batches of 1,000, over the single rate", batched, single, least=30)


def _ratio(title, runs, others, least):
    def typical(some):
        return f"{median(it.rate for it in some):,.0f} a second at {median(it.cost for it in some):.3g} ms each"

    ratios = [run.rate / other.rate for run, other in zip(runs, others, strict=True)]
    detail = f"{min(ratios):.3g} to {max(ratios):.3g}; {typical(runs)}, against {typical(others)}"
    return Figure(title, median(ratios), detail, least=least)


def _run(connect, bodies_by_poster, events, finish):
    def post_all(poster, bodies):
        for body in bodies:
            poster.post(body)

    posters, used, started = [connect() for _ in bodies_by_poster], usage.processor_seconds(), time.perf_counter()
    with ThreadPoolExecutor(len(posters)) as pool:
        list(pool.map(post_all, posters, bodies_by_poster))
    finish()
    return Run(events / (time.perf_counter() - started), 1000 * (usage.processor_seconds() - used) / events)
