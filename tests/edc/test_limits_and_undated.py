"""Laboratory limits, SAS's datetimes and values with no date, in simulated tables."""

from datetime import UTC, datetime

import pytest

from support.trials import two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.files import read_events
from trialwatch.protocol.problems import InvalidInput

ENDPOINTS = {
    "bleed": {"type": "binary", "window": "28d"},
    "alt": {"type": "number", "better": "lower", "repeated": "worst"},
}


def read(text, **changes):
    return read_events(text.encode(), load_protocol(two_arms(ENDPOINTS) | changes))


@pytest.mark.parametrize("cell", [">1000", "<5", ">= 1000", "<.5", "≤5", "less than 5", "1000+"])
@pytest.mark.parametrize(
    ("table", "named"),
    [
        ("participant,arm,enrolled_at,alt,alt_at\nA,drug,2025-01-01,{},2025-01-08\n", "column alt: "),
        ("participant,endpoint,value,occurred_at\nA,alt,{},2025-01-08\n", "column value: .*in a row for alt"),
    ],
)
def test_a_limit_is_refused_by_name_with_advice_that_hides_nothing(cell, table, named):
    with pytest.raises(InvalidInput, match=named) as caught:
        read(table.format(cell))
    assert "is a limit" in str(caught.value)
    assert "Do not list it under `missing`" in str(caught.value)


@pytest.mark.parametrize(
    "cell",
    ["01OCT2026:14:30:00", "1oct2026:14:30", "01OCT26:14:30:00", "01OCT2026:14:30:00.000", "01OCT2026:02:30:00 PM"],
)
def test_a_sas_datetime_is_read(cell):
    (event,) = read(f"participant,arm,enrolled_at\nA,drug,{cell}\n").events
    assert (event.occurred_at, event.date_as_reported) == (datetime(2026, 10, 1, 14, 30, tzinfo=UTC), None)


@pytest.mark.parametrize("cell", ["01OCT2026:00:00:00", "01OCT26"])
def test_a_sas_date_has_no_time_of_day(cell):
    assert read(f"participant,arm,enrolled_at\nA,drug,{cell}\n").events[0].date_as_reported == "2026-10-01"


@pytest.mark.parametrize("value", ["yes", "no"])
def test_an_import_says_that_undated_values_wait(value):
    def noted(enrolled, **changes):
        notes = read(f"participant,arm,enrolled_at,bleed\nA,drug,{enrolled},{value}\n", **changes).notes
        return any("only when its window ends" in note for note in notes)

    today = datetime.now(UTC).date()
    assert (noted(today), noted("2025-01-01"), noted(today, clock="occurred")) == (True, False, False)
