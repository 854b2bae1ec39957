"""A small simulated stroke trial, for the comparative analyses."""

import json
import random
import warnings

from support.trials import Events, day
from trialwatch.analysis.running import analyse
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.events import parse_event

RANKIN = {"type": "ordinal", "levels": [*range(7)], "better": "lower"}
DAY_90 = {"window": "90d", "tolerance": "30d"}


def stroke_protocol(**settings):
    return {
        "id": "stroke",
        "title": "Simulated trial",
        "arms": ["drug", "placebo", "other"],
        "baseline": {
            "age": {"type": "number"},
            "months": {"type": "number"},
            "tpa": {"type": "binary"},
            "clot": {"type": "category", "levels": ["M1", "M2", "ICA"]},
        },
        "endpoints": {
            "mrs": RANKIN | DAY_90 | {"final": [6]},
            "mrs_30": RANKIN,
            "good": {"type": "binary", "from": "mrs", "where": {"at_most": 2}, "better": "higher"},
            "dead": {"type": "binary", "from": "mrs", "where": {"at_least": 6}, "better": "lower"},
            "alive": {"type": "binary"},
            "volume": {"type": "number", "better": "lower"} | DAY_90,
        },
        "populations": {"old": {"age": {"above": 70}}, "young": {"age": {"at_most": 70}}},
        "rules": {},
        "analyses": {"it": {"endpoint": "mrs", "treated": "drug", "control": "placebo"} | settings},
    }


def people(n=160, seed=7):
    draw, made = random.Random(seed), []
    for index in range(n):
        arm, age, tpa = ["drug", "placebo"][index % 2], 45 + int(45 * draw.random()), draw.random() < 0.6
        clot, site = ["M1", "M2", "ICA"][int(3 * draw.random())], "ABCD"[int(4 * draw.random() ** 2)]
        badness = (age - 67) / 25 - 0.7 * (arm == "drug") - 0.3 * tpa + 0.5 * (clot == "ICA") + 7 * draw.random()
        outcomes = {"mrs": min(6, max(0, int(badness))), "volume": round(30 + 4 * badness + 20 * draw.random(), 1)}
        made.append({"arm": arm, "site": site, "age": age, "tpa": tpa, "clot": clot} | outcomes)
    return made


def spread(drug, placebo, **more):
    """People, from each arm's count at each level of the mRS."""
    arms = {"drug": drug, "placebo": placebo}
    return [{"arm": arm, "mrs": i} | more for arm, row in arms.items() for i, n in enumerate(row) for _ in range(n)]


def events_of(rows):
    """Each enrols on day `on`, and is assessed `after` days later. None is a missing value."""
    events = Events()
    for row in rows:
        row, start = {key: value for key, value in row.items() if value is not None}, row.get("on", 0)
        baseline = {key: row[key] for key in ("age", "months", "tpa", "clot") if key in row}
        person = events.enrol(arm=row["arm"], site=row.get("site", "A"), baseline=baseline, on=start)
        if "given" in row:
            events.add("treatment", person, on=start, **({"arm": row["given"]} if row["given"] else {}))
        for endpoint in ("mrs_30", "mrs", "volume", "alive"):
            if endpoint in row:
                events.outcome(person, endpoint, row[endpoint], on=start + row.get("after", 90))
    return sorted(events, key=lambda event: event["occurred_at"])


def result_of(rows, until=None, **settings):
    protocol = load_protocol(stroke_protocol(**settings))
    events = [parse_event(event, protocol) for event in events_of(rows)]
    with warnings.catch_warnings(action="error"):
        result = analyse(protocol, events, as_of=until and day(until))["it"]
    json.dumps(result.values, allow_nan=False)
    return result


def values_of(rows, until=None, **settings):
    return result_of(rows, until, **settings).values
