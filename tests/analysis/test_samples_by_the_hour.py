"""A table of samples that has hours and no dates."""

from datetime import UTC, datetime

import pytest

from support.trials import two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.files import read_events
from trialwatch.protocol.problems import InvalidInput

HEADER = "participant,arm,enrolled_at,hours,level\n"


def samples_in(text, **mapping):
    source = {"samples": {"hours_after_enrolment": "hours", "value": "level"} | mapping}
    events = read_events(text.encode(), load_protocol(two_arms() | {"sources": {"lab": source}}), source="lab").events
    return [it for it in events if it.type == "sample"]


def test_hours_are_counted_from_enrolment_and_the_column_names_the_analyte():
    before, after = samples_in(HEADER + "1,drug,2026-01-05 09:00,-0.5,BLQ\n1,,,1.25,7\n")
    assert (before.occurred_at, before.below_limit) == (datetime(2026, 1, 5, 8, 30, tzinfo=UTC), True)
    assert (after.occurred_at, after.analyte, after.value) == (datetime(2026, 1, 5, 10, 15, tzinfo=UTC), "level", 7)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "1,drug,2026-01-05,,7\n", "column hours: is empty"),
        (HEADER + "1,drug,2026-01-05,soon,7\n", "column hours: 'soon'"),
        (HEADER + "1,drug,2026-01-05,99999999999,7\n", "column hours: is over 100 years"),
        ("participant,hours,level\n1,2,7\n", "column enrolled_at: is missing"),
    ],
)
def test_a_sample_that_cannot_be_timed_is_refused(text, message):
    with pytest.raises(InvalidInput, match=message):
        samples_in(text)


def test_samples_are_timed_in_just_one_way():
    with pytest.raises(InvalidInput, match="give just one"):
        samples_in(HEADER, occurred_at="drawn")
