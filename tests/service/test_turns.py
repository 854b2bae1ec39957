"""How evaluation is shared between trials, and how wake-ups are merged."""

import base64
import json
from contextlib import closing

from redis import Redis

from support.servers import eventually
from support.trials import harmful, safety, two_arms
from trialwatch.operations.core.service import WakeUp
from trialwatch.operations.engine import evaluation
from trialwatch.worker.queues import Waker, qualified


def test_a_trial_with_a_backlog_takes_one_step_and_queues_behind_the_others(harness, monkeypatch):
    monkeypatch.setattr(evaluation, "STEP", 10)
    busy, quiet = (harness.trial(two_arms(rule=safety())) for _ in range(2))
    harness.work()
    busy.post(harmful())
    quiet.post(harmful()[:1])
    evaluation.take_turn(harness.service, harness.queue.pop(0).subject)
    assert harness.queue == [WakeUp("evaluate", quiet.id), WakeUp("evaluate", busy.id)]
    assert busy.must(200, "GET", "status", "edc")["evaluated_through"] == 10
    assert busy.status()["evaluated_through"] == 80


def test_only_a_wake_up_that_follows_an_unanswered_one_can_wait(harness):
    trial, events = harness.trial(two_arms()), harmful()
    harness.work()
    trial.post(events[0])
    trial.post(events[1])
    assert [it.can_wait for it in harness.queue if it.task == "evaluate"] == [False, True]
    harness.work()
    trial.post(events[2])
    assert [it.can_wait for it in harness.queue] == [False]


def test_a_stream_of_wake_ups_is_merged_and_none_that_can_wait_is_lost(redis):
    def queued():
        messages = map(json.loads, broker.lrange(qualified("evaluate"), 0, -1))
        return [json.loads(base64.b64decode(it["body"]))[0][0] for it in messages]

    with closing(Waker(redis.url)) as wake, Redis.from_url(redis.url) as broker:
        for _ in range(10_000):
            wake(WakeUp("evaluate", "busy", can_wait=True))
            wake(WakeUp("evaluate", "busy"))
        wake(WakeUp("evaluate", "patient", can_wait=True))
        eventually(lambda: {"busy", "patient"} <= set(queued()))
        assert queued().count("patient") == 1
        assert queued().count("busy") < 1000
