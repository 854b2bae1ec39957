"""A trial with made-up questionnaires. Neither table is a published one."""

import yaml

from trialwatch.analysis.running import analyse
from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.files import read_events

ITEMS = ["mobility", "care", "activities", "pain", "anxiety"]
HEALTH = {
    "items": ITEMS,
    "levels": [1, 2, 3],
    "decrements": {
        "mobility": [0, 0.05, 0.3],
        "care": [0, 0.1, 0.2],
        "activities": [0, 0.03, 0.09],
        "pain": [0, 0.12, 0.35],
        "anxiety": [0, 0.07, 0.24],
    },
    "constant": 0.08,
    "any_at_least": {"3": 0.25},
}
FUNCTION = {
    "items": ["walk", "stairs", "stand", "errands"],
    "levels": [1, 2, 3, 4, 5],
    "sums": {str(total): 12.5 + 2.5 * total for total in range(4, 21)},
    "min_answered": 3,
}
SCORE = {"type": "number", "scored_by": "health"}
AT_90 = SCORE | {"better": "higher", "window": "90d", "tolerance": "14d"}
ARMS = {"treated": "drug", "control": "placebo"}


def trial(*, endpoints=None, health=HEALTH, **more):
    return {
        "id": "made-up",
        "title": "A made-up trial",
        "clock": "occurred",
        "arms": ["drug", "placebo"],
        "questionnaires": {"health": health, "function": FUNCTION},
        "baseline": {"before": SCORE},
        "endpoints": {"death": {"type": "time_to_event", "better": "longer"}, "utility": AT_90} | (endpoints or {}),
        "rules": {},
    } | more


def loaded(content):
    """From text, so that each problem has a line."""
    return load_protocol(yaml.safe_dump(content, sort_keys=False))


def events_in(table, protocol):
    return read_events(table.encode(), protocol).events


def analysed(content, table, settings):
    protocol = loaded(content | {"analyses": {"it": settings}})
    return analyse(protocol, events_in(table, protocol), close=True)["it"]
