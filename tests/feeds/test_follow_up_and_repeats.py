"""Times to event, repeated measurements and seriousness, as a running trial takes them. The data are simulated."""

from datetime import UTC, date, datetime
from re import search

import pytest

from support.feeding import Fed, enrolled, person
from support.trials import two_arms

pytestmark = pytest.mark.parametrize("database_url", [None])


@pytest.mark.slow
def test_a_table_of_times_imports_once_and_a_later_one_adds_follow_up(harness):
    fed = Fed(harness, two_arms({"death": {"type": "time_to_event", "better": "longer"}}))
    table = "participant,arm,death,death_days\nA,drug,0,30\nB,placebo,1,10\n"
    fed.upload(table)
    assert list(fed.news().values()) == ["enrolment", "enrolment", True, False]
    fed.upload(table)
    assert fed.news() == {}
    fed.upload(table.replace("0,30", "1,60"))
    assert fed.news() == {"A/outcome/death/2000-03-01T00:00:00Z/yes": True}


def test_a_better_value_in_a_later_message_corrects_nothing(harness):
    fed = Fed(
        harness, two_arms({"alt": {"type": "number", "better": "lower", "repeated": "worst"}}), edc={"format": "json"}
    )
    fed.send(enrolled("A"))
    fed.send(person("A", alt="12", alt_at="2025-01-08"))
    fed.send(person("A", alt="0.8", alt_at="2025-01-15"))
    assert [name for name in fed.news() if "~" in name] == []
    assert [it["data"].get("value") for it in fed.api.logged("event")] == [None, 12, 0.8]


@pytest.mark.parametrize(("cells", "days"), [("1,0,0", 7), ("0,1,0", 7), ("0,,1", 7), ("0,0,1", 15)])
def test_the_criteria_in_a_table_set_the_deadline(harness, cells, days):
    harms = {"term": "term", "occurred_at": "onset", "serious": ["ae_serious", "ae_death", "ae_life", "ae_hospital"]}
    fed = Fed(harness, edc={"adverse_events": harms})
    header = "participant,arm,enrolled_at,term,onset,ae_serious,ae_death,ae_life,ae_hospital"
    fed.upload(f"{header}\nA,drug,2025-01-01,Stroke,2025-01-05,1,{cells}\n")
    recorded = datetime.fromisoformat(fed.api.logged("event")[-1]["recorded_at"]).astimezone(UTC).date()
    (query,) = fed.api.items("queries", "safety_monitor", kind="report_due")
    assert (date.fromisoformat(search(r"\d{4}-\d\d-\d\d", query["message"])[0]) - recorded).days == days
