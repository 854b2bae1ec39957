"""Single faults at a chosen moment, with the service in this process and its clock in the test's hands."""

import socket
import threading
import time
from contextlib import closing, suppress
from datetime import timedelta

import pytest
from sqlalchemy import text

from support.harness import Harness
from support.servers import eventually
from support.trials import Events, day, harmful, safety, two_arms
from trialwatch.conduct.trial import Trial
from trialwatch.delivery import deadline
from trialwatch.delivery.mail import SmtpServer, compose
from trialwatch.delivery.message import DeliveryFailed, Message
from trialwatch.delivery.webhook import new_secret, send_webhook
from trialwatch.operations.alerts import dispatch
from trialwatch.operations.core import job_queue
from trialwatch.operations.core.errors import UNAVAILABLE
from trialwatch.operations.core.service import WakeUp
from trialwatch.operations.jobs.handlers import HANDLERS
from trialwatch.operations.jobs.sweep import Sweeper
from trialwatch.storage.database import Database
from trialwatch.worker import queues
from trialwatch.worker.broker import connect_to_broker
from trialwatch.worker.clerk import Clerk

CHAIR = "chair@example.org"


@pytest.fixture(autouse=True)
def _no_reports(monkeypatch):
    monkeypatch.setitem(HANDLERS, "duty", lambda *_: None)  # they are slow, and beside the point


@pytest.fixture
def trial(harness, mailbox):
    trial = harness.trial(two_arms(bleeding=safety()))
    trial.member("edc")
    trial.member("statistician")
    trial.member("dsmb", email=CHAIR)
    harness.work()
    mailbox.mail.clear()
    return trial


def test_a_fault_in_the_fold_is_reported_at_once_and_once_and_loses_nothing(harness, trial, monkeypatch):
    trial.post(harmful())
    with monkeypatch.context() as broken:
        broken.setattr(Trial, "_record", lambda *_: {}["P21"])
        for _ in range(2):
            harness.queue[:] = [WakeUp("evaluate", trial.id)]
            with pytest.raises(KeyError):
                harness.work()
    harness.wait(seconds=1)
    (alert,) = [it for it in trial.items("alerts") if it["topic"] == "stalled"]
    assert "(KeyError) stops evaluation" in alert["summary"]
    assert "P21" not in alert["summary"]
    assert [it["fired"] for it in trial.items("decisions")] == [True, True]


def test_a_retry_and_a_reminder_keep_their_pace_after_the_clock_steps_back(harness, trial, mailbox):
    mailbox.replies += ["451 Try later"] * 2
    trial.post(harmful())
    harness.work()
    harness.wait(seconds=1)
    assert not mailbox.to(CHAIR)
    harness.wait(days=-2)
    assert len(mailbox.to(CHAIR)) == 2
    harness.wait(minutes=59)
    assert not trial.logged("reminder")
    harness.wait(minutes=2)
    assert trial.logged("reminder")


@pytest.mark.parametrize("restarted", [False, True])
def test_jobs_and_their_leases_follow_the_clock_back(harness, trial, restarted):
    def due():
        with harness.service.database.reading() as session:
            return {it.subject.split()[1] for it in job_queue.jobs_due(session, harness.now)}

    harness.wait(seconds=1)
    with harness.service.writing(trial.id) as transaction:
        job_queue.bring_forward(transaction, "feed")
        transaction.session.get(job_queue.Job, (trial.id, "fetch")).leased_until = harness.now + job_queue.FEED_LEASE
    harness.now -= timedelta(days=2)
    (Sweeper(harness.service) if restarted else harness.sweeper).sweep()
    assert due() & {"feed", "fetch"} == {"feed"}
    harness.now += job_queue.FEED_LEASE
    assert "fetch" in due()


def test_a_stall_is_reported_in_time_though_the_clock_steps_back(harness, trial):
    trial.post(harmful())
    for seconds in (1, 100, -86_400, 30):
        harness.now += timedelta(seconds=seconds)
        harness.sweeper.sweep()
    assert [it["topic"] for it in trial.items("alerts")].count("stalled") == 1


def test_a_worker_that_outlasts_its_lease_does_not_undo_anothers_delivery(harness, trial, mailbox, monkeypatch):
    def overtaken(service, delivery, address, trial):
        monkeypatch.undo()
        harness.wait(seconds=31)
        return DeliveryFailed("the mail server could not be used (TimeoutError)")

    monkeypatch.setattr(dispatch, "_send", overtaken)
    trial.post(harmful())
    attempts = [(it["data"]["attempt"], it["data"]["outcome"]) for it in trial.logged("delivery")]
    assert attempts[-2:] == [(2, "delivered"), (1, "failed")]
    harness.wait(minutes=1)
    assert len(mailbox.to(CHAIR)) == 2  # one for each look


def test_a_backlog_is_sent_in_turns(harness, trial, mailbox, monkeypatch):
    monkeypatch.setattr(dispatch, "_TURN_SECONDS", 0)
    trial.member("safety_monitor", email="monitor@example.org")
    harness.work()
    mailbox.mail.clear()
    events = Events()
    for _ in range(3):
        events.add("adverse_event", events.enrol(arm="drug"), term="Sepsis", serious=True)
    trial.post(events)
    with monkeypatch.context() as lossy:
        lossy.setattr(harness.service, "wake", lambda it: harness.queue.append(it) if not mailbox.mail else None)
        harness.work()
    assert len(mailbox.to("monitor@example.org")) == 1
    harness.wait(seconds=1)
    assert len(mailbox.to("monitor@example.org")) >= 3


@pytest.mark.parametrize("channel", ["smtp", "webhook"])
def test_a_recipient_that_trickles_is_hung_up_on(channel, monkeypatch):
    def trickle():
        with suppress(OSError), listener.accept()[0] as sender:
            sender.sendall(b"220-" if channel == "smtp" else b"HTTP/1.1 200 OK\r\nX: ")
            for _ in range(600):
                sender.sendall(b"x")
                time.sleep(0.05)
            outlasted.set()

    monkeypatch.setattr(deadline, "LONGEST_SECONDS", 0.3)
    message, outlasted = Message("alert_1", "alert", "alert_1", "t", "urgent", "", "", day(0)), threading.Event()
    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=trickle, daemon=True).start()
        port = listener.getsockname()[1]
        send = {
            "smtp": lambda: SmtpServer("127.0.0.1", port, "off").send(compose(message, CHAIR, CHAIR)),
            "webhook": lambda: send_webhook(message, f"http://127.0.0.1:{port}", new_secret()),
        }
        with pytest.raises(DeliveryFailed):
            send[channel]()
    assert not outlasted.is_set()


def test_a_frozen_holder_of_a_trials_lock_is_cut_off(tmp_path, postgres):
    def hold():
        with harness.service.writing(trial.id) as transaction:
            transaction.log.lock()
            refused = trial.call("POST", "events", "edc", json=harmful())
            assert (refused.status_code, refused.headers["Retry-After"]) == (503, "5")
            eventually(lambda: trial.call("POST", "events", "edc", json=harmful()).status_code == 202)
            transaction.log.end()

    with closing(Harness(tmp_path, database_url=postgres.new_database(), lock_seconds=4)) as harness:
        trial = harness.trial(two_arms())
        trial.member("edc")
        with pytest.raises(UNAVAILABLE):
            hold()


def test_one_locked_trial_does_not_keep_anothers_reminders_back(tmp_path, postgres, mailbox):
    settings = {"database_url": postgres.new_database(), "smtp_url": mailbox.url}
    with closing(Harness(tmp_path, lock_seconds=1.5, **settings)) as harness:
        locked, events = harness.trial(two_arms({"bleed": {"type": "binary", "window": "1h"}})), Events()
        events.enrol(arm="drug", on=1000)
        locked.post(events)
        healthy = harness.trial(two_arms(bleeding=safety()))
        healthy.member("dsmb", email=CHAIR)
        healthy.post(harmful())
        harness.work()
        harness.now += timedelta(hours=2)
        with closing(Database(settings["database_url"])) as other, other.writing() as session:
            session.execute(text("SELECT 1 FROM head WHERE trial = :it FOR UPDATE"), {"it": locked.id})
            harness.sweeper.sweep()
        harness.queue.clear()
        assert healthy.logged("reminder")


def test_neither_a_slow_statement_nor_a_slow_reader_is_cut_off(postgres):
    with closing(Database(postgres.new_database(), lock_seconds=1)) as database, database.reading() as reader:
        reader.execute(text("SELECT 1"))
        with database.writing() as writer:
            writer.execute(text("SELECT pg_sleep(4.5)"))
        assert reader.execute(text("SELECT 2")).scalar() == 2


def test_wake_ups_that_nobody_takes_do_not_fill_redis(redis, monkeypatch):
    monkeypatch.setattr(queues, "LONGEST_QUEUE", 20)
    monkeypatch.setattr(queues, "_TRIM_EVERY", 10)
    with closing(queues.Waker(redis.url)) as wake, connect_to_broker(redis.url) as broker:
        for number in range(100):
            wake(WakeUp("evaluate", f"trial-{number}"))
        wake(WakeUp("deliver", "last"))
        eventually(lambda: broker.llen("trialwatch.deliver"))
        assert 20 <= broker.llen("trialwatch.evaluate") < 30


def test_closing_the_clerk_finishes_the_job_under_way_and_begins_no_other():
    begun, done = threading.Event(), []

    def perform(subject):
        begun.set()
        time.sleep(0.3)
        done.append(subject)

    clerk = Clerk(perform)
    clerk.take("first")
    begun.wait()
    clerk.take("second")
    clerk.close()
    assert done == ["first"]
    time.sleep(0.5)
    assert done == ["first"]
