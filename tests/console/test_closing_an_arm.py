import pytest

from support.kits import Pharmacy, kit_list
from support.multi_arm import several_arms
from support.reports import Html, cut, fetch
from support.trials import Events
from trialwatch.ledger.verification import Export
from trialwatch.operations.engine.recompute import Reproduced, recompute

pytestmark = pytest.mark.parametrize("database_url", [None])

ARMS = ["amber", "beryl", "coral"]
PROTOCOL = several_arms(arms=ARMS, futility={"z": [0, 0.5], "binding": False})


@pytest.fixture
def trial(harness):
    """Amber and beryl are futile."""
    trial, events = harness.trial(PROTOCOL | {"allocation": {"method": "blocks", "sizes": [4]}}), Events()
    for arm, well in {"amber": 12, "beryl": 13, "coral": 19, "usual": 15}.items():
        events.group(arm, "well", well, 30)
    trial.post(events)
    return trial


def test_the_decisions_page_leads_to_closing_an_arm_and_sites_learn_nothing(harness, trial):
    board, before = harness.console(trial, "dsmb"), trial.status("site")
    page = board.get("overview/decisions/rule-1").text
    assert ("Close amber" in page, "Close beryl" in page, "Close coral" in page) == (True, True, False)
    assert "Each arm against the control" in page
    board.get("overview/decisions/rule-1/plot.svg")
    assert "whether to close amber" in board.get("committee").text
    form = board.get("committee/act", action="close_arm", rule="rule", arm="amber")
    assert '<option value="amber" selected' in form.html
    board.sign("committee/act", {"action": "close_arm", "rule": "rule", "arm": "amber", "reason": "Futile."})
    page, agenda = board.get("overview/decisions/rule-1").text, board.get("committee").text
    assert ("Close amber" in page, "Close beryl" in page) == (False, True)
    assert ("whether to close amber" in agenda, "whether to close beryl" in agenda) == (False, True)
    assert (trial.status("dsmb")["closed_arms"], trial.status("site")["closed_arms"]) == (["amber"], [])
    assert trial.status("site")["enrolment"] == before["enrolment"] == "open"


def test_the_board_can_advise_closing_two_arms_at_one_meeting(trial):
    advice = {"advice": "close_arm", "rule": "rule", "reason": "As planned.", "minutes": "Filed."}
    made = [trial.call("POST", "recommendations", "dsmb", json=advice | {"arm": arm}).json() for arm in ARMS[:2]]
    assert [(it["arm"], it["state"]) for it in trial.items("recommendations", "sponsor")] == [
        ("amber", "awaiting"),
        ("beryl", "awaiting"),
    ]
    for it in made:
        trial.call("POST", f"recommendations/{it['id']}/decision", "sponsor", json={"accept": True, "reason": "Yes."})
    given = {trial.call("POST", "allocations", "site", json={"participant": f"N{it}"}).json()["arm"] for it in range(8)}
    assert given == {"coral", "usual"}
    assert recompute(Export(trial.export().splitlines())) == Reproduced(decisions=1, allocations=8)


def test_under_a_double_blind_a_closed_arms_kits_are_neither_given_nor_needed(harness):
    arms = [*ARMS, "usual"]
    protocol = {key: PROTOCOL[key] for key in ("endpoints", "rules")} | {"allocation": {"method": "simple"}}
    pharmacy = Pharmacy(harness, kit_list(12, arms=arms, site="01"), arms=arms, **protocol)
    pharmacy.trial.act("dsmb", "close_arm", rule="rule", arm="amber")
    pharmacy.mark("quarantined", *pharmacy.in_stock("amber"))
    assert {pharmacy.arms[pharmacy.allocate(f"P{it}")] for it in range(11)} <= {"beryl", "coral", "usual"}
    assert pharmacy.trial.status("site")["closed_arms"] == []


def test_the_sponsor_is_told_which_arm_the_board_has_closed_and_not_why(trial):
    trial.act("dsmb", "close_arm", rule="rule", arm="amber")
    (alert,) = trial.items("alerts", "sponsor")
    assert alert["summary"] == "The DSMB has closed the arm amber. Those on it are still followed."
    assert [trial.status(it)["closed_arms"] for it in ("sponsor", "data_manager")] == [["amber"], []]
    trial.act("dsmb", "reopen", rule="rule", arm="amber")
    assert "The DSMB has lifted its closure of amber." in [it["summary"] for it in trial.items("alerts", "sponsor")]


def test_advice_to_close_the_control_comes_with_a_warning(trial):
    advice = {"advice": "close_arm", "rule": "rule", "reason": "As planned.", "minutes": "Filed."}
    made = [
        trial.call("POST", "recommendations", "dsmb", json=advice | {"arm": it}).json() for it in ("amber", "usual")
    ]
    assert [["usual is a control" in said for said in it["warnings"]] for it in made] == [[], [True]]


@pytest.mark.slow
def test_the_closed_report_warns_of_an_arm_that_ended_with_no_closure_on_record(harness):
    trial, events = harness.trial(several_arms(looks=[100, 200]) | {"clock": "occurred"}), Events()
    for arms in (["a", "b", "usual"], ["b", "usual"]):
        for arm in arms * 15:
            events.enrol(arm=arm)
        events.day += 30
    trial.post(events)
    open_report, closed = cut(trial)
    assert "The last enrolment on a was" in Html(fetch(trial, closed)).text
    assert "last enrolment on a " not in Html(fetch(trial, open_report, who="sponsor")).text
