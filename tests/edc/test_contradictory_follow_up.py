"""Rows whose status and dates disagree. The data are simulated."""

import pytest

from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.files import read_events
from trialwatch.protocol.problems import InvalidInput

MAPPED = {"column": "death", "date": "death_at", "last_contact": "last_contact_at"}


def read(cells, mapping=None, name="death"):
    trial = {"id": "t", "title": "t", "arms": ["a", "b"], "rules": {}}
    trial["endpoints"] = {name: {"type": "time_to_event", "better": "longer"}}
    trial["sources"] = {"edc": {"endpoints": {name: mapping}}} if mapping else {}
    table = f"participant,arm,enrolled_at,{name},{name}_at,last_contact_at\nP,a,2026-01-01,{cells}\n"
    return read_events(table.encode(), load_protocol(trial))


@pytest.mark.parametrize("mapping", [None, MAPPED])
@pytest.mark.parametrize("status", ["0", ""])
@pytest.mark.parametrize("contact", ["2026-02-01", "2026-01-20", ""])
def test_a_date_of_death_with_no_death_is_refused(mapping, status, contact):
    with pytest.raises(InvalidInput, match="but death_at has a date") as refusal:
        read(f"{status},2026-02-01,{contact}", mapping)
    assert [(it.line, it.path) for it in refusal.value.problems] == [(2, ("column death",))]


def test_a_column_that_dates_contacts_too_is_no_contradiction():
    mapping = {"column": "death", "date": "death_at"}
    assert read("0,2026-02-01,2026-02-01", mapping).events[-1].value is False
    assert "and no death give no follow-up" in " ".join(read(",2026-02-01,", mapping).notes)


@pytest.mark.parametrize("mapping", [None, MAPPED, {"date": "death_at", "last_contact": "last_contact_at"}])
def test_a_contact_long_after_a_death_is_noted(mapping):
    file = read("1,2026-02-01,2026-06-01", mapping)
    assert file.events[-1].value is True
    assert "On line 2, last_contact_at is over 30 days after death_at" in " ".join(file.notes)


@pytest.mark.parametrize(("name", "contact"), [("death", "2026-02-10"), ("relapse", "2026-06-01")])
def test_a_contact_soon_after_a_death_or_after_another_event_is_not(name, contact):
    assert "days after" not in " ".join(read(f"1,2026-02-01,{contact}", name=name).notes)
