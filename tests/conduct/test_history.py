"""Events taken in one at a time, with restarts, amount to what they do when all are read afresh."""

import random

import pytest
from pydantic import TypeAdapter

from support.trials import day
from trialwatch.conduct import corrections
from trialwatch.conduct.corrections import Standing, samples_apart
from trialwatch.conduct.history import History
from trialwatch.protocol.events import EVENT, Outcome

HISTORY = TypeAdapter(History)
FIELDS = {
    "adverse_event": {"term": "Rash", "serious": False},
    "outcome": {"endpoint": "bleed", "value": True},
    "sample": {"analyte": "drug", "value": 1.0},
    "retraction": {},
}


def event(name, kind, corrects=None):
    content = {
        "id": name,
        "type": kind,
        "participant": "P1",
        "occurred_at": day(int(name[1:]) % 3),
        "corrects": corrects,
    }
    return EVENT.validate_python(content | FIELDS[kind])


def tangle(draw, size):
    """With forks, rings, corrections that come too soon or name nothing, and those of the wrong type."""
    events, wild = [], draw.choice([0, 0.05, 0.4])
    for index in range(size):
        kind, target = draw.choice(list(FIELDS)[:3]), None
        if draw.random() < wild:
            kind, target = draw.choice(list(FIELDS)), f"e{draw.choice([n for n in range(size + 2) if n != index])}"
        elif events and draw.random() < 0.7:
            other = draw.choice(events[draw.choice([0, -2]) :])
            kind, target = draw.choice([other.type, other.type, "retraction"]), other.id
        events.append(event(f"e{index}", kind, target))
    return events


def by_the_book(events):
    """The facts in force, and the events that are queried, by walking every chain from every event."""
    known, versions, queried = {it.id: it for it in events}, {}, set()
    for start in events:
        at, trail = start, {start.id}
        while (target := known.get(at.corrects)) and target.id not in trail:
            if target.type != at.type and "retraction" not in (target.type, at.type):
                break
            at, trail = target, trail | {target.id}
        queried |= {at.id} if at.corrects else set()
        versions.setdefault(at.id if target else at.corrects or at.id, []).append(start)
    facts = []
    for history in versions.values():
        corrected, retractions = {it.corrects for it in history}, 0
        last = ([it for it in history if it.id not in corrected] or history)[-1]
        while last in history and last.type == "retraction" and retractions <= len(history):
            last, retractions = known.get(last.corrects), retractions + 1
        facts += [last] if last in history and last.type != "retraction" and retractions % 2 == 0 else []
    return facts, queried


class Store:
    def __init__(self, events):
        self.all, self.whole_reads = events, 0

    def events(self, participant, count):
        self.whole_reads += 1
        return self.all[:count]

    def event(self, participant, event_id, before):
        ids = [it.id for it in self.all]
        return self.all[ids.index(event_id)] if event_id in ids[: ids.index(before)] else None


def restarted(history):
    history.set_aside()
    return HISTORY.validate_json(HISTORY.dump_json(history, exclude_none=True))


@pytest.mark.parametrize("seed", range(10))
def test_taking_events_in_turn_gives_what_reading_them_all_does(seed, monkeypatch):
    monkeypatch.setattr(corrections, "_FEW", 3)
    draw = random.Random(seed)
    for _ in range(25):
        events, lock = tangle(draw, 14), draw.randrange(25)
        history, store = History(), Store(events)
        for count, it in enumerate(events, 1):
            history.add(it, store, locked=count > lock)
            history = restarted(history) if draw.random() < 0.5 else history
            others, whole = samples_apart(events[:count])[0], Standing.after(events[:count])
            standing = history.after_lock.standing if count > lock else history.counted
            assert (standing.facts, {query.events[0] for query in standing.queries}) == by_the_book(others)
            assert standing.of(Outcome) == [it for it in standing.facts if it.type == "outcome"]
            assert standing.dated_after(day(1)) == [it for it in standing.facts if it.occurred_at > day(1)]
            assert standing.slimmed() == whole.slimmed()
            assert history.counted.slimmed() == Standing.after(events[: min(count, lock)]).slimmed()
            if count > lock:
                assert history.after_lock.ids == [it.id for it in events[lock:count] if it in others]
        assert history.everything("P1", store) == events
        assert history.before_lock("P1", store) == events[:lock]


@pytest.mark.parametrize(
    "following",
    [
        lambda n: event(f"e{n}", "adverse_event", f"e{n - 1}"),
        lambda n: event(f"e{n}", "adverse_event", "e0"),
        lambda n: event(f"e{n}", "retraction" if n % 2 else "adverse_event", f"e{n - 1}"),
        lambda n: event(f"e{n}", "sample"),
        lambda n: event(f"e{n}", "sample", f"e{n - 1}" if n > 1 else None),
        lambda n: event(f"e{n}", "sample") if n % 2 else event(f"e{n}", "retraction", f"e{n - 1}"),
    ],
    ids=["chain", "all of the first", "retracted and restored", "samples", "corrected samples", "retracted samples"],
)
@pytest.mark.parametrize("locked", [False, True])
def test_the_saved_record_stays_small_and_the_past_is_not_read_again(following, locked):
    events = [event("e0", "adverse_event"), *map(following, range(1, 99))]
    history, store, sizes = History(), Store(events), []
    for it in events:
        history.add(it, store, locked=locked and it.type == "sample")
        history = restarted(history)
        sizes.append(len(HISTORY.dump_json(history)))
    assert (sizes[-1], store.whole_reads) == (sizes[20], 0)
