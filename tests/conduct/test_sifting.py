"""The few results that the fold keeps give what all of them give. The data are simulated."""

import random
from fractions import Fraction
from itertools import product

import pytest
from pydantic import TypeAdapter

from support.fold import Fold
from support.trials import Events, day, two_arms
from trialwatch.conduct import packed_events
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Participant
from trialwatch.conduct.trial import Trial
from trialwatch.protocol.events import parse_event

PARTICIPANT = TypeAdapter(Participant)
CONDITIONS = {
    "liver": {
        "all": [
            {"analyte": ["ALT", "AST"], "times_upper_limit": {"at_least": 3}},
            {"analyte": "BILI", "times_upper_limit": {"at_least": 2}},
            {"analyte": "ALP", "times_upper_limit": {"below": 2}},
        ],
        "within": "4d",
    },
    "doubled": {"all": [{"analyte": "CREAT", "times_baseline": {"at_least": 2}}]},
    "repeated": {"all": [{"analyte": "AST", "times_upper_limit": {"above": 2}, "confirmed": True}]},
    "lasting": {"all": [{"analyte": "CREAT", "change": {"above": 5}, "unit": "U/L", "confirmed_after": "3d"}]},
}
ANALYTES = ["ALT", "AST", "BILI", "ALP", "CREAT", "SODIUM"]


def protocol_with(names):
    return two_arms({name: {"type": "binary", "window": "20d", "laboratory": CONDITIONS[name]} for name in names})


def result(draw, *, untidy):
    at = day(draw.randrange(-3, 25))
    content = {"type": "laboratory", "analyte": draw.choice(ANALYTES), "occurred_at": at.isoformat()}
    content |= {"value": draw.choice([5, 8, 10, 20, 30, 40]), "unit": "U/L", "upper_limit": 10}
    oddities = [
        {"upper_limit": None},
        {"unit": "furlongs"},
        {"value": None, "text": "haemolysed"},
        {"comparator": draw.choice("<>")},
        {"is_baseline": True},
        {"specimen": "urine"},
        {"position": "standing"},
        {"occurred_at": day(draw.uniform(-3, 25)).isoformat()},
        {"occurred_at": day(draw.randrange(400, 500)).isoformat()},
        {"date_as_reported": "2025-01"},
    ]
    return content | (draw.choice(oddities) if draw.random() < untidy else {})


def history(draw, size, *, untidy):
    """Results in or out of order, with the enrolment, doses, corrections and retractions anywhere among them."""
    contents = [result(draw, untidy=untidy) for _ in range(size)]
    if draw.random() < 0.5:
        contents.sort(key=lambda it: it["occurred_at"])
    others = [{"type": "enrolment", "arm": "drug", "occurred_at": day(0).isoformat()}]
    others += [{"type": "dosing", "occurred_at": day(draw.randrange(4)).isoformat()} for _ in range(draw.randrange(3))]
    for other in others:
        contents.insert(draw.randrange(draw.choice([3, size])), other)
    events = []
    for content in contents:
        events.append(content | {"id": f"e{len(events)}", "participant": "P1"})
        if draw.random() < 0.2:
            target = draw.choice(events)
            change = result(draw, untidy=untidy) if target["type"] != "enrolment" else target
            change = {"type": "retraction", "occurred_at": target["occurred_at"]} if draw.random() < 0.4 else change
            name = f"e{len(events) + 2}" if draw.random() < 0.1 else target["id"]  # one that is still to come
            events.append(change | {"id": f"e{len(events)}", "participant": "P1", "corrects": name, "reason": "slip"})
    return events


def conclusions(record):
    found = {name: record.occurrences(it) for name, it in record.protocol.watchers.items()}
    return found, sorted(map(repr, record.queries)), {name: record.value(name) for name in record.protocol.endpoints}


def restart(trial):
    """Keep only what would be saved."""
    participant = trial.roster.get("P1")
    participant.history = PARTICIPANT.validate_json(PARTICIPANT.dump_json(participant, exclude_none=True)).history


@pytest.mark.parametrize("seed", range(12))
def test_results_taken_in_turn_give_what_reading_them_all_does(seed, monkeypatch):
    monkeypatch.setattr(packed_events, "_PACKED_AT_ONCE", 7)
    draw = random.Random(seed)
    fold = Fold(protocol_with(draw.sample(sorted(CONDITIONS), draw.randrange(5))) | {"clock": "recorded"})
    fold.events.day, amended_at, locked_at = 26, draw.randrange(60), draw.randrange(60, 120)
    counted = []
    for place, content in enumerate(history(draw, 60, untidy=draw.choice([0.05, 0.5]))):
        fold.events.append(content)
        counted += [parse_event(content, fold.protocol)] if place <= locked_at else []
        if place == amended_at:
            fold.amend(protocol_with(CONDITIONS) | {"clock": "recorded"})
        if place == locked_at:
            fold.act("dsmb", "stop")
            fold.act("data_manager", "lock")
        trial = fold.trial
        if draw.random() < 0.3:
            restart(trial)
        records = (
            ParticipantRecord("P1", it, trial.protocol, day(26)) for it in (trial.roster.get("P1").events, counted)
        )
        kept, whole = map(conclusions, records)
        assert kept == whole
        assert set(whole[1]) <= set(map(repr, trial.roster.get("P1").queries))


def by_the_book(name, results, dosed):
    """The days on which a condition is met, by trying every combination, in exact fractions and whole days."""
    rows = [(it.analyte, (it.occurred_at - day(0)).days, Fraction(it.value), it.id) for it in results]

    def after(*analytes):
        return [(on, value) for analyte, on, value, _ in rows if analyte in analytes and on > dosed]

    def alp_is_low(on):
        near = [(abs(on - other), value >= 20) for other, value in after("ALP") if abs(on - other) <= 4]
        return bool(near) and not min(near)[1]

    if name == "liver":
        pairs = product(after("ALT", "AST"), after("BILI"))
        return {
            max(a, b) for (a, alt), (b, bili) in pairs if alt >= 30 and bili >= 20 and abs(a - b) <= 4 and alp_is_low(a)
        }
    if name == "doubled":
        before = [(on, value) for analyte, on, value, _ in rows if analyte == "CREAT" and on <= dosed]
        last = [value for on, value in before if on == max(before)[0]]
        return {on for on, value in after("CREAT") if last and value >= 2 * sum(last) / len(last)}
    days, high = sorted({on for on, _ in after("AST")}), {on for on, value in after("AST") if value > 20}
    return {on for on, following in zip(days, days[1:], strict=False) if {on, following} <= high}  # noqa: RUF007


@pytest.mark.parametrize("seed", range(12))
def test_the_fold_finds_what_trying_every_combination_does(seed):
    draw, protocol = random.Random(seed), load_protocol(protocol_with(CONDITIONS))
    events, trial = [parse_event(it, protocol) for it in history(draw, 80, untidy=0)], Trial(protocol)
    for event in events:
        trial.apply(event, day(26))
    record, results = trial.reporting(trial.roster.get("P1")).record, trial.laboratory("P1").results
    dosed = (record.first_dose.occurred_at - day(0)).days if record.treated else 99
    for name in ("liver", "doubled", "repeated"):
        found = {(it.occurred_at - day(0)).days for it in record.occurrences(protocol.endpoints[name])}
        assert found == by_the_book(name, results, dosed)


@pytest.mark.parametrize("ranges", [{"upper_limit": 10}, {}], ids=["normal", "with no range"])
def test_the_saved_record_stays_small_and_the_past_is_not_read_again(ranges, monkeypatch):
    fold, sizes = Fold(protocol_with(CONDITIONS), Events()), []
    fold.events.add("laboratory", "P1", on=-1, analyte="CREAT", value=8, unit="U/L")
    person = fold.events.enrol(arm="drug")
    assert fold.trial.state.enrolled
    monkeypatch.setattr(packed_events.PackedEvents, "events", None)
    for visit in range(1, 61):
        for analyte in ANALYTES:
            last = fold.events.add("laboratory", person, on=visit, analyte=analyte, value=8, unit="U/L", **ranges)
        fold.events.correct(last, value=9)
        standing = fold.trial.roster.get(person).events
        sizes.append((len(standing.facts), len(standing.originals), len(fold.trial.roster.get(person).queries)))
    assert sizes[-1] == sizes[30] <= (24, 0, 30)
