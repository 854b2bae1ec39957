from contextlib import closing

import pytest

from support.harness import Harness
from support.trials import Events, day, dose_finding, efficacy, harmful, safety, two_arms
from support.walk import words_in
from trialwatch.ledger.verification import verify
from trialwatch.operations.core.access import first_admin_token
from trialwatch.protocol.roles import ROLES

BLINDED = ["admin", "edc", "site", "data_manager", "sponsor"]


def routes(harness, method):
    """Every route of a trial, read from the API itself so that a new one cannot be forgotten."""
    paths = harness.http.get("/openapi.json").json()["paths"]
    ours = (path for path, methods in paths.items() if "{trial}" in path and method.lower() in methods)
    return [path.partition("{trial}")[2].lstrip("/") for path in ours]


def trial_where(harness, treated_well, treated_bled):
    trial, events = harness.trial(two_arms(bleeding=safety(), benefit=efficacy([40, 80]))), Events()
    for role in ROLES:
        trial.member(role, email=f"{role}@example.org")
    for arm, well, bled in (("placebo", 2, 1), ("drug", treated_well, treated_bled)):
        for index, outcome in enumerate(events.group(arm, "well", well, 20)):
            events.outcome(outcome["participant"], "bleed", index < bled)
    trial.post(events)
    harness.work()
    return trial


def all_that_is_seen(harness, trial, role):
    replies = {route: trial.call("GET", route, role) for route in routes(harness, "GET") if route != "members"}
    assert len(replies) >= 8
    seen = {route: (reply.status_code, words_in(reply).replace(trial.id, "")) for route, reply in replies.items()}
    return seen, trial.call("POST", "events", role, json=[]).text


@pytest.mark.slow
def test_blinded_roles_cannot_tell_a_trial_whose_rules_fired_from_one_whose_did_not(harness, mailbox):
    quiet, fired = trial_where(harness, 2, 1), trial_where(harness, 18, 16)
    assert {decision["verdict"] for decision in fired.items("decisions")} == {"harm", "benefit"}
    for role in BLINDED:
        assert all_that_is_seen(harness, quiet, role) == all_that_is_seen(harness, fired, role)
        assert mailbox.to(f"{role}@example.org") == []


@pytest.mark.slow
def test_the_safety_monitor_sees_safety_and_learns_nothing_of_efficacy(harness):
    quiet, fired = trial_where(harness, 2, 16), trial_where(harness, 18, 16)
    assert {decision["rule"] for decision in fired.items("decisions", "safety_monitor")} == {"bleeding"}
    assert all_that_is_seen(harness, quiet, "safety_monitor") == all_that_is_seen(harness, fired, "safety_monitor")
    probes = [fired.call("GET", f"decisions?cursor=benefit-{n}", "safety_monitor").text for n in (1, 9)]
    assert probes[0] == probes[1]


@pytest.mark.slow
def test_a_hold_is_neutral_to_the_blinded(harness):
    trial = harness.trial(two_arms(bleeding=safety(action="hold")))
    trial.post(harmful())
    assert (trial.status("site")["enrolment"], trial.status("site")["rules"]) == ("hold", {})
    assert [alert["summary"] for alert in trial.items("alerts", "site")] == ["Enrolment is on hold."]
    assert "bleeding" not in trial.act("sponsor", "resume", status=403)["detail"]


@pytest.mark.parametrize("role", ["site", "sponsor"])
def test_dose_finding_is_open_label(harness, role):
    trial = harness.trial(dose_finding())
    trial.post(Events().cohorts("1NNN"))
    assert [decision["verdict"] for decision in trial.items("decisions", role)] == ["escalate"]


@pytest.mark.slow
def test_every_route_needs_a_token_for_this_very_trial(harness):
    trial, other = harness.trial(two_arms()), harness.trial(two_arms())
    revoked = trial.member("dsmb")
    trial.must(200, "DELETE", f"members/{revoked['id']}", "admin", params={"reason": "left the board"})
    strangers = [
        ({}, 401),
        ({"Authorization": "Bearer x"}, 401),
        (trial.headers("dsmb"), 401),
        (other.headers("dsmb"), 403),
    ]
    for method in ("GET", "POST", "PUT", "DELETE"):
        for route in routes(harness, method):
            for headers, status in strangers:
                status = 401 if route.endswith("/trigger") else status  # it takes REDCap's key, and no token at all
                reply = harness.http.request(method, f"/v1/trials/{trial.id}/{route}".rstrip("/"), headers=headers)
                assert reply.status_code == status, (method, route)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "route", "allowed"),
    [
        ("POST", "members", {"admin"}),
        ("POST", "events", {"edc", "site", "data_manager"}),
        ("POST", "allocations", {"edc", "site"}),
        ("POST", "rebuild", {"statistician"}),
        ("GET", "audit", {"dsmb", "statistician", "inspector"}),
        ("GET", "audit/export", {"dsmb", "statistician", "inspector"}),
    ],
)
def test_other_roles_are_refused_and_each_refusal_is_logged(harness, method, route, allowed):
    trial, everyone = harness.trial(two_arms()), {*ROLES, "admin"}
    refused = {role for role in everyone if trial.call(method, route, role, content="{}").status_code == 403}
    assert refused == everyone - allowed == {entry["role"] for entry in trial.logged("refusal")}


@pytest.mark.slow
def test_every_unblinded_read_is_logged(harness):
    trial = trial_where(harness, 18, 16)
    for role in ("dsmb", "sponsor"):
        for route in ("status", "decisions", "alerts", "audit", "audit/export"):
            trial.call("GET", route, role)
    reads = [(entry["role"], entry["data"]["read"]) for entry in trial.logged("unblinded_read")]
    assert reads[:-1] == [("dsmb", read) for read in ("status", "decisions", "alerts", "audit", "export")]


def test_the_dsmb_is_told_of_each_new_unblinded_member(harness, mailbox):
    trial = harness.trial(two_arms())
    trial.member("dsmb", email="chair@example.org")
    trial.member("sponsor")
    trial.member("dsmb", "newcomer", email="newcomer@example.org")
    harness.work()
    assert [mail["To"] for mail in mailbox.mail] == ["chair@example.org"]


def test_no_secret_reaches_the_log(harness, webhooks):
    trial = harness.trial(two_arms())
    member = trial.member("dsmb", webhook_url=webhooks.url)
    export = trial.export().decode()
    assert not any(secret in export for secret in [*trial.tokens.values(), member["webhook_secret"], "private-path"])


@pytest.mark.slow
def test_the_log_is_searched_by_participant_person_kind_and_date(harness):
    trial, events = harness.trial(two_arms()), harmful()
    trial.post(events[:4])
    harness.wait(days=1)
    trial.post(events[4:6])

    def found(**search):
        return [entry["data"].get("id") for entry in trial.items("audit", "inspector", limit=1, **search)]

    assert found(participant="P2") == ["e3", "e4"]
    assert found(actor="The edc", since=day(1001).isoformat()) == ["e5", "e6"]
    assert found(kind="event", until=day(1000).isoformat()) == ["e1", "e2", "e3", "e4"]
    assert len(found(kind="unblinded_read")) > 0  # and the search ends, though each page adds one


@pytest.mark.slow
def test_a_blinded_copy_shows_no_result_and_verifies(harness):
    copy = trial_where(harness, 18, 16).export(blinded=True)
    assert not any(word in copy for word in (b"p_limit", b"P21", b"verdict"))
    assert verify(copy.splitlines()).withheld > 120


@pytest.mark.slow
def test_a_new_signing_key_is_a_logged_rotation(harness, tmp_path, database_url):
    trial = harness.trial(two_arms())
    with closing(Harness(tmp_path, database_url=database_url, signing_key_file=tmp_path / "new.pem")) as rotated:
        trial.http = rotated.http
        signed_by = verify(trial.export().splitlines()).key
        assert trial.logged("signing_key")[-1]["data"] == {"key": str(signed_by), "replaces": trial.public_key}


def test_an_admin_token_is_made_once_and_the_setting_always_wins(tmp_path):
    def status_with(harness, token):
        return harness.http.post("/v1/trials", headers={"Authorization": f"Bearer {token}"}).status_code

    with closing(Harness(tmp_path, admin_token=None)) as first, closing(Harness(tmp_path, admin_token="set")) as second:
        made = first_admin_token(first.service)
        assert first_admin_token(first.service) is None
        assert [status_with(first, made), status_with(second, made), status_with(second, "set")] == [422, 401, 422]
