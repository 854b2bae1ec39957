"""A simulated trial that follows its participants to death, and measures their pain at three visits."""

import json
import random

from support.trials import Events, day
from trialwatch.analysis.running import analyse
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.events import parse_event

VISITS = {"week_4": 28, "week_8": 56, "week_12": 84}
PAIN = {"type": "number", "better": "lower"}


def people(n=60):
    """Deaths are by the month, so many are tied, and the drug's benefit wears off. Some leave, or miss a visit."""
    draw, found = random.Random(4), []
    for index in range(n):
        drug, start, frail = index % 2, round(draw.gauss(50, 10)), draw.random() < 0.4
        death = (draw.weibullvariate(14, 3) if drug else draw.expovariate(1 / 9)) / (1 + frail)
        contact, own, stays = draw.uniform(6, 30), draw.gauss(0, 5), draw.choice([0, 1, 2, 3, 3, 3, 3, 3])
        pains = [round(0.6 * start + own - 2 * drug * visit + draw.gauss(0, 2 + 2 * visit), 1) for visit in range(3)]
        seen = [it if visit < stays and draw.random() < 0.9 else None for visit, it in enumerate(pains)]
        found.append(
            {"drug": drug, "start": start, "frail": frail, "site": "ABC"[index % 3]}
            | {"days": 30 * int(min(death, contact)), "died": death < contact}
            | dict(zip(VISITS, seen, strict=True))
        )
    return found


def protocol_with(**analysis):
    endpoints = {name: PAIN | {"window": f"{days}d", "tolerance": "7d"} for name, days in VISITS.items()}
    return load_protocol(
        {
            "id": "followed",
            "title": "Followed",
            "arms": ["drug", "placebo"],
            "baseline": {"start": {"type": "number"}, "frail": {"type": "binary"}},
            "endpoints": endpoints
            | {"pain": PAIN | {"repeated": "latest"}, "death": {"type": "time_to_event", "better": "longer"}},
            "rules": {},
            "analyses": {"it": {"treated": "drug", "control": "placebo"} | analysis},
        }
    )


def events_of(rows):
    events = Events()
    for row in rows:
        baseline = {name: row[name] for name in ("start", "frail") if row[name] is not None}
        person = events.enrol(arm="drug" if row["drug"] else "placebo", site=row["site"], baseline=baseline)
        if row["days"] is not None:
            events.outcome(person, "death", row["died"], on=row["days"])
        for name, days in VISITS.items():
            if row[name] is not None:
                events.outcome(person, name, row[name], on=days)
                events.outcome(person, "pain", row[name], on=days + len(events) % 11 - 5)
    return events


def result_of(events, **analysis):
    protocol = protocol_with(**analysis)
    parsed = [parse_event(it, protocol) for it in sorted(events, key=lambda it: it["occurred_at"])]
    return analyse(protocol, parsed, as_of=day(1000))["it"]


def values_of(rows, **analysis):
    return json.loads(json.dumps(result_of(events_of(rows), **analysis).values, allow_nan=False))
