import pytest

from support.trials import two_arms
from support.typing_in import at, report, stored, submit

pytestmark = pytest.mark.parametrize("database_url", [None])


@pytest.mark.slow
def test_criteria_are_ticked_kept_through_a_correction_and_shown_to_the_monitor(harness):
    trial = harness.trial(two_arms())
    site, monitor = harness.console(trial, "site"), harness.console(trial, "safety_monitor")
    report(site, "enrolment", "A", arm="drug")
    ticks = {"criteria.hospitalisation": "yes", "criteria.important": "yes"}
    page = report(site, "adverse_event", "A", term="Sepsis", serious="yes", **ticks)
    assert "Hospitalisation or its prolongation, Important medical event" in page.text
    for typed in ({"grade": "3"}, {"criteria.death": "yes", "criteria.important": ""}):
        submit(site, at("site/correct", participant="A", event=stored(trial)[-1]["id"]), typed | {"reason": "news"})
    assert [event["criteria"] for event in stored(trial)[1:]] == [
        ["hospitalisation", "important"],
        ["hospitalisation", "important"],
        ["death", "hospitalisation"],
    ]
    assert "death, hospitalisation" in monitor.get("queries/serious").text


def test_no_tick_denies_nothing(harness):
    trial = harness.trial(two_arms())
    site = harness.console(trial, "site")
    report(site, "enrolment", "A", arm="drug")
    report(site, "adverse_event", "A", term="Sepsis", serious="yes")
    assert "criteria" not in stored(trial)[-1]
