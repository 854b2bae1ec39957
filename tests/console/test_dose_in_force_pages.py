"""After an override, nothing tells anyone to give the dose that the rule advised."""

import pytest

from support.doses import boin
from support.reports import Html, cut, fetch
from support.trials import Events

pytestmark = pytest.mark.parametrize("database_url", [None])

HEADLINE = "The dose in force is 4 (40 mg)."
AUTHOR = "chosen by Sam Osei (sponsor) on accepting the recommendation of Dr Ito (DSMB)"
OVERRULED = "overruling the rule's advice of dose 5 (50 mg)."


@pytest.fixture
def trial(harness):
    trial = harness.trial(boin(action="hold", start_dose=4) | {"doses": [f"{it}0 mg" for it in range(1, 6)]})
    trial.member("dsmb", name="Dr Ito")
    trial.member("sponsor", name="Sam Osei")
    trial.post(Events().cohorts("4NNN"))
    advice = {"advice": "override", "rule": "dose", "dose": 4, "reason": "Liver signs.", "minutes": "Filed."}
    name = trial.must(201, "POST", "recommendations", "dsmb", json=advice)["id"]
    trial.must(201, "POST", f"recommendations/{name}/decision", "sponsor", json={"accept": True, "reason": "Agreed."})
    return trial


def says_it_all(text):
    return all(part in text for part in (HEADLINE, AUTHOR, OVERRULED)) and "Give dose" not in text


@pytest.mark.parametrize("role", ["site", "sponsor", "statistician"])
def test_the_status_has_it(trial, role):
    it = trial.status(role)["rules"]["dose"]["in_force"]
    assert (it["dose"], it["label"], it["enrolling"], it["overruled"]["dose"]) == (4, "40 mg", "yes", 5)
    assert it["chosen_by"]["person"] == {"name": "Sam Osei", "role": "sponsor"}
    assert it["chosen_by"]["recommended_by"] == {"name": "Dr Ito", "role": "dsmb"}


@pytest.mark.slow
def test_every_page_that_speaks_of_doses_has_it(harness, trial):
    board = harness.console(trial, "dsmb", "member")
    alert = next(it["id"] for it in trial.items("alerts", "dsmb") if it["topic"] == "decision")
    advice = trial.items("recommendations", "dsmb")[0]["id"]
    pages = ["overview", "overview/rules/dose", "overview/decisions/dose-1", f"alerts/{alert}", "committee"]
    pages += [f"committee/recommendations/{advice}", "committee/act?action=hold", f"trail/day?date={harness.now:%F}"]
    assert [page for page in pages if not says_it_all(board.get(page).text)] == []
    assert f"This advice was overruled. Dose 4 (40 mg) was {AUTHOR}" in board.get("trail/decision", id="dose-1").text
    drawing = board.get("overview/rules/dose/plot.svg").html
    assert ("Dose in force" in drawing, "Advice overruled" in drawing) == (True, True)
    desk = harness.console(trial, "site").get("site").text
    assert ("4: 40 mg" in desk, AUTHOR in desk, OVERRULED in desk) == (True, True, True)


@pytest.mark.slow
def test_both_reports_have_it(trial):
    for report in cut(trial):
        text = Html(fetch(trial, report)).text
        assert (says_it_all(text), "overruled)" in text) == (True, True)


def test_a_direct_action_is_called_one_and_nobody_can_claim_another_author(trial):
    forged = {"person": {"role": "sponsor", "name": "Sam Osei"}}
    trial.act("dsmb", "override", status=422, rule="dose", dose=3, by=forged)
    trial.act("dsmb", "override", rule="dose", dose=3)
    detail = trial.status("site")["rules"]["dose"]["in_force"]["detail"]
    assert detail == f"It was chosen by Dr Ito (DSMB) in a direct action, {OVERRULED}"
