import logging
import time
from contextlib import closing
from datetime import timedelta

import pytest
import yaml

from support.redcap import PROJECT, TOKEN, Redcap, field
from support.reference import sample
from support.trials import two_arms
from trialwatch.operations.ingest.redcap import client, fetching, pacing
from trialwatch.operations.ingest.redcap.connections import NewConnection
from trialwatch.storage.tables.redcap import RedcapConnection

pytestmark = pytest.mark.slow

on_sqlite = pytest.mark.parametrize("database_url", [None])

FIELDS = [
    *(field(name, "entry") for name in ("record_id", "surname", "number", "rand_date")),
    field("rx", "entry", "radio", "1, Drug | 2, Placebo"),
    field("age", "entry", validation="number_comma_decimal"),
    field("bleed", "visit", "yesno"),
    field("signs", "visit", "checkbox", "1, Unwell | -1, Well"),
    *(field(name, "ae") for name in ("term", "onset", "sae")),
]
SOURCE = {
    "format": "redcap",
    "project_id": PROJECT,
    "time_zone": "America/Chicago",
    "enrolled_at": "rand_date",
    "arm": {"column": "rx", "codes": {"1": "drug", "2": "placebo"}},
    "adverse_events": {"form": "ae", "term": "term", "occurred_at": "onset", "serious": "sae"},
}


class Study:
    def __init__(self, harness, redcap, **source):
        self.harness, self.redcap = harness, redcap
        self.protocol = two_arms() | {"sources": {"edc": SOURCE | source}}
        self.trial = harness.trial(self.protocol)

    def try_to_connect(self, who="admin", **changes):
        return self.trial.call("PUT", "redcap/edc", who, json={"url": self.redcap.url, "token": TOKEN} | changes)

    def connect(self, **changes):
        reply = self.try_to_connect(**changes)
        assert reply.status_code == 200, reply.text
        self.address = reply.json()["trigger_url"] or self.address
        self.harness.work()
        return self

    def send(self, trigger):
        return self.harness.http.post(self.address, data=trigger)

    def save(self, record, form, **values):
        assert self.send(self.redcap.save(record, form, **values)).status_code == 200
        self.harness.work()

    def entries(self):
        return self.trial.logged("event")

    def events(self, *keys):
        return [tuple(entry["data"].get(key) for key in keys) for entry in self.entries()]

    def retracted(self):
        return [corrects for kind, corrects in self.events("type", "corrects") if kind == "retraction"]

    def error(self):
        return self.trial.status()["feeds"]["edc"]["error"]

    def connection(self):
        return self.trial.must(200, "GET", "redcap", "data_manager")["items"][0]

    def log_size(self):
        with self.harness.service.reading(self.trial.id) as log:
            return log.end()


@pytest.fixture
def redcap(harness):
    with closing(Redcap(list(FIELDS), repeating={"ae"}, now=lambda: harness.now, zone="America/Chicago")) as server:
        yield server


@pytest.fixture
def study(harness, redcap):
    enrol(redcap, "001", group="north")
    enrol(redcap, "002", group="south")
    return Study(harness, redcap).connect()


def enrol(redcap, record, **more):
    return redcap.save(
        record, "entry", **{"surname": "Unmapped", "rand_date": "2025-03-01", "rx": 1, "age": "61,5"} | more
    )


def test_connecting_brings_in_the_project_and_only_its_mapped_fields(study, redcap):
    assert study.events("id", "site", "baseline", "occurred_at") == [
        ("001/enrolment", "north", {"age": 61.5}, "2025-03-01T06:00:00Z"),
        ("002/enrolment", "south", {"age": 61.5}, "2025-03-01T06:00:00Z"),
    ]
    assert "surname" not in str(redcap.requests)
    assert b"Unmapped" not in study.trial.export()


def test_a_value_changed_and_changed_back_ends_as_it_began(study):
    study.save("001", "visit", bleed=0)
    study.save("001", "visit", bleed=1, user="doctor", reason="The scan was read again")
    study.save("001", "visit", bleed=0, user="monitor", reason="Wrong participant")
    assert study.events("value")[2:] == [(False,), (True,), (False,)]
    second, third = map(str, study.entries()[3:])
    assert "doctor" in second
    assert "The scan was read again" in second
    assert "Wrong participant" in third
    assert "doctor" not in third


@on_sqlite
def test_an_unchanged_form_and_an_idle_project_add_nothing_to_the_log(study, harness):
    study.save("001", "visit", bleed=0)
    size = study.log_size()
    study.save("001", "visit", bleed=0)
    study.save("001", "entry", surname="Other")
    for _ in range(3):
        harness.now += timedelta(hours=13)
        fetching.fetch_from_redcap(harness.service, study.trial.id)
        harness.work()
    assert study.log_size() == size
    assert study.connection()["compared_at"] > study.connection()["connected_at"]


def test_a_missed_trigger_an_import_and_a_deletion_are_caught(study, redcap, harness):
    harness.wait(hours=3)
    redcap.save("001", "visit", bleed=1)
    enrol(redcap, "003")
    redcap.delete("002", reason="Entered twice")
    harness.wait(minutes=15)
    assert {("001/outcome/bleed",), ("003/enrolment",)} <= set(study.events("id"))
    assert study.retracted() == ["002/enrolment"]
    assert "Entered twice" in str(study.entries())
    harness.wait(hours=3)
    redcap.fetched()
    harness.wait(minutes=15)
    assert redcap.fetched() == []


@on_sqlite
def test_a_change_that_redcap_did_not_log_is_caught_by_the_daily_comparison(study, redcap, harness):
    harness.wait(hours=3)
    redcap.rows["001", "", "", ""]["bleed"] = "1"
    harness.wait(hours=3)
    assert len(study.entries()) == 2
    harness.wait(hours=18)
    assert study.events("id")[2:] == [("001/outcome/bleed",)]


def test_triggers_are_coalesced_and_one_sent_during_a_fetch_is_not_lost(study, redcap, harness):
    def edit_meanwhile(rows):
        study.send(redcap.save("001", "visit", bleed=1))
        return rows

    redcap.fetched()
    for _ in range(5):
        study.send(redcap.save("001", "visit", bleed=0))
    assert redcap.requests == []
    redcap.faults["record"] = [edit_meanwhile]
    harness.work()
    assert redcap.fetched() == ["001", "001"]
    assert study.events("value")[-1] == (True,)


@on_sqlite
def test_the_trigger_needs_its_key_and_project_and_is_never_followed(study, redcap, harness, webhooks):
    trigger = redcap.save("001", "visit", bleed=1)
    assert study.send({}).json() == {"noted": False}
    assert study.send(trigger | {"project_id": 7}).status_code == 403
    assert study.send({"project_id": PROJECT}).status_code == 422
    assert harness.http.post(study.address + "x", data=trigger).status_code == 401
    assert study.connection()["waiting"] == 0
    study.send(trigger | {"redcap_url": webhooks.url, "project_url": webhooks.url})
    study.send(trigger | {"record": "nobody"})
    harness.work()
    assert (len(study.entries()), study.error(), webhooks.received.qsize()) == (3, None, 0)


@on_sqlite
@pytest.mark.parametrize(
    ("fault", "shown"),
    [
        ((200, "<html>Allowed memory size exhausted</html>"), "not JSON"),
        ((200, ""), "not JSON"),
        ((200, []), "sent 0 of the 2"),
        (lambda rows: rows[:1], "sent 1 of the 2"),
        (lambda rows: [{name: cell for name, cell in row.items() if name != "rx"} for row in rows], "left out rx"),
        ((500, {"error": f"No {TOKEN}"}), "500: No [the token]"),
        ((302, ""), "not followed"),
    ],
)
def test_a_bad_reply_retracts_nothing_and_is_shown_and_tried_again(study, redcap, harness, fault, shown):
    redcap.faults["record"] = [fault]
    redcap.save("001", "visit", bleed=1)
    harness.wait(minutes=15)
    assert shown in study.error()
    assert len(study.entries()) == 2
    harness.wait(seconds=10)
    assert (study.error(), study.events("id")[2:]) == (None, [("001/outcome/bleed",)])


@on_sqlite
@pytest.mark.parametrize("rights", [{"log"}, set()])
def test_a_project_that_seems_empty_retracts_nothing(harness, redcap, rights):
    redcap.rights = rights
    enrol(redcap, "001")
    study = Study(harness, redcap).connect()
    rows, redcap.rows = redcap.rows, {}
    harness.wait(minutes=15)
    assert study.retracted() == []
    assert "wait for the data manager: 1" in study.error()
    redcap.rows = rows
    harness.wait(hours=3)
    assert (study.error(), len(study.entries())) == (None, 1)


def test_a_record_that_vanishes_unlogged_waits_for_the_data_manager(study, redcap, harness):
    redcap.delete("002", logged=False)
    harness.wait(minutes=15)
    assert [doubt["record"] for doubt in study.connection()["doubts"]] == ["002"]
    assert study.retracted() == []
    study.trial.must(409, "POST", "redcap/edc/deletions", "data_manager", json={"record": "001", "reason": "Gone"})
    study.trial.must(202, "POST", "redcap/edc/deletions", "data_manager", json={"record": "002", "reason": "Gone"})
    harness.wait(minutes=15)
    assert (study.retracted(), study.error()) == (["002/enrolment"], None)


@on_sqlite
def test_without_the_log_the_trigger_names_the_user_and_the_list_confirms_a_deletion(study, redcap, harness):
    redcap.rights = set()
    study.connect()
    study.save("001", "visit", bleed=1, user="doctor")
    assert "doctor" in str(study.entries()[-1])
    redcap.delete("002")
    harness.wait(minutes=15)
    assert study.retracted() == ["002/enrolment"]


@on_sqlite
def test_a_mass_deletion_waits_for_a_person(harness, redcap, monkeypatch):
    monkeypatch.setattr(fetching, "RECORDS_A_REQUEST", 5)
    for number in range(13):
        enrol(redcap, str(number))
    study = Study(harness, redcap).connect()
    for number in range(12):
        redcap.delete(str(number))
    harness.wait(minutes=15)
    assert (len(study.entries()), study.connection()["waiting"], study.connection()["doubts"]) == (13, 0, [])


@on_sqlite
def test_a_token_confined_to_one_group_is_not_believed(study, redcap, harness):
    redcap.confined_to = "north"
    harness.wait(minutes=15)
    assert "only one site" in study.error()
    assert study.retracted() == []
    assert "only one site" in study.try_to_connect().text


@on_sqlite
def test_failures_back_off_and_the_cursor_waits(study, redcap, harness):
    reconciled, delays = study.connection()["reconciled_at"], []
    redcap.faults["ids"] = [(503, "")] * 3 + [(429, "")]
    harness.wait(minutes=15)
    for _ in range(4):
        assert study.connection()["reconciled_at"] == reconciled
        with harness.service.database.reading() as session:
            delays.append((session.get(RedcapConnection, (study.trial.id, "edc")).retry_at - harness.now).seconds)
        redcap.fetched()
        study.save("001", "visit", bleed=1)
        assert redcap.requests == []
        harness.wait(seconds=delays[-1])
    assert (delays, study.error()) == ([10, 20, 40, 300], None)


@on_sqlite
def test_a_server_that_does_not_answer_in_time_is_shown(study, redcap, monkeypatch):
    monkeypatch.setattr(client, "TIMEOUT_SECONDS", 0.05)
    redcap.faults["project"] = [lambda about: time.sleep(0.2) or ""]
    study.save("001", "visit", bleed=1)
    assert "did not answer" in study.error()


def test_trials_on_one_server_share_its_allowance(study, redcap, harness, monkeypatch):
    other = Study(harness, redcap).connect()
    monkeypatch.setattr(pacing, "REQUESTS_A_MINUTE", 6)
    harness.wait(minutes=1)
    redcap.fetched()
    study.save("001", "visit", bleed=1)
    other.save("001", "visit", bleed=1)
    assert (len(redcap.requests), len(study.entries()), len(other.entries())) == (6, 3, 2)
    harness.wait(minutes=1)
    assert len(other.entries()) == 3


@on_sqlite
def test_repeats_checkboxes_and_missing_codes_arrive_as_they_are_meant(harness, redcap):
    redcap.missing_codes = "UNK, Unknown | NASK, Not asked"
    study = Study(harness, redcap, endpoints={"well": "signs____1"}).connect()
    study.send(enrol(redcap, "1", age="UNK"))
    for instance in (1, 2):
        study.save("1", "ae", instance=instance, term="Rash", onset="2025-03-02", sae=0)
    assert study.events("type") == [("enrolment",), ("adverse_event",), ("adverse_event",)]
    del redcap.rows["1", "", "ae", "1"]
    study.save("1", "visit", bleed="NASK", signs___1=1)
    assert ("well", False) in study.events("endpoint", "value")
    assert (study.retracted(), len(study.entries())) == ([study.events("id")[1][0]], 5)


@on_sqlite
def test_a_participant_may_have_an_id_of_their_own_which_two_records_cannot_share(harness, redcap):
    study = Study(harness, redcap, participant="number").connect()
    enrol(redcap, "1")
    enrol(redcap, "2", number="A")
    harness.wait(minutes=15)
    study.save("1", "entry", number="A", rx=2)
    assert study.events("id", "arm") == [("A/enrolment", "drug")]
    assert "already record '2'" in study.connection()["doubts"][0]["why"]
    study.save("2", "entry", number="B")
    harness.wait(minutes=15)
    assert study.error() is None
    assert (study.events("participant", "arm")[-1], ("B/enrolment",) in study.events("id")) == (("A", "placebo"), True)


@on_sqlite
def test_an_amended_mapping_fetches_its_new_field_at_once(study, redcap, harness):
    study.save("001", "visit", signs____1=1)
    amended = study.protocol | {
        "id": study.trial.id,
        "sources": {"edc": SOURCE | {"endpoints": {"well": "signs____1"}}},
    }
    proposal = {"protocol": yaml.safe_dump(amended), "reason": "Map another field"}
    name = study.trial.must(201, "POST", "amendments", "data_manager", json=proposal)["id"]
    assert study.trial.call("POST", f"amendments/{name}/approval", "sponsor", json={"reason": "Agreed"}).is_success
    assert study.events("id", "value")[2:] == [("001/outcome/well", True)]


@on_sqlite
@pytest.mark.parametrize(
    ("source", "changes", "said"),
    [
        ({"project_id": 7}, {}, "for project 42, not 7"),
        ({"enrolled_at": "rand_dat"}, {}, "did you mean 'rand_date'"),
        ({"endpoints": {"well": "signs"}}, {}, "signs___1, signs____1"),
        ({"endpoints": {"well": {"column": "bleed", "event": "day_1_arm_1"}}}, {}, "project has none"),
        ({"withdrawn_at": "surname"}, {}, "left out surname"),
        ({}, {"token": "F" * 32}, "API Export"),
        ({}, {"token": TOKEN + "!"}, "32 letters"),
    ],
)
def test_a_connection_that_would_not_serve_is_refused(harness, redcap, source, changes, said):
    enrol(redcap, "001")
    redcap.hidden = {"surname"}
    study = Study(harness, redcap, **source)
    reply = study.try_to_connect(**changes)
    assert (reply.status_code, said in reply.text, TOKEN in reply.text) == (422, True, False)
    assert study.trial.must(200, "GET", "redcap", "admin")["items"] == []


def test_an_address_must_be_https_and_hold_no_secret():
    for url, said in (("http://redcap.invalid/api/", "must use https"), ("https://redcap.invalid/?t=1", "no query")):
        with pytest.raises(ValueError, match=said):
            NewConnection(url=url, token=TOKEN)


def test_only_the_admin_connects_replaces_and_removes(study, redcap, harness):
    assert study.try_to_connect("data_manager").status_code == 403
    study.trial.must(403, "GET", "redcap", "site")
    study.trial.must(403, "POST", "redcap/edc/reconcile", "site")
    study.trial.must(403, "DELETE", "redcap/edc", "data_manager")
    first, redcap.token = study.address, "A" * 32
    assert study.connect(token=redcap.token, keep_trigger=True).send({}).status_code == 200
    study.connect(token=redcap.token)
    assert harness.http.post(first).status_code == 401
    redcap.save("001", "visit", bleed=1)
    study.trial.must(202, "POST", "redcap/edc/reconcile", "data_manager")
    assert len(study.entries()) == 3
    study.trial.must(200, "DELETE", "redcap/edc", "admin")
    redcap.fetched()
    harness.wait(hours=1)
    assert (study.send({}).status_code, redcap.requests, len(study.entries())) == (401, [], 3)


@on_sqlite
def test_the_secrets_reach_no_log_export_answer_or_repr(harness, redcap, caplog):
    caplog.set_level(logging.DEBUG)
    study = Study(harness, redcap).connect()
    redcap.faults["project"] = [(403, {"error": f"{TOKEN.lower()} is not valid"})]
    harness.wait(minutes=15)
    with harness.service.database.reading() as session:
        stored = session.get(RedcapConnection, (study.trial.id, "edc"))
    seen = [study.trial.export(), study.connection(), study.trial.status(), caplog.text, stored]
    seen.append(NewConnection(url=redcap.url, token=TOKEN))
    assert "is not valid" in study.error()
    assert TOKEN not in repr(seen).upper()
    assert study.address.partition("key=")[2] not in repr([seen, stored.model_dump()])
    assert len(study.trial.logged("redcap_connected")) == 1


@on_sqlite
def test_a_real_longitudinal_export_is_served_and_mapped(harness):
    source = {
        "enrolled_at": {"column": "date_enrolled"},
        "arm": {"column": "sex", "codes": {"0": "drug", "1": "placebo"}},
        "endpoints": {"well": {"column": "gym___0", "event": "enrollment_arm_1"}},
        "adverse_events": None,
    }
    with closing(Redcap.serving(sample("edc/redcap/longitudinal"))) as redcap:
        study = Study(harness, redcap, **source).connect()
    ids = {"100/enrolment", "220/enrolment", "304/enrolment", "100/outcome/well", "220/outcome/well"}
    assert {it for (it,) in study.events("id")} == ids


@on_sqlite
def test_a_reused_record_number_does_not_retract_the_participant_who_once_had_it(harness, redcap):
    study, entry = Study(harness, redcap, participant="number").connect(), {"rx": 1, "rand_date": "2025-01-01"}
    study.save("1", "entry", number="P0", **entry)
    study.save("3", "entry", number="P1", **entry)
    redcap.delete("3")
    harness.wait(minutes=16)
    study.save("2", "entry", number="P1", **entry)
    study.save("3", "entry", surname="Not yet numbered")
    assert study.trial.status()["enrolled"] == 2


@on_sqlite
def test_a_deletion_that_cannot_be_confirmed_holds_up_no_serious_event(harness, redcap):
    study = Study(harness, redcap).connect()
    for record in "123":
        study.save(record, "entry", rx=1, rand_date="2025-01-01")
    redcap.rights.discard("log")
    redcap.delete("3")
    redcap.save("1", "ae", instance=1, term="Stroke", onset="2025-01-05", sae="yes")
    harness.wait(minutes=16)
    assert study.trial.logged("event")[-1]["data"]["term"] == "Stroke"
