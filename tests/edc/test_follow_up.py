"""A time to event in a table: a yes or no, and the date of the event or the last contact."""

import pytest

from support.trials import day, two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.replay import replay
from trialwatch.edc.files import read_events
from trialwatch.protocol.problems import InvalidInput

PROTOCOL = load_protocol(two_arms({"relapse": {"type": "time_to_event", "better": "longer", "window": "365d"}}))


def read(relapse, on):
    table = f"participant,enrolled_at,arm,age,relapse,relapse_at\nP1,2025-01-01,drug,70,{relapse},{on}\n"
    return read_events(table.encode(), PROTOCOL).events


def test_a_later_export_adds_follow_up_and_clashes_with_nothing():
    (enrolment, first), (_, second) = read("no", "2025-01-31"), read("yes", "2025-03-02")
    assert [(it.value, it.occurred_at) for it in (first, second)] == [(False, day(30)), (True, day(60))]
    assert first.id != second.id
    assert replay(PROTOCOL, [enrolment, first, second], as_of=day(60)).status.queries == {}


def test_the_date_is_never_guessed():
    with pytest.raises(InvalidInput, match=r"line 2: .*give it in relapse_at"):
        read("yes", "")
