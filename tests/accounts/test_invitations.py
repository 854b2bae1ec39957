from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from typer.testing import CliRunner

from support.accounts import AS_ADMIN, Visitor, invite, join, link_in
from support.api import ADMIN_TOKEN
from support.console import PASSWORD
from support.trials import two_arms
from trialwatch.cli.main import app
from trialwatch.operations.accounts.setting_up import choose_password, finish_with_code, read_link
from trialwatch.operations.core.errors import NotFound, Refused

one_database = pytest.mark.parametrize("database_url", [None], ids=["sqlite"])
EMAIL = "person@example.org"


def state(trial, member):
    return next(it["state"] for it in trial.must(200, "GET", "members", "admin")["items"] if it["id"] == member["id"])


def offer_recovery(trial, member, status=201):
    return trial.must(status, "POST", f"members/{member['id']}/recovery", "admin", json={"reason": "lost phone"})


def told_to_dsmb(trial):
    return [alert["summary"] for alert in trial.items("alerts", "dsmb")]


@pytest.mark.slow
def test_only_the_members_mailbox_gets_the_link_that_sets_their_password(harness, mailbox, trial):
    member = invite(trial, "sponsor", EMAIL)
    link = link_in(mailbox, EMAIL)
    admin = harness.console(trial, "admin")
    seen_by_admin = [str(member), admin.get("members").html, admin.get(f"members/{member['id']}").html]
    seen_by_admin += [trial.call("GET", "members", "admin").text, trial.export().decode()]
    assert not any(link[-43:] in seen for seen in seen_by_admin)
    assert [mail["To"] for mail in mailbox.mail] == [EMAIL]
    assert state(trial, member) == "invited"
    Visitor(harness, EMAIL).set_up(link)
    assert state(trial, member) == "active"
    entries = trial.logged("invitation") + trial.logged("invitation_accepted")
    assert [(it["actor"], it["data"]["user"]) for it in entries] == [("admin", EMAIL), ("The sponsor", EMAIL)]
    Visitor(harness).get(link, 404)
    assert "accepted already" in trial.must(409, "POST", f"members/{member['id']}/invitation", "admin")["detail"]


def test_a_link_dies_when_it_is_replaced_expires_or_its_member_is_revoked(harness, mailbox, trial):
    member, visitor = invite(trial, "sponsor", EMAIL), Visitor(harness, EMAIL)

    def another():
        trial.must(201, "POST", f"members/{member['id']}/invitation", "admin")
        return link_in(mailbox, EMAIL)

    first, second = link_in(mailbox, EMAIL), another()
    visitor.get(first, 404)
    visitor.get(second)
    harness.now += timedelta(days=7)
    visitor.get(second, 404)
    assert state(trial, member) == "invitation_expired"
    visitor.choose_password(another())
    trial.must(200, "DELETE", f"members/{member['id']}", "admin")
    assert "This link has expired" in visitor.submit(404, code="000000").text


@one_database
def test_mail_that_cannot_be_sent_is_a_clear_error_and_changes_nothing(harness, mailbox, trial):
    member = invite(trial, "sponsor", EMAIL)
    mailbox.replies.append("451 try later")
    refusal = trial.must(409, "POST", f"members/{member['id']}/invitation", "admin")
    assert "could not be sent: the mail server answered 451" in refusal["detail"]
    assert len(trial.logged("invitation")) == 1
    Visitor(harness).get(link_in(mailbox, EMAIL))


@pytest.mark.slow
@one_database
def test_only_the_admin_invites_or_recovers_and_only_within_the_trial(harness, trial, chair):
    for act in ("invitation", "recovery"):
        route = f"members/{chair.member['id']}/{act}"
        trial.must(403, "POST", route, "statistician", json={"reason": "none"})
        harness.trial(two_arms()).must(404, "POST", route, "admin", json={"reason": "none"})
        trial.must(409, "POST", f"members/{trial.member('edc')['id']}/{act}", "admin", json={"reason": "none"})


@one_database
def test_a_password_needs_only_length_and_an_account_needs_a_right_code(harness, mailbox, trial):
    member, visitor = invite(trial, "sponsor", EMAIL), Visitor(harness, EMAIL)
    visitor.get(link_in(mailbox, EMAIL))
    assert "Password: should have 12 to" in visitor.submit(422, password="a" * 11, again="a" * 11).text
    assert "not be your e-mail address" in visitor.submit(422, password=EMAIL, again=EMAIL).text
    assert "Password again: is not the same" in visitor.submit(422, password=PASSWORD, again="other").text
    shown = visitor.submit(password="only small letters", again="only small letters")
    assert any(link.startswith("data:image/svg+xml") for link in shown.links)
    again = visitor.submit(422, code="12345")
    assert state(trial, member) == "invited"
    assert [link for link in again.links if link.startswith("data:")] == [shown.links[-1]]
    assert "Step 1 of 2" in Visitor(harness).get(str(shown.reply.url)).text  # no other browser is shown the key


def test_a_link_used_many_times_at_once_makes_one_account(harness, mailbox, trial):
    invite(trial, "sponsor", EMAIL)
    secret = link_in(mailbox, EMAIL)[-43:]
    choose_password(harness.service, secret, "browser", PASSWORD, PASSWORD)
    code = Visitor(harness, key=read_link(harness.service, secret, "browser").totp_key).code()
    with ThreadPoolExecutor(4) as pool:
        tries = [pool.submit(finish_with_code, harness.service, secret, "browser", code) for _ in range(4)]
    assert [isinstance(it.exception(), NotFound) for it in tries if it.exception()] == [True] * 3
    assert len(trial.logged("invitation_accepted")) == 1


@pytest.mark.slow
def test_an_invitation_cannot_take_over_an_account_and_its_owner_accepts_by_signing_in(harness, mailbox, trial, chair):
    other = harness.trial(two_arms())
    member = invite(other, "sponsor", "Chair@Example.org")
    link, mailbox_thief = link_in(mailbox, "Chair@Example.org"), Visitor(harness)
    assert "has an account already" in mailbox_thief.get(link).text
    with pytest.raises(Refused, match="Sign in to accept"):
        choose_password(harness.service, link[-43:], "browser", PASSWORD, PASSWORD)
    stranger = join(harness, mailbox, trial, "sponsor")
    stranger.get("/console/account")
    stranger.submit(404, "/console/", offer=member["id"])
    assert f"You are invited to trial {other.id}" in chair.get(link).text
    chair.submit(None)
    assert state(other, member) == "active"
    assert all(words in chair.get("/console/").text for words in (f"{trial.id} DSMB", f"{other.id} Sponsor"))
    chair.elsewhere().sign_in()
    assert [entry["role"] for entry in other.logged("sign_in")] == ["sponsor"]


@one_database
def test_an_account_begun_from_one_link_cannot_replace_one_made_from_another(harness, mailbox, trial):
    invite(trial, "sponsor", EMAIL)
    secret = link_in(mailbox, EMAIL)[-43:]
    choose_password(harness.service, secret, "browser", "the thief's password", "the thief's password")
    code = Visitor(harness, key=read_link(harness.service, secret, "browser").totp_key).code()
    join(harness, mailbox, harness.trial(two_arms()), "dsmb", EMAIL)
    with pytest.raises(Refused, match="Sign in to accept"):
        finish_with_code(harness.service, secret, "browser", code)


@pytest.mark.slow
def test_a_person_has_one_role_in_a_trial_at_a_time(harness, mailbox, trial):
    second = invite(trial, "dsmb", EMAIL)
    person = join(harness, mailbox, trial, "statistician", EMAIL)
    person.get("/console/")
    assert "has a role in this trial already" in person.submit(409).text
    trial.must(409, "POST", f"members/{second['id']}/invitation", "admin")
    trial.must(200, "DELETE", f"members/{person.member['id']}", "admin")
    person.get(f"/console/trials/{trial.id}/members", 404)
    person.get("/console/")
    person.submit(None)
    assert state(trial, second) == "active"


@pytest.mark.slow
@one_database
def test_the_dsmb_is_told_at_which_address_an_unblinded_role_was_taken_up(harness, mailbox, trial, chair):
    join(harness, mailbox, trial, "sponsor")
    join(harness, mailbox, trial, "statistician", EMAIL)
    assert f"The statistician role given to The statistician has been taken up by {EMAIL}." in told_to_dsmb(trial)
    assert not any("sponsor" in summary for summary in told_to_dsmb(trial))


@pytest.mark.slow
def test_recovery_takes_both_an_admin_and_the_mailbox_and_every_trial_hears_of_it(harness, mailbox, trial, chair):
    other = harness.trial(two_arms())
    other.member("dsmb")
    invite(other, "safety_monitor", chair.email)
    chair.get("/console/")
    chair.submit(None)
    offer_recovery(trial, chair.member)
    chair.elsewhere().sign_in()  # the admin alone has changed nothing
    for _ in range(5):
        chair.elsewhere().sign_in(403, password="forgotten")
    link, anew = link_in(mailbox, chair.email), Visitor(harness, chair.email)
    anew.password = "a quite new password"
    anew.set_up(link)
    assert (anew.is_signed_in, chair.is_signed_in) == (True, False)
    Visitor(harness).get(link, 404)
    chair.elsewhere().sign_in(403, password=anew.password)
    anew.elsewhere().sign_in(403, password=PASSWORD)
    anew.elsewhere().sign_in(password=anew.password)
    trial.must(401, "GET", "status", "dsmb")
    trial.member("dsmb")
    for each in (trial, other):
        assert [(it["actor"], it["reason"]) for it in each.logged("recovery_offered")] == [("admin", "lost phone")]
        assert len(each.logged("account_recovered")) == 1
        assert any("has a new password and sign-in" in summary for summary in told_to_dsmb(each))


@one_database
def test_a_recovery_link_lasts_a_day(harness, mailbox, trial, chair):
    offer_recovery(trial, chair.member)
    harness.now += timedelta(days=1)
    Visitor(harness).get(link_in(mailbox, chair.email), 404)


@pytest.mark.slow
def test_an_admin_is_invited_listed_recovered_and_revoked_with_the_admin_token_alone(harness, mailbox, trial):
    def call(method, route="", status=200, headers=AS_ADMIN, **body):
        reply = harness.http.request(method, f"/v1/admins{route}", headers=headers, json=body or None)
        assert reply.status_code == status, reply.text
        return reply.json()

    for method, route in (("POST", ""), ("GET", ""), ("DELETE", f"/{EMAIL}"), ("POST", f"/{EMAIL}/recovery")):
        call(method, route, 401, headers={})
        call(method, route, 403, headers=trial.headers("dsmb"))
    call("POST", status=201, name="Unit admn", email=EMAIL)
    misspelt, admin = link_in(mailbox, EMAIL), Visitor(harness, EMAIL)
    harness.now += timedelta(seconds=1)
    call("POST", status=201, name="Unit admin", email=EMAIL)
    admin.get(misspelt, 404)
    assert trial.id in admin.set_up(link_in(mailbox, EMAIL)).text
    call("POST", status=409, name="Unit admin", email=EMAIL)
    assert [it["state"] for it in call("GET")["items"]] == ["revoked", "active"]
    call("POST", f"/{EMAIL}/recovery", 201, reason="lost phone")
    assert "Create a trial" in admin.set_up(link_in(mailbox, EMAIL)).text
    assert call("DELETE", f"/{EMAIL}")["state"] == "revoked"
    assert "no role in any trial" in admin.get("/console/").text
    admin.get(f"/console/trials/{trial.id}/members", 404)
    call("DELETE", f"/{EMAIL}", 404)


@pytest.mark.slow
@one_database
def test_the_commands_for_admins_speak_to_the_service_and_print_no_link(harness, mailbox, served):
    def run(*arguments):
        settings = {"TRIALWATCH_URL": served, "TRIALWATCH_ADMIN_TOKEN": ADMIN_TOKEN}
        return CliRunner().invoke(app, arguments, env=settings, catch_exceptions=False).output

    assert "Nobody has been invited" in run("admins")
    assert run("invite-admin", "Unit admin", EMAIL) == f"An invitation has been e-mailed to {EMAIL}.\n"
    Visitor(harness, EMAIL).set_up(link_in(mailbox, EMAIL))
    assert run("recover-admin", EMAIL, "--reason", "lost phone") == f"A recovery link has been e-mailed to {EMAIL}.\n"
    assert run("revoke-admin", EMAIL) == "Unit admin is no longer an admin.\n"
    assert run("admins").split()[-3:] == [EMAIL, str(harness.now.date()), "revoked"]


def test_changing_the_password_cancels_a_recovery_link(trial, mailbox, chair):
    trial.must(201, "POST", f"members/{chair.member['id']}/recovery", "admin", json={"reason": "Not asked for."})
    chair.get("/console/account")
    chair.submit(current=chair.password, password="another long password", again="another long password")
    assert "has expired" in chair.elsewhere().get(link_in(mailbox, chair.email), status=404).text
