import random

import pytest

from support.feeding import EDC, Fed, enrolled, harm, person
from support.trials import day, two_arms
from trialwatch.conduct.loading import accepted_protocol
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.edc.records import EVERYTHING
from trialwatch.operations.ingest.feeds import applying, casebooks
from trialwatch.protocol.events import EVENT

on_sqlite = pytest.mark.parametrize("database_url", [None])
BY_HAND = {"id": "typed", "type": "outcome", "participant": "A", "occurred_at": "2025-01-01T00:00:00Z"}
BY_HAND |= {"endpoint": "bleed", "corrects": "A/outcome/bleed", "reason": "The notes say otherwise."}


@pytest.fixture
def fed(harness):
    return Fed(harness, edc=EDC, lab={"format": "json"})


def in_force(fed, participant):
    events = [EVENT.validate_python(it["data"]) for it in fed.api.logged("event")]
    theirs = [event for event in events if event.participant == participant]
    facts = ParticipantRecord(participant, theirs, accepted_protocol(fed.protocol), day(1000)).facts
    return {fact.endpoint: fact.value for fact in facts if fact.type == "outcome"}


@pytest.mark.slow
def test_a_value_follows_its_source_there_and_back_and_an_unchanged_record_logs_nothing(fed):
    fed.send(enrolled("A", bleed="no"))
    assert fed.news() == {"A/enrolment": "enrolment", "A/outcome/bleed": False}
    assert fed.send(enrolled("A", bleed="N"))["counts"]["unchanged"] == 2
    for cell in ("yes", "no", "", "yes"):
        fed.send(person("A", bleed=cell), work=False)
    later = fed.news()
    assert later == {f"A/outcome/bleed~{n}": it for n, it in enumerate([True, False, "retraction", True], 2)}
    assert in_force(fed, "A") == {"bleed": True}


@on_sqlite
def test_the_log_names_the_author_and_a_correction_always_has_a_reason(fed):
    fed.send(enrolled("A", bleed="no"))
    fed.send(person("A", bleed="yes", author="nurse\x00 1", reason="Scan\x07 read again"))
    fed.send(person("A", bleed="no"))
    assert [(it["actor"], it["reason"]) for it in fed.api.logged("event")[2:]] == [
        ("nurse 1 via edc", "Scan read again"),
        ("The EDC", "Changed in source edc."),
    ]


@pytest.mark.slow
@on_sqlite
def test_a_correction_by_hand_stands_until_the_source_changes(fed):
    fed.send(enrolled("A", bleed="no"))
    fed.api.post(BY_HAND | {"value": True}, "data_manager")
    fed.send(enrolled("A", bleed="no", well="yes"))
    assert in_force(fed, "A") == {"bleed": True, "well": True}
    assert fed.send(person("A", bleed="yes"))["counts"]["corrected"] == 0
    fed.send(person("A", bleed="no"))
    assert in_force(fed, "A")["bleed"] is False


@on_sqlite
def test_a_fact_retracted_by_hand_is_not_brought_back_when_the_source_drops_it_too(fed):
    fed.send(enrolled("A", bleed="no"))
    fed.api.post({key: it for key, it in BY_HAND.items() if key != "endpoint"} | {"type": "retraction"})
    assert fed.send(person("A", bleed=""))["counts"]["retracted"] == 0
    assert in_force(fed, "A") == {}


@pytest.mark.slow
@on_sqlite
def test_events_imported_by_the_first_release_are_adopted_with_their_corrections(harness):
    fed, about = Fed(harness), {"participant": "A", "occurred_at": "2000-01-01T00:00:00Z"}
    fed.api.post({"id": "A/enrolment", "type": "enrolment", "arm": "drug", **about})
    fed.api.post({"id": "A/outcome/bleed", "type": "outcome", "endpoint": "bleed", "value": False, **about})
    fed.api.post(BY_HAND | {"value": True})
    fed.news()
    fed.upload("participant,arm,bleed\nA,drug,no\n")
    assert fed.news() == {}
    fed.upload("participant,arm,bleed\nA,drug,\n")
    assert (fed.news(), in_force(fed, "A")) == ({"A/outcome/bleed~2": "retraction"}, {})


@pytest.mark.slow
@on_sqlite
def test_two_sources_that_disagree_do_not_flip_a_value_or_retract_what_the_other_has(fed):
    for _ in range(3):
        fed.send(enrolled("A", bleed="no"))
        fed.send(enrolled("A", bleed="yes"), source="lab")
    assert list(fed.news()) == ["A/enrolment", "A/outcome/bleed", "A/outcome/bleed~2"]
    fed.send(person("A", whole=True), source="lab")
    assert (fed.news(), fed.api.status()["enrolled"]) == ({"A/outcome/bleed~3": False}, 1)


@pytest.mark.slow
@on_sqlite
def test_later_follow_up_retracts_no_earlier_contact_but_a_date_moved_back_does(harness):
    fed = Fed(harness, two_arms({"death": {"type": "time_to_event"}}), edc=EDC)
    counts = [
        fed.send(enrolled("A", death="no", death_at=date))["counts"]
        for date in ("2025-02-01", "2025-04-01", "2025-03-01")
    ]
    assert [(it["new"], it["retracted"]) for it in counts] == [(2, 0), (1, 0), (1, 1)]


@on_sqlite
def test_a_cell_that_cannot_be_read_retracts_nothing(fed):
    fed.send(enrolled("A", bleed="yes"))
    fed.send(enrolled("A", bleed="perhaps"))
    assert in_force(fed, "A") == {"bleed": True}


@on_sqlite
def test_mapping_another_column_retracts_nothing_that_the_source_has_not_taken_back(fed):
    fed.send(enrolled("A", bleed="yes"))
    fed.amend(edc=EDC | {"endpoints": {"bleed": "haemorrhage"}})
    fed.send(person("A", well="no"))
    assert in_force(fed, "A") == {"bleed": True, "well": False}


@on_sqlite
def test_an_id_that_another_participant_has_keeps_back_only_that_fact(fed):
    fed.api.post({"id": "A/outcome/bleed", "type": "withdrawal", "participant": "Z", "occurred_at": day(0).isoformat()})
    counts = fed.send(enrolled("A", bleed="yes", well="no"))["counts"]
    assert (counts["new"], counts["quarantined"]) == (2, 1)


def test_events_are_logged_in_order_of_time_across_participants(fed):
    late = enrolled("A", enrolled_at="2025-01-02", bleed="no", bleed_at="2025-01-09")
    fed.send(late, enrolled("B", harm()))
    assert list(fed.news()) == ["B/enrolment", "A/enrolment", "B/adverse_event/ae/1", "A/outcome/bleed"]


@pytest.mark.parametrize("saves_before_the_crash", [0, 1])
def test_a_worker_that_dies_part_way_repeats_nothing_and_lets_nothing_slip(fed, monkeypatch, saves_before_the_crash):
    fed.send(*(enrolled(name, bleed="no") for name in "ABCD"))
    fed.news()
    save, lives = casebooks.save, iter(range(saves_before_the_crash))

    def dying(session, rows):
        if next(lives, None) is None:
            raise KeyboardInterrupt
        save(session, rows)

    batch = fed.send(*(person(name, bleed="yes", well="no") for name in "ABCD"), work=False)
    with monkeypatch.context() as patch:
        patch.setattr(applying, "EVENTS_IN_A_PART", 2)
        patch.setattr(casebooks, "save", dying)
        with pytest.raises(KeyboardInterrupt):
            fed.harness.work()
    fed.harness.wait(minutes=3)
    assert (fed.batch(batch)["counts"]["new"], fed.standing()["held"]) == (4, 4)
    assert fed.news() == {f"{name}/outcome/well": False for name in "ABCD"}


@pytest.mark.slow
@on_sqlite
def test_a_batch_that_fails_is_alerted_holds_up_no_other_and_can_be_tried_again(fed, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(applying, "Planner", None)
        failed = fed.send(enrolled("A", bleed="no", well="no"))
    fed.send(enrolled("A", bleed="yes"))
    assert (failed["state"], fed.standing()["failed"], len(fed.alerts("feed_failing"))) == ("failed", 1, 1)
    fed.api.must(202, "POST", f"batches/{failed['id']}/apply", "data_manager")
    assert (in_force(fed, "A"), fed.standing()["failed"]) == ({"bleed": True, "well": False}, 0)


@pytest.mark.slow
@on_sqlite
@pytest.mark.parametrize("seed", range(2))
def test_whatever_a_source_does_the_log_ends_as_the_source_does(fed, seed):
    draw, truth = random.Random(seed), {}
    for _ in range(25):
        truth = {
            name: {endpoint: draw.choice([True, False]) for endpoint in ("bleed", "well") if draw.random() < 0.7}
            if name not in truth or draw.random() < 0.5
            else truth[name]
            for name in "ABCDEF"
            if draw.random() < 0.8
        }
        records = (enrolled(name, **{key: str(it) for key, it in cells.items()}) for name, cells in truth.items())
        fed.send(*records, covers=[EVERYTHING], work=False)
    if fed.standing()["held"]:
        fed.answer("release")
    assert {name: in_force(fed, name) for name in "ABCDEF"} == {name: truth.get(name, {}) for name in "ABCDEF"}
    assert (fed.api.status()["enrolled"], fed.api.status()["queries"].get("conflict")) == (len(truth), None)
