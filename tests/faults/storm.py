"""Strikes an installation with faults while events pour in, and then checks its promises."""

import random
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from itertools import count

from faults.promises import check
from faults.traffic import Posters, SimulatedTrial

_ROUNDS_A_TRIAL = 10


@dataclass
class Outcome:
    faults: Counter
    answers: Counter
    checked: Counter


def storm(site, kinds, seed, faults, longest=6.0, tell=lambda _: None):
    """The seed fixes the events, and the faults with their order and lengths. It cannot fix what each interrupts."""
    draw = random.Random(seed)
    rounds, trials, struck = _plan(kinds, faults, draw), [], Counter()
    with closing(Posters(site.clients)) as posters, ThreadPoolExecutor(2) as strikers:
        for first in range(0, len(rounds), _ROUNDS_A_TRIAL):
            site.wait_until_answering()
            pair = [SimulatedTrial(site, draw.randrange(10**9), clock) for clock in ("occurred", "recorded")]
            trials += pair
            for share, together in enumerate(stretch := rounds[first : first + _ROUNDS_A_TRIAL]):
                tell(", ".join(together))
                work = [it for trial in pair for it in posters.send(trial, _share(trial, share, len(stretch)), draw)]
                work += [
                    strikers.submit(_strike, site, fault, random.Random(draw.random()), longest)
                    for fault in together.values()
                ]
                for part in reversed(work):
                    part.result()
                struck.update(list(together))
    site.wait_until_answering()
    checked = sum((check(site, trial) for trial in trials), Counter())
    assert [name for name, process in site.processes.items() if not process.is_alive()] == []
    return Outcome(struck, posters.answers, checked)


def _plan(kinds, faults, draw):
    """Rounds of one fault, or two of different parts. Each kind comes once before any comes again."""
    deck, rounds, alone = [(part, *kind) for part, its in kinds.items() for kind in its.items()], [], None
    dealt = (card for _ in count() for card in draw.sample(deck, len(deck)))
    for _ in range(faults):
        part, name, fault = next(dealt)
        if alone not in (None, part) and draw.random() < 0.8:
            rounds[-1][name], alone = fault, None
        else:
            rounds.append({name: fault})
            alone = part
    return rounds


def _share(trial, share, shares):
    size = len(trial.events)
    return trial.events[size * share // shares : size * (share + 1) // shares]


def _strike(site, fault, draw, longest):
    time.sleep(draw.uniform(0.1, 0.7))
    with fault(site, draw):
        time.sleep(0.3 + longest * draw.random() ** 3)
