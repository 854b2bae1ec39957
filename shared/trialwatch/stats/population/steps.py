"""The integrator's steps. They depend on the doses and samples alone, so predictions are smooth in the parameters."""

from dataclasses import dataclass
from itertools import pairwise
from math import ceil, sqrt
from weakref import WeakKeyDictionary

import numpy as np

from trialwatch.stats.population.data import Dose, Floats, Indices, Participant, Population


@dataclass(frozen=True)
class Step:
    """One step of every participant: the doses at its start, its length, and the samples at its end."""

    bolus: Floats | None
    oral: Floats | None
    infusion_rate: Floats | None
    length: Floats
    sampled: tuple[Indices, Indices] | None


_STEPS: WeakKeyDictionary[Population, dict[int, list[Step]]] = WeakKeyDictionary()


def steps(data: Population, resolution: int) -> list[Step]:
    known = _STEPS.setdefault(data, {})
    if resolution not in known:
        known[resolution] = _side_by_side([_own_steps(each, resolution) for each in data.participants])
    return known[resolution]


def _side_by_side(own: list[Floats]) -> list[Step]:
    table = np.zeros((max(map(len, own)), 5, len(own)))
    for participant, rows in enumerate(own):
        table[: len(rows), :, participant] = rows
    together = []
    for bolus, oral, rate, length, sample in table:
        who = np.flatnonzero(sample)
        sampled = (who, sample[who].astype(np.intp) - 1) if who.size else None
        together.append(Step(_if_any(bolus), _if_any(oral), _if_any(rate), length, sampled))
    return together


def _if_any(values: Floats) -> Floats | None:
    return values if values.any() else None


def _own_steps(participant: Participant, resolution: int) -> Floats:
    """Rows of bolus, oral dose, infusion rate, length, and the sample's number from 1 (0 for none).

    Steps are even in the square root of the time since the input last changed: short while the fast phases last.
    """
    rows: list[list[float]] = []
    if not participant.doses or not participant.samples:
        return np.zeros((0, 5))
    last = participant.samples[-1].time
    infusions = [(d.time, d.time + d.duration, d.amount / d.duration) for d in participant.doses if _infused(d)]
    ends = {end for _, end, _ in infusions}
    changes = sorted(time for time in {last, *ends, *(dose.time for dose in participant.doses)} if time <= last)
    longest = max((later - earlier for earlier, later in pairwise(changes)), default=1.0)
    now = changed = participant.doses[0].time
    bolus = oral = 0.0
    number, dosed = 0, False
    for event in participant.events:
        if event.time > last:
            break
        for stop in sorted(time for time in {event.time, *ends} if now < time <= event.time):
            rate = sum(rate for start, end, rate in infusions if start <= now < end)
            low, high = sqrt(now - changed), sqrt(stop - changed)
            # Even between close samples a higher resolution gives more steps, or comparing two would prove nothing.
            count = max(1, resolution // 8, ceil(resolution * (high - low) / sqrt(longest)))
            for start, end in pairwise((low + (high - low) * part / count) ** 2 for part in range(count + 1)):
                rows.append([bolus, oral, rate, end - start, 0])
                bolus = oral = 0.0
            now, changed = stop, stop if stop in ends else changed
        if isinstance(event, Dose):
            changed, dosed = now, True
            if event.oral:
                oral += event.amount
            elif not _infused(event):
                bolus += event.amount
            continue
        number += 1
        if dosed:
            if bolus or not rows or rows[-1][4]:
                rows.append([bolus, oral, 0, 0, 0])
                bolus = oral = 0.0
            rows[-1][4] = number
    return np.array(rows).reshape(-1, 5)


def _infused(dose: Dose) -> bool:
    return dose.time + dose.duration > dose.time
