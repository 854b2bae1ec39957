import json
import threading
from contextlib import ExitStack, closing

import pytest
from redis import Redis, RedisError

from support.deployment import Deployment
from support.harness import Harness
from support.pushing import PROTOCOL, arms_in, events_in, patient
from support.servers import Postgres, eventually
from support.trials import Events
from trialwatch.operations.core.errors import UNAVAILABLE
from trialwatch.operations.ingest.webhooks.stream_entries import take_entry
from trialwatch.worker import streams
from trialwatch.worker.streams import GROUP, Consumer, stream_thread

pytestmark = pytest.mark.slow

on_sqlite = pytest.mark.parametrize("database_url", [None])


class Publisher:
    def __init__(self, trial, client):
        self.trial, self.client = trial, client
        self.member = trial.member("edc", "bus")
        self.key = trial.must(200, "POST", "stream", "admin", json={"member": self.member["id"]})["key"]

    def publish(self, *contents, **fields):
        for content in contents:
            self.client.xadd(self.key, {"data": json.dumps(content)} | fields)

    def pending(self):
        return self.client.xpending(self.key, GROUP)["pending"]

    def ids(self):
        return [event["id"] for event in events_in(self.trial)]

    def error(self):
        return self.trial.status()["feeds"]["Redis stream"]["error"]


def enrolments(count):
    events = Events()
    for _ in range(count):
        events.enrol(arm="drug")
    return events


def drain(consumer):
    for _ in range(4):
        consumer.turn()


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(streams, "WAIT_SECONDS", 0.01)
    monkeypatch.setattr(streams, "CHECK_SECONDS", 0.0)


@pytest.fixture
def harness(tmp_path, database_url, redis):
    with closing(Harness(tmp_path, database_url=database_url, stream_url=redis.url)) as harness:
        yield harness


@pytest.fixture
def client(redis):
    with closing(Redis.from_url(redis.url, protocol=2)) as client:
        yield client


@pytest.fixture
def bus(harness, client):
    return Publisher(harness.trial(PROTOCOL), client)


@pytest.fixture
def consumer(harness, redis):
    with closing(Consumer(harness.service, redis.url, threading.Event())) as consumer:
        yield consumer


def test_entries_are_our_events_or_a_sources_messages_logged_as_the_named_member(bus, consumer):
    bus.publish(*enrolments(2))
    for arm in ("drug", "placebo", "drug"):
        bus.publish(patient(arm), source="app", id=arm)
    drain(consumer)
    assert (bus.ids(), bus.pending()) == (["e1", "e2", "007/enrolment", "007/enrolment~2"], 0)
    assert {entry["actor"] for entry in bus.trial.logged("event")} == {"The bus"}


@on_sqlite
def test_what_a_dead_consumer_read_comes_first_and_what_it_committed_is_not_repeated(harness, bus, consumer):
    consumer.turn()
    bus.publish(patient("drug"), patient("placebo"), source="app")
    bus.publish("poison", *enrolments(2))
    ((_, read),) = bus.client.xreadgroup(GROUP, "dead", {bus.key: ">"}, count=4)
    for entry_id, fields in read[:3]:
        take_entry(harness.service, bus.trial.id, entry_id.decode(), fields)
    drain(consumer)
    assert (bus.ids(), bus.pending()) == (["e1", "e2", "007/enrolment", "007/enrolment~2"], 0)
    assert len(bus.trial.logged("message_quarantined")) == 1


def test_several_consumers_keep_a_trials_order_and_stop_when_told(harness, bus):
    arms = ["drug", "placebo"] * 12
    with ExitStack() as running:
        for _ in range(3):
            running.enter_context(stream_thread(harness.service))
        for arm in arms:
            bus.publish(patient(arm), source="app")
        bus.publish(*enrolments(25))
        eventually(lambda: bus.trial.post([])["sequence"] == 25)
    assert "streams" not in [thread.name for thread in threading.enumerate()]
    assert (bus.ids()[:25], arms_in(bus.trial)[25:]) == ([f"e{n}" for n in range(1, 26)], arms)


@on_sqlite
def test_poison_is_quarantined_and_holds_nothing_up(bus, consumer):
    first, second = enrolments(2)
    bus.publish(first, first | {"arm": "placebo"}, {"type": "unheard of"})
    bus.publish(patient(), source="unknown")
    for fields in ({"data": b"\xff{"}, {"event": "in the wrong field"}):
        bus.client.xadd(bus.key, fields)
    bus.publish(second)
    drain(consumer)
    assert (bus.ids(), bus.pending(), len(bus.trial.logged("message_quarantined"))) == (["e1", "e2"], 0, 5)


@on_sqlite
def test_redis_going_down_shows_in_the_status_and_so_does_what_it_may_have_lost(redis, bus, consumer):
    drain(consumer)
    redis.close()
    with pytest.raises(RedisError):
        consumer.turn()
    assert "Redis cannot be used" in bus.error()
    redis.start()
    bus.publish(*enrolments(1))
    drain(consumer)
    assert (bus.ids(), bus.error(), len(bus.trial.logged("message_quarantined"))) == (["e1"], None, 1)


@on_sqlite
def test_after_a_flush_an_entry_id_that_is_used_again_is_a_new_entry(bus, consumer):
    for arm in ("drug", "placebo"):
        bus.client.flushall()
        bus.client.xadd(bus.key, {"data": json.dumps(patient(arm)), "source": "app"}, id="1-1")
        drain(consumer)
    assert arms_in(bus.trial) == ["drug", "placebo"]
    assert bus.trial.status()["feeds"]["Redis stream"]["unreadable"] == 1


@on_sqlite
def test_entries_trimmed_before_they_were_stored_are_reported(bus, consumer):
    bus.publish(*enrolments(2))
    consumer.turn()
    bus.client.xtrim(bus.key, maxlen=1, approximate=False)
    drain(consumer)
    assert (bus.ids(), len(bus.trial.logged("message_quarantined"))) == (["e2"], 1)


def test_nothing_is_acknowledged_while_the_database_is_down(tmp_path, redis, client):
    with (
        closing(Postgres()) as postgres,
        closing(Harness(tmp_path, database_url=postgres.new_database(), stream_url=redis.url)) as harness,
        closing(Consumer(harness.service, redis.url, threading.Event())) as consumer,
    ):
        bus = Publisher(harness.trial(PROTOCOL), client)
        bus.publish(*enrolments(2))
        consumer.turn()
        postgres.stop()
        with pytest.raises(UNAVAILABLE):
            consumer.turn()
        assert bus.pending() == 2
        postgres.start()
        drain(consumer)
        assert (bus.ids(), bus.pending(), bus.trial.logged("message_quarantined")) == (["e1", "e2"], 0, [])


@on_sqlite
def test_one_trials_broken_key_stops_no_other(harness, bus, consumer, client):
    broken = Publisher(harness.trial(PROTOCOL), client)
    drain(consumer)
    client.set(broken.key, "not a stream")
    bus.publish(*enrolments(1))
    drain(consumer)
    assert (bus.ids(), bus.error()) == (["e1"], None)
    assert "WRONGTYPE" in broken.error()


@on_sqlite
def test_entries_wait_while_the_stream_is_off_or_its_member_is_revoked(bus, consumer):
    trial = bus.trial
    trial.must(200, "DELETE", f"members/{bus.member['id']}", "admin")
    bus.publish(*enrolments(1))
    drain(consumer)
    assert "revoked" in bus.error()
    assert not trial.must(200, "DELETE", "stream", "admin")["on"]
    drain(consumer)
    assert (bus.ids(), bus.error()) == ([], None)
    for unfit in (bus.member, trial.member("sponsor")):
        trial.must(422, "POST", "stream", "admin", json={"member": unfit["id"]})
    Publisher(trial, bus.client)
    drain(consumer)
    assert bus.ids() == ["e1"]


def test_without_the_setting_nothing_runs_and_no_stream_can_be_switched_on(tmp_path):
    with closing(Harness(tmp_path)) as harness, stream_thread(harness.service):
        assert "streams" not in [thread.name for thread in threading.enumerate()]
        trial = harness.trial(PROTOCOL)
        trial.must(409, "POST", "stream", "admin", json={"member": trial.member("edc")["id"]})


def test_a_server_that_is_killed_with_entries_in_hand_loses_and_repeats_none(tmp_path, redis, client):
    with closing(Deployment(tmp_path, stream_url=redis.url)) as deployment:
        bus, events = Publisher(deployment.start().trial(PROTOCOL), client), enrolments(200)
        eventually(lambda: client.exists(bus.key))
        bus.publish(*events)
        eventually(bus.pending)
        deployment.kill()
        deployment.start()
        eventually(lambda: bus.trial.post([])["sequence"] == len(events))
        assert bus.ids() == [event["id"] for event in events]
