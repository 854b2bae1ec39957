import pytest

from support.accounts import Visitor, invite, link_in
from support.trials import harmful, safety, two_arms
from trialwatch.operations.accounts import members

pytestmark = pytest.mark.slow

on_sqlite = pytest.mark.parametrize("database_url", [None])

PAT = "pat@example.org"


@pytest.fixture
def as_released(monkeypatch):
    """Lets members be added as 0.3.0 did."""
    monkeypatch.setattr(members, "refuse_shared", lambda *_: None)


def add(trial, status, role, **more):
    body = {"name": f"A {role}", "role": role} | ({"site": "01"} if role == "site" else {})
    return trial.must(status, "POST", "members", "admin", json=body | more)


@on_sqlite
def test_only_roles_that_may_know_the_same_can_share_an_address(harness):
    trial, sights = harness.trial(two_arms()), [("sponsor", "site"), ("safety_monitor",), ("dsmb", "statistician")]
    for index, alike in enumerate(sights):
        for role in alike:
            add(trial, 201, role, email=f"pat{index}@example.org")
        for role in (role for other in sights if other is not alike for role in other):
            add(trial, 409, role, email=f"Pat{index}@EXAMPLE.org", backup=role == "dsmb")
    assert len(trial.must(200, "GET", "members", "admin")["items"]) == 5


def test_a_refusal_leaves_nothing_behind_and_a_revocation_frees_the_address(harness):
    trial = harness.trial(two_arms())
    sponsor = trial.member("sponsor", webhook_url="https://hooks.example.org/pat")
    refusal = add(trial, 409, "dsmb", email=PAT, webhook_url="https://HOOKS.example.org:443/pat/#board")
    assert "The sponsor (sponsor) has this webhook already" in refusal["detail"]
    assert [it["data"]["role"] for it in trial.logged("member_added")] == ["sponsor", "statistician"]
    add(trial, 201, "edc", email=PAT)
    add(harness.trial(two_arms()), 201, "dsmb", email=PAT)
    trial.must(200, "DELETE", f"members/{sponsor['id']}", "admin")
    add(trial, 201, "dsmb", webhook_url="https://hooks.example.org/pat")


@on_sqlite
def test_the_console_refuses_it_before_any_invitation(harness, mailbox):
    trial = harness.trial(two_arms())
    trial.member("sponsor", email=PAT)
    typed = {"name": "Chair", "role": "dsmb", "email": PAT, "invite": "yes"}
    assert "has this e-mail address already" in harness.console(trial, "admin").post("members", typed, 409).text
    assert (len(trial.must(200, "GET", "members", "admin")["items"]), mailbox.mail) == (1, [])


def test_a_trial_that_already_has_one_sends_nothing_there_and_says_so(harness, mailbox, as_released):
    trial = harness.trial(two_arms(bleeding=safety()))
    trial.member("statistician", email="stats@example.org")
    sponsor = trial.member("sponsor", email=PAT)
    trial.member("dsmb", email=PAT)
    trial.member("dsmb", "deputy", email="deputy@example.org", backup=True)
    trial.post(harmful())
    harness.work()
    assert (mailbox.to(PAT), len(mailbox.to("deputy@example.org")) > 1) == ([], True)
    (told,) = [it["summary"] for it in trial.items("alerts") if it["topic"] == "undeliverable"]
    assert "a member who is blinded to it has the same address" in told
    for role, hears in {"admin": True, "statistician": True, "sponsor": False}.items():
        assert any("has the same e-mail address as" in it for it in trial.status(role)["warnings"]) == hears

    trial.must(200, "DELETE", f"members/{sponsor['id']}", "admin")
    trial.must(202, "POST", "deliveries/resending", "statistician")
    harness.work()
    assert mailbox.to(PAT)


@on_sqlite
def test_no_link_to_such_an_address_gives_the_unblinded_role(harness, mailbox, as_released):
    trial = harness.trial(two_arms())
    chair = invite(trial, "dsmb", PAT)
    trial.member("sponsor", email=PAT)
    visitor = Visitor(harness, PAT)
    assert "has the same e-mail address" in visitor.set_up(link_in(mailbox, PAT)).text
    assert trial.logged("invitation_accepted") == []
    for route in ("invitation", "recovery"):
        refusal = trial.must(409, "POST", f"members/{chair['id']}/{route}", "admin", json={"reason": "Asked"})
        assert "has the same e-mail address" in refusal["detail"]
