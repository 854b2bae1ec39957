import pytest

from support.adaptive import enriching
from support.console import PASSWORD
from support.trials import Events, dose_finding, harmful, safety, two_arms

pytestmark = pytest.mark.parametrize("database_url", [None])

SAID = {"reason": "Go on.", "minutes": "Filed."}
CONTINUE, RESUME = {"advice": "continue"} | SAID, {"advice": "resume", "rule": "bleeding"} | SAID
ACCEPT = {"accept": True, "reason": "Agreed."}


@pytest.fixture
def trial(harness):
    return harness.trial(two_arms(bleeding=safety(action="hold")))


def offered(person):
    return {link.rpartition("=")[2] for link in person.get("committee").links if "?a" in link}


def recommend(trial, advice):
    return trial.call("POST", "recommendations", "dsmb", json=advice).json()


def accept(trial, made):
    return trial.call("POST", f"recommendations/{made['id']}/decision", "sponsor", json=ACCEPT)


def test_the_offers_follow_the_state_of_the_trial(harness, trial):
    board = harness.console(trial, "dsmb")
    assert offered(board) == {"continue", "hold", "stop", "close", "close_population", "halt_site", "record_review"}
    trial.post(harmful())
    assert "resume" in offered(board)
    trial.act("dsmb", "stop")
    assert offered(board) == {"hold", "record_review"}
    assert "Put enrolment and dosing on hold" in board.get("committee").text


def test_no_subgroup_is_offered_before_one_is_chosen(harness):
    board = harness.console(harness.trial(enriching()), "dsmb")
    assert offered(board).isdisjoint({"confirm", "decline", "resume"})


def test_an_eliminated_dose_is_not_offered(harness):
    trial = harness.trial(dose_finding(action="hold"))
    trial.post(Events().cohorts("1NNN 2TTT"))
    page = harness.console(trial, "dsmb").get("committee/recommend", advice="override")
    assert ('<option value="1"' in page.html, '<option value="2"' in page.html) == (True, False)


def test_continuing_during_a_hold_warns_both_sides_through_the_api(trial):
    trial.post(harmful())
    made = recommend(trial, CONTINUE)
    decided = accept(trial, made).json()
    assert (
        made["warnings"]
        == decided["warnings"]
        == ["Enrolment stays on hold, because continuing as planned lifts no hold."]
    )
    assert "because rule “Bleeding” holds it" in made["effect"]
    assert "bleeding" not in str(decided)


def test_advice_to_continue_does_not_outlive_a_new_hold(trial):
    made = recommend(trial, CONTINUE)
    trial.post(harmful())
    assert accept(trial, made).status_code == 409
    assert [it["state"] for it in trial.items("recommendations")] == ["outdated"]


def test_a_hold_placed_while_the_board_reads_needs_a_new_signature(harness, trial):
    trial.post(harmful())
    board = harness.console(trial, "dsmb")
    shown = board.post("committee/recommend", RESUME)
    assert "Enrolment reopens." in shown.text
    trial.act("sponsor", "hold")
    signature = {"signature.user": board.account.email, "signature.password": PASSWORD}
    again = board.post("committee/recommend", shown.fields | signature, status=403)
    assert "Enrolment stays on hold, because the sponsor holds it." in again.text
    assert trial.logged("recommendation") == []


def test_the_sponsor_is_not_told_of_a_second_hold_before_it_accepts(harness):
    effects = []
    for cutoff in (0.95, 0.999999999):
        trial = harness.trial(two_arms(bleeding=safety(action="hold"), second=safety(action="hold", cutoff=cutoff)))
        trial.post(harmful())
        made = recommend(trial, RESUME)
        page = harness.console(trial, "sponsor").get(f"committee/recommendations/{made['id']}")
        effects.append((made["effect"], page.text.partition("If you accept:")[2], accept(trial, made).json()))
    (held, first_page, still_held), (free, second_page, reopened) = effects
    assert (held, free) == ("Enrolment stays on hold, because rule “Second” holds it.", "Enrolment reopens.")
    assert first_page == second_page != ""
    assert still_held["warnings"] == ["Enrolment stays on hold, because another hold remains."]
    assert reopened["warnings"] == []


def test_an_action_that_does_nothing_says_so(trial):
    stop = {"action": "stop", "reason": "Harm."}
    warnings = [trial.call("POST", "actions", "dsmb", json=stop).json()["warnings"] for _ in range(2)]
    assert warnings == [[], ["The trial has already been stopped."]]


def test_the_board_sees_the_look_behind_a_hold_and_can_advise_closing(harness, trial):
    trial.post(harmful())
    board = harness.console(trial, "dsmb")
    page = board.get("committee")
    assert page.text.index("analysis 1 of rule \u201cBleeding\u201d:") < page.text.index(
        "What follows decides nothing."
    )
    assert any(it.endswith("advice=close") for it in page.links)
    assert "I recommend to close enrolment" in board.post("committee/recommend", RESUME | {"advice": "close"}).text
