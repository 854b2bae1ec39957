"""The service, which saves little and restarts at every step, concludes what the plain way does from the whole log."""

import random

import pytest
from pydantic import TypeAdapter

from support.trials import Events, safety, two_arms
from trialwatch.conduct.admission import Admission
from trialwatch.conduct.corrections import Standing
from trialwatch.conduct.inputs import Allocation
from trialwatch.conduct.outputs import Finding
from trialwatch.conduct.shelf import Shelf
from trialwatch.conduct.trial import Trial
from trialwatch.operations.core.logged import input_of
from trialwatch.operations.engine.recompute import recompute
from trialwatch.operations.state import shelves
from trialwatch.operations.state.saved import saved_trial
from trialwatch.storage.tables import Evaluation, ParticipantRow, key_of

SITES = ["A", "B", "C", "D"]
BLOCKS = {"method": "blocks", "sizes": [2, 4], "factors": {"site": {}, "age": {"from": [60, 81]}}}
NEWS = [
    {"kind": "sample", "analyte": "drug", "value": 1.0},
    {"kind": "adverse_event", "term": "Rash", "serious": False},
    {"kind": "adverse_event", "term": "Sepsis", "serious": True},
    {"kind": "outcome", "endpoint": "bleed", "value": True},
    {"kind": "outcome", "endpoint": "bleed", "value": False},
]


def play(trial, draw, steps):
    events, waiting, sent = Events(), [], 0
    for number in range(steps):
        chance, site = draw.random(), draw.choice(SITES)
        if chance < 0.3:
            request = {"participant": f"A{number}", "site": site, "baseline": {"age": draw.choice([50, 70, 90])}}
            reply = trial.call("POST", "allocations", "edc", json=request)
            waiting += [request | {"arm": reply.json()["arm"]}] if reply.status_code == 201 else []
        elif chance < 0.4 and waiting:
            events.add("enrolment", **waiting.pop(draw.randrange(len(waiting))))
        elif chance < 0.44 and waiting:
            events.add("withdrawal", draw.choice(waiting)["participant"])
        elif chance < 0.5 and waiting:
            more = draw.choice(
                [
                    {"action": "halt_site", "site": site},
                    {"action": "activate_site", "site": site},
                    {"action": "close_population", "population": "old"},
                    {"action": "cancel_allocation", "participant": draw.choice(waiting)["participant"]},
                ]
            )
            who = "edc" if "participant" in more else "dsmb"
            trial.call("POST", "actions", who, json=more | {"reason": "as agreed"})
        elif chance < 0.65 or not events:
            events.add(participant=draw.choice([*events[:9], {"participant": "X"}])["participant"], **draw.choice(NEWS))
        else:
            target = draw.choice(events[draw.choice([0, -2]) :])
            if target["type"] == "retraction" or draw.random() < 0.3:
                events.retract(target)
            else:  # now and then of an event that is yet to come, or is another participant's
                events.correct(target, **({"corrects": f"e{len(events) + 2}"} if draw.random() < 0.15 else {}))
        if events[sent:] and (draw.random() < 0.6 or number == steps - 1):
            trial.post(events[sent:])
            trial.status()
            sent = len(events)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_what_is_saved_apart_changes_no_draw_finding_or_record(harness, monkeypatch, seed):
    monkeypatch.setattr(shelves, "FEW", 2)
    trial = harness.trial(two_arms(bleeding=safety(looks={"first": 1, "every": 1})) | {"allocation": BLOCKS})
    play(trial, random.Random(seed), steps=130)

    with harness.service.reading(trial.id) as log, monkeypatch.context() as plainly:
        plainly.setattr(Standing, "take", lambda *_: False)
        plainly.setattr(Admission, "_in_doubt", lambda self: list(self.state.allocations.values()))
        entries, saved, plain = log.read(), saved_trial(harness.service, log), Trial(harness.service.protocol(log, 1))
        outputs = [
            it for entry in entries if (given := input_of(entry)) for it in plain.apply(given, entry.recorded_at)
        ]
        findings = [(it.kind, it.message) for it in outputs if isinstance(it, Finding)]
        kinds = {kind for kind, _ in findings} | {"allocation_withdrawn"}
        assert [(it.kind, it.content()["reason"]) for it in entries if it.kind in kinds] == findings
        assert "allocation_withdrawn" in dict(findings)
        assert recompute(entries).allocations == saved.state.draws
        assert saved.state.balance.strata.apart
        for name, shelf in saved.state.shelves.items():
            assert list(shelf.items()) == list(plain.state.shelves[name].items())
        for ours, theirs in zip(saved.roster.everyone(), plain.roster.everyone(), strict=True):
            assert (ours.events.slimmed(), ours.queries) == (theirs.events, theirs.queries)
            assert (ours.serious, ours.shares) == (theirs.serious, theirs.shares)
            assert saved.roster.history_of(ours) == plain.roster.history_of(theirs)


@pytest.mark.slow
@pytest.mark.parametrize("database_url", [None])
def test_neither_the_state_nor_a_record_grows_with_allocations_samples_or_corrections(harness, monkeypatch):
    monkeypatch.setattr(shelves, "FEW", 2)
    trial, events, sizes = harness.trial(two_arms() | {"allocation": {"method": "simple"}}), Events(), []
    harm = events.add("adverse_event", events.enrol(arm="drug"), term="Rash", serious=False)
    for turn in range(3):
        for number in range(10):
            trial.must(201, "POST", "allocations", "edc", json={"participant": f"A{turn}{number}"})
            harm = events.correct(harm)
            events.add("sample", "P1", analyte="drug", value=1.0)
        trial.post(events)
        trial.status()
        with harness.service.database.reading() as session:
            record = session.get_one(ParticipantRow, key_of(trial.id, "P1")).record
            sizes.append(len(record) + len(session.get_one(Evaluation, trial.id).state))
    assert sizes[2] <= sizes[0] + 5  # counts gain digits


@pytest.mark.parametrize("seed", range(5))
def test_a_shelf_behaves_as_a_dict_whenever_it_is_set_aside(seed):
    draw, adapter, shelf, plain, rows = random.Random(seed), TypeAdapter(Shelf[Allocation]), Shelf(), {}, {}
    for number in range(600):
        key, chance = f"P{draw.randrange(draw.choice([3, 90]))}", draw.random()
        if chance < 0.45:
            shelf[key] = plain[key] = Allocation(key, dose=number)
        elif chance < 0.75:
            assert shelf.pop(key, None) == plain.pop(key, None)
        elif chance < 0.85:
            rows = {key: item for key, item in (rows | shelf.set_aside()).items() if item}
        elif chance < 0.95:
            shelf = adapter.validate_json(adapter.dump_json(shelf))
        else:
            assert list(shelf.items()) == list(plain.items())
        if 0.75 <= chance < 0.95:
            shelf.read_with(lambda wanted, rows=rows: {key: it for key, it in rows.items() if wanted in (None, key)})
        assert (len(shelf), shelf.get(key)) == (len(plain), plain.get(key))
