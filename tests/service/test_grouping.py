"""Requests that come at once share a transaction, and nobody can tell from the answers."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import exc

from support.servers import eventually
from support.trials import Events, two_arms
from trialwatch.ledger.log import Log


@pytest.fixture
def post_together(harness):
    """Post in this order behind a request that is kept waiting, and give the replies."""
    groups = harness.service.postings

    def post(trial, *requests):
        def send(who, body):
            return pool.submit(trial.call, "POST", "events", who, json=body)

        def waiting():
            return sum(map(len, list(groups._waiting.values())))

        senders = dict.fromkeys(who for who, _ in requests)
        for who in senders:
            trial.headers(who)
        with ThreadPoolExecutor(len(senders) + len(requests)) as pool, harness.service.writing(trial.id) as transaction:
            transaction.log.lock()
            for count, who in enumerate(senders, 1):
                send(who, [])
                eventually(lambda count=count: len(groups._being_served) == count)
            replies = []
            for who, body in requests:
                replies.append(send(who, body))
                eventually(lambda: waiting() == len(replies))
        return [reply.result() for reply in replies]

    return post


def enrolments(count):
    events = Events()
    for _ in range(count):
        events.enrol(arm="drug")
    return events


def test_each_request_of_a_group_is_answered_as_if_it_had_come_alone(harness, post_together, monkeypatch):
    trial, (old, first, second, innocent) = harness.trial(two_arms()), enrolments(4)
    trial.post(old)
    appended, append = [], Log.append
    monkeypatch.setattr(
        Log, "append", lambda log, drafts, now: appended.append(len(drafts)) or append(log, drafts, now)
    )
    bodies = first, [innocent, first | {"arm": "placebo"}], [first, second], old | {"arm": "placebo"}, old
    replies = post_together(trial, *(("edc", body) for body in bodies))
    assert [reply.status_code for reply in replies] == [202, 409, 202, 409, 202]
    assert [reply.json() for reply in replies[::2]] == [
        {"accepted": 1, "duplicates": 0, "sequence": 2},
        {"accepted": 1, "duplicates": 1, "sequence": 3},
        {"accepted": 0, "duplicates": 1, "sequence": 3},
    ]
    assert [size for size in appended if size] == [2]
    assert [entry["data"]["id"] for entry in trial.logged("event")] == ["e1", "e2", "e3"]


def test_two_sites_that_claim_one_participant_at_once_do_not_both_succeed(harness, post_together):
    trial, (enrolment,) = harness.trial(two_arms()), enrolments(1)
    trial.member("site", "other", site="02")
    replies = post_together(trial, ("site", enrolment), ("other", enrolment | {"id": "theirs"}))
    assert sorted(reply.status_code for reply in replies) == [202, 403]


def test_a_refusal_touches_no_other_request_of_the_group(harness, post_together):
    trial, (theirs, ours) = harness.trial(two_arms()), enrolments(2)
    trial.post(theirs | {"site": "02"})
    replies = post_together(trial, ("site", theirs | {"id": "again"}), ("site", ours))
    assert [reply.status_code for reply in replies] == [403, 202]
    assert len(trial.logged("refusal")) == 1


def test_if_the_transaction_fails_nobody_in_the_group_is_acknowledged(harness, post_together, monkeypatch):
    trial, events, append = harness.trial(two_arms()), enrolments(3), Log.append
    trial.headers("edc")

    def append_and_fail(log, drafts, now):
        if append(log, drafts, now):
            raise exc.OperationalError(None, None, OSError("the disk is full"))

    with monkeypatch.context() as patch:
        patch.setattr(Log, "append", append_and_fail)
        replies = post_together(trial, *(("edc", event) for event in events))
    assert [reply.status_code for reply in replies] == [503] * 3
    assert trial.post(events) == {"accepted": 3, "duplicates": 0, "sequence": 3}


@pytest.mark.slow
def test_racing_posters_store_each_event_once_under_the_name_of_whoever_was_told_so(harness):
    trial, events, names = harness.trial(two_arms()), enrolments(40), [f"edc{number}" for number in range(6)]
    for name in names:
        trial.member("edc", name)
    with ThreadPoolExecutor(len(names)) as pool:
        receipts = list(pool.map(lambda name: [trial.post(event, name) for event in events], names))
    winners = [
        (receipt["sequence"], event["id"], f"The {name}")
        for name, theirs in zip(names, receipts, strict=True)
        for event, receipt in zip(events, theirs, strict=True)
        if receipt["accepted"]
    ]
    logged = [(number, it["data"]["id"], it["actor"]) for number, it in enumerate(trial.logged("event"), 1)]
    assert (sorted(winners), len(logged)) == (logged, 40)
