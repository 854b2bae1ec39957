import pytest

from support.feeding import EDC, Fed, enrolled, harm, person
from trialwatch.edc.records import EVERYTHING

pytestmark = pytest.mark.slow

on_sqlite = pytest.mark.parametrize("database_url", [None])


def everyone(bleed="no", names="ABCDE"):
    return [enrolled(name, bleed=bleed) for name in names]


@pytest.fixture
def fed(harness):
    fed = Fed(harness, edc=EDC)
    fed.send(*everyone())
    fed.news()
    return fed


def test_a_mass_change_waits_while_new_facts_go_in_and_is_released_as_the_records_then_stand(fed):
    fed.send(*everyone("yes", "ABCD"), person("E", harm()))
    assert fed.news() == {"E/adverse_event/ae/1": "adverse_event"}
    assert any("4 participants" in it for it in fed.api.status("site")["warnings"])
    fed.send(*everyone("yes", "BCD"), *everyone("no", "A"))
    (hold,), (alert,) = fed.api.items("mass-changes", "data_manager"), fed.alerts("mass_change")
    held = fed.api.items(f"mass-changes/{hold['id']}/differences", "data_manager", limit=2)
    assert [(it["participant"], it["fields"]) for it in held] == [(name, ["value"]) for name in "BCD"]
    assert (alert["urgency"], fed.news()) == ("urgent", {})
    fed.api.must(403, "POST", f"mass-changes/{hold['id']}/release", "edc", json={"reason": "Checked."})
    fed.api.must(422, "POST", f"mass-changes/{hold['id']}/release", "data_manager", json={})
    fed.answer("release")
    assert fed.news() == {f"{name}/outcome/bleed~2": True for name in "BCD"}
    assert ([it["reason"] for it in fed.api.logged("mass_change_released")], fed.standing()["held"]) == (
        ["Checked."],
        0,
    )


@on_sqlite
def test_whoever_signs_the_lock_is_shown_that_changes_are_held(fed):
    fed.send(*everyone("yes"))
    fed.api.act("sponsor", "close")
    reply = fed.api.call("POST", "actions", "data_manager", json={"action": "lock", "reason": "All data are in."})
    assert "Changes to 5 participants from source edc are held" in str(reply.json()["statement"])


@on_sqlite
def test_as_many_changes_as_the_source_allows_go_straight_in(fed):
    assert fed.send(*everyone("yes", "ABC"))["counts"]["corrected"] == 3


@on_sqlite
def test_an_empty_export_retracts_nobody_and_the_hold_clears_when_the_source_is_back(fed):
    fed.send(covers=[EVERYTHING])
    assert (fed.news(), fed.standing()["held"]) == ({}, 5)
    fed.send(*everyone("no", "ABCD"), *everyone("yes", "E"), covers=[EVERYTHING])
    assert (fed.news(), fed.api.items("mass-changes", "data_manager")) == ({"E/outcome/bleed~2": True}, [])


@on_sqlite
def test_a_small_trial_is_not_emptied_without_a_person(harness):
    fed = Fed(harness, edc=EDC)
    fed.send(*everyone(names="AB"))
    assert fed.send(person("A", whole=True), person("B", whole=True))["counts"]["held"] == 4
    fed.answer("release")
    assert fed.api.status()["enrolled"] == 0


@on_sqlite
def test_a_held_retraction_does_not_slip_through_with_a_small_batch(fed):
    fed.send(covers=[EVERYTHING])
    fed.send(person("A", whole=True))
    fed.send(enrolled("B", arm="unclear", bleed="unclear"))
    fed.send(person("B", whole=True))
    assert (fed.news(), fed.standing()["held"]) == ({}, 5)


@on_sqlite
def test_a_declined_change_is_not_held_again_and_the_source_is_followed_afterwards(fed):
    fed.send(*everyone("yes"))
    fed.answer("decline")
    fed.send(*everyone("yes"))
    fed.send(*everyone("no"))
    assert (fed.news(), fed.standing()["held"]) == ({}, 0)
    fed.send(*everyone("yes", "A"))
    assert fed.news() == {"A/outcome/bleed~2": True}


@on_sqlite
def test_a_release_does_not_cover_what_was_held_after_it_was_given(fed):
    hold = fed.send(*everyone("yes"))["id"]
    fed.send(covers=[EVERYTHING], work=False)
    release = fed.api.must(202, "POST", f"mass-changes/{hold}/release", "data_manager", json={"reason": "Checked."})
    assert "not carried out" in fed.batch(release["id"])["notes"][0]
    assert (fed.news(), fed.standing()["held"]) == ({}, 5)


@on_sqlite
def test_that_an_event_was_serious_after_all_never_waits(fed):
    fed.send(person("A", harm(serious="no")))
    fed.news()
    fed.send(enrolled("A", harm(), bleed="yes"), *everyone("yes", "BCDE"))
    assert list(fed.news()) == ["A/adverse_event/ae/1~2"]


@pytest.mark.parametrize(
    ("column", "worse", "better"),
    [
        ("expected", "no", "yes"),
        ("relation", "possible", "unrelated"),
        ("grade", "4", "3"),
        ("aware_at", "2025-01-06", "2025-01-20"),
        ("received_at", "2025-01-06", "2025-01-20"),
        ("onset", "2025-01-03", "2025-01-05"),
    ],
)
def test_only_a_turn_for_the_worse_in_serious_events_passes_the_hold(harness, column, worse, better):
    mapped = (
        EDC["adverse_events"]
        | {"id": ["n"]}
        | {it: it for it in ("expected", "relation", "grade", "aware_at", "received_at")}
    )
    fed = Fed(harness, edc=EDC | {"adverse_events": mapped})

    def send(cell):
        fed.send(*(enrolled(name, harm(n="1", **{column: cell})) for name in "ABCD"))
        return len(fed.news()), fed.standing()["held"]

    assert [send(better), send(worse), send(better)] == [(8, 0), (4, 0), (0, 4)]
