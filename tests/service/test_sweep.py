from datetime import timedelta

import pytest

from support.trials import Events, harmful, safety, two_arms
from trialwatch.storage.tables import Head


@pytest.mark.slow
def test_one_damaged_trial_does_not_stop_anothers_alerts_being_escalated(harness):
    damaged, events = harness.trial(two_arms({"bleed": {"type": "binary", "window": "1h"}})), Events()
    events.enrol(arm="drug", on=1000)
    damaged.post(events)
    healthy = harness.trial(two_arms(bleeding=safety()))
    healthy.member("dsmb", email="chair@example.org")
    healthy.post(harmful())
    harness.wait(seconds=1)
    with harness.service.database.writing() as session:
        session.get(Head, damaged.id).seq -= 1
    harness.now += timedelta(hours=2)
    harness.sweeper.sweep()
    harness.queue.clear()
    assert healthy.logged("reminder")


@pytest.mark.slow
def test_the_statistician_hears_once_if_no_worker_takes_jobs(harness):
    trial = harness.trial(two_arms())
    harness.work()
    for _ in range(4):
        harness.now += timedelta(hours=1)
        harness.sweeper.sweep()
        harness.queue.clear()
    (alert,) = [it for it in trial.items("alerts") if it["topic"] == "stalled"]
    assert "`duty` queue" in alert["summary"]
