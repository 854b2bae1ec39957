"""Typing a date whose time of day is not known, and a number outside its range."""

import pytest

from support.ageless import ageless
from support.typing_in import at, report, stored, submit

pytestmark = pytest.mark.parametrize("database_url", [None])


@pytest.fixture
def trial(harness):
    return harness.trial(ageless({"volume": {"type": "number", "range": [0, 500]}}) | {"time_zone": "Asia/Tokyo"})


@pytest.fixture
def site(harness, trial):
    site = harness.console(trial, "site")
    report(site, "enrolment", "A", arm="drug")
    return site


def when(trial):
    return stored(trial)[-1]["occurred_at"], stored(trial)[-1].get("date_as_reported")


@pytest.mark.slow
@pytest.mark.parametrize(
    "typed", [{"occurred_at": "2025-01-01"}, {"occurred_at": "2025-01-01T07:00", "no_time": "yes"}]
)
def test_a_date_stays_a_date_until_it_is_given_a_time(trial, site, typed):
    def correct(**changes):
        path = at("site/correct", participant="A", event=stored(trial)[-1]["id"])
        submit(site, path, changes | {"reason": "misread"})

    page = report(site, "outcome", "A", endpoint="bleed", value="no", zone="", **typed)
    assert when(trial) == ("2024-12-31T15:00:00Z", "2025-01-01")
    assert "31 Dec" not in page.text
    correct(value="yes")
    assert when(trial) == ("2024-12-31T15:00:00Z", "2025-01-01")
    correct(occurred_at="2025-01-01T14:00", no_time="", zone="UTC")
    assert when(trial) == ("2025-01-01T14:00:00Z", None)


def test_a_form_asks_about_a_number_outside_its_range(site):
    assert "outside its range, 0 to 500" in report(site, "outcome", "A", 409, endpoint="volume", value="-99").text
