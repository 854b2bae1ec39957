"""Windows in days count calendar days in the trial's zone. The expected days are read off a calendar."""

from datetime import UTC, datetime, timedelta

import pytest

from support.ageless import ageless
from support.fold import Fold
from support.trials import dose_finding
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.replay import replay
from trialwatch.protocol.events import as_json, in_order_of_time, parse_event
from trialwatch.protocol.problems import InvalidInput

CHICAGO = {"time_zone": "America/Chicago"}  # its clocks change on 8 March and 1 November 2026
LATER = "2027-01-01T00:00Z"


def record(endpoint, enrolled, *reports, now=LATER, top=CHICAGO):
    protocol = load_protocol(ageless({"it": endpoint}) | top)
    contents = [{"type": "enrolment", "arm": "drug", "occurred_at": enrolled}]
    contents += [{"type": "outcome", "endpoint": "it", "value": value, "occurred_at": at} for at, value in reports]
    events = [parse_event({"id": f"e{n}", "participant": "P"} | it, protocol) for n, it in enumerate(contents)]
    return ParticipantRecord("P", events, protocol, datetime.fromisoformat(now))


def kinds(record):
    return [query.kind for query in record.queries]


@pytest.mark.parametrize("window", ["28d", "4w"])
@pytest.mark.parametrize(
    ("enrolled", "seen", "final"),
    [
        ("2026-03-02T10:30-06:00", "2026-03-30", True),
        ("2026-03-02T10:30-06:00", "2026-03-30T08:00-05:00", True),
        ("2026-03-02T10:30-06:00", "2026-03-29T23:30-05:00", False),  # already the 30th in UTC
        ("2026-03-02T23:30-06:00", "2026-03-30", True),  # enrolled on the 3rd in UTC
        ("2026-03-02", "2026-03-30", True),
        ("2026-03-02", "2026-03-29", False),
        ("2026-03-02T00:00-06:00", "2026-03-30T00:00-05:00", True),  # two dates, as 0.3.0 logged them
        ("2026-10-12T00:00-05:00", "2026-11-08T23:00-06:00", True),  # no date at all, so 28 times 24 hours on
    ],
)
def test_a_visit_on_day_28_is_final(window, enrolled, seen, final):
    assert record({"type": "binary", "window": window}, enrolled, (seen, False)).readings["it"].final is final


@pytest.mark.parametrize(("window", "final"), [("1d", True), ("24h", False), ("1.5d", False)])
def test_only_whole_days_go_by_the_calendar(window, final):
    found = record({"type": "binary", "window": window}, "2026-06-01T20:00-05:00", ("2026-06-02T08:00-05:00", False))
    assert found.readings["it"].final is final


@pytest.mark.parametrize(
    ("tolerance", "opens", "closes"),
    [
        ("0d", "2026-11-09T00:00-06:00", "2026-11-09T23:59:59.999999-06:00"),
        ("2w", "2026-10-26T00:00-05:00", "2026-11-23T23:59:59.999999-06:00"),
        ("6h", "2026-11-08T18:00-06:00", "2026-11-10T05:59:59.999999-06:00"),
    ],
)
def test_a_window_runs_from_the_start_of_its_first_day_to_the_end_of_its_last(tolerance, opens, closes):
    endpoint, enrolled = {"type": "binary", "window": "28d", "tolerance": tolerance}, "2026-10-12T10:30-05:00"
    window = record(endpoint, enrolled).window("it")
    assert [window.opens_at, window.closes_at] == [datetime.fromisoformat(it) for it in (opens, closes)]
    assert kinds(record(endpoint, enrolled, now=closes)) == []
    assert kinds(record(endpoint, enrolled, now=(window.closes_at + timedelta(seconds=1)).isoformat())) == ["overdue"]
    for edge in (opens, closes):
        on_time = record(endpoint, enrolled, (edge, False))
        assert (on_time.value("it"), kinds(on_time)) == (False, [])


@pytest.mark.parametrize(
    ("died", "days", "counts"),
    [
        ("2026-11-09", 28, True),
        ("2026-11-09T23:00-06:00", 28, True),
        ("2026-11-10", 28, False),
        ("2026-10-12", 0, True),
    ],
)
def test_a_time_to_event_is_in_whole_days(died, days, counts):
    found = record({"type": "time_to_event", "window": "28d"}, "2026-10-12T10:30-05:00", (died, True))
    assert (found.follow_up("it").time, found.follow_up("it").event) == (timedelta(days=days), counts)
    assert kinds(found) == []


def test_a_time_to_event_with_a_window_in_hours_stays_exact():
    found = record({"type": "time_to_event", "window": "72h"}, "2026-06-01T10:30Z", ("2026-06-02T12:00Z", True))
    assert found.follow_up("it").time == timedelta(hours=25.5)


def test_a_contact_on_the_day_of_a_dated_death_is_no_conflict():
    endpoint, death = {"type": "time_to_event"}, ("2026-07-01", True)
    assert kinds(record(endpoint, "2026-06-01", death, ("2026-07-01T09:00-05:00", False))) == []
    assert kinds(record(endpoint, "2026-06-01", death, ("2026-07-02", False))) == ["conflict"]


def test_only_an_earlier_day_is_before_the_enrolment():
    enrolled = "2026-06-01T10:30-05:00"
    assert kinds(record({"type": "binary"}, enrolled, ("2026-06-01", True))) == []
    assert kinds(record({"type": "binary"}, enrolled, ("2026-05-31", True))) == ["outside_window"]


@pytest.mark.parametrize(
    ("enrolled", "seen", "value", "queries"),
    [
        ("2026-06-01T10:30-05:00", "2026-06-02", False, ["outside_window"]),
        ("2026-06-01T10:30-05:00", "2026-06-03", False, []),
        ("2026-06-01T10:30-05:00", "2026-06-01", None, ["provisional"]),
        ("2026-06-01", "2026-06-02T01:00-05:00", False, ["outside_window"]),
        ("2026-03-08", "2026-03-09", False, []),  # a day of 23 hours
        ("2026-11-01", "2026-11-01", None, ["provisional"]),  # and one of 25
    ],
)
def test_a_date_against_a_window_in_hours_is_queried_where_the_time_matters(enrolled, seen, value, queries):
    found = record({"type": "binary", "window": "24h"}, enrolled, (seen, False))
    assert (found.value("it"), kinds(found)) == (value, queries)


def test_the_zone_is_the_protocols_or_else_the_one_that_its_sources_share():
    def zone(*sources, **top):
        protocol = load_protocol(ageless() | {"sources": dict(zip("ab", sources, strict=False))} | top)
        return str(protocol.zone), protocol.zone_warning is not None

    tokyo = {"time_zone": "Asia/Tokyo"}
    assert zone() == ("UTC", False)
    assert zone(tokyo, tokyo) == ("Asia/Tokyo", False)
    assert zone(tokyo, CHICAGO) == zone(tokyo, {}) == ("UTC", True)
    assert zone(tokyo, {}, **CHICAGO) == ("America/Chicago", False)
    with pytest.raises(InvalidInput, match=r"time_zone.*is not a time zone"):
        zone(time_zone="Chicago")


def test_a_plain_date_is_logged_as_one_and_reads_back_the_same():
    protocol = load_protocol(ageless() | {"time_zone": "Asia/Tokyo"})
    event = parse_event({"id": "w", "type": "withdrawal", "participant": "P", "occurred_at": "2026-03-30"}, protocol)
    assert (event.occurred_at, event.date_as_reported) == (datetime(2026, 3, 29, 15, tzinfo=UTC), "2026-03-30")
    assert parse_event(as_json(event), protocol) == event


def test_a_date_on_the_day_of_enrolment_follows_it_in_a_replay():
    protocol = load_protocol(dose_finding(window="28d"))
    who = {"participant": "P"}
    outcome = who | {"id": "o", "type": "outcome", "endpoint": "dlt", "value": True, "occurred_at": "2026-03-02"}
    enrolment = who | {"id": "e", "type": "enrolment", "dose": 1, "occurred_at": "2026-03-02T10:30Z"}
    events = in_order_of_time((parse_event(it, protocol) for it in (outcome, enrolment)), protocol)
    assert [event.id for event in events] == ["e", "o"]
    played = replay(protocol, events, as_of=datetime(2026, 3, 2, 23, tzinfo=UTC))
    assert [it.value("dlt") for it in played.trial.records()] == [True]


def test_a_dose_look_that_waited_on_the_hour_is_taken_at_the_upgrade():
    fold = Fold(dose_finding(window="28d"), as_released=True)
    for participant in [fold.events.enrol(dose=1, on=0.4) for _ in range(3)]:
        for endpoint in ("dlt", "response"):
            fold.events.outcome(participant, endpoint, False, on=28)
    fold.wait_until(40)
    assert (fold.looks, fold.status.queries) == ([], {"provisional": 6})
    assert [(it.look, it.n, it.verdict) for it in fold.upgrade()] == [(1, 3, "escalate")]
    assert fold.status.queries == {}
