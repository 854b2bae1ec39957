import pytest
import yaml

from support.trials import Events, efficacy, safety, two_arms
from support.typing_in import submit

pytestmark = pytest.mark.parametrize("database_url", [None])

PROPOSE, FIRST = "protocol/propose", "protocol/amendments/amendment-1"


@pytest.fixture
def trial(harness):
    return harness.trial(two_arms(bleeding=safety()))


@pytest.fixture
def author(harness, trial):
    return harness.console(trial, "statistician")


def text_for(trial, **rule):
    return "# <b>Größe</b> matters\n" + yaml.safe_dump(two_arms(bleeding=safety(**rule)) | {"id": trial.id})


def check(author, text, status=200):
    return author.post(PROPOSE, {"protocol": text, "step": "check"}, status)


def propose(author, text, status=200):
    return author.post(PROPOSE, check(author, text).fields | {"step": "propose", "reason": "safer"}, status)


def test_checking_shows_changes_and_tables_and_logs_nothing(trial, author):
    before = len(trial.items("audit", kind="alert"))
    page = check(author, text_for(trial, cutoff=0.912345))
    assert "cutoff 0.95 0.912345" in page.text
    assert page.tags.count("table") > 1
    assert (trial.items("amendments"), len(trial.items("audit", kind="alert"))) == ([], before)


def test_a_problem_is_given_with_its_line_and_the_text_is_kept(trial, author):
    text = text_for(trial, cutoff=95)
    page = check(author, text, 422)
    line = text.split("\n").index("    cutoff: 95") + 1
    assert f"Line {line}: rules.bleeding.cutoff: 95 looks like a percentage" in page.text
    assert page.fields["protocol"] == text
    assert "already in force" in submit(author, PROPOSE, {"step": "check"}, 422).text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_an_upload_is_read_as_the_api_reads_it(trial, author, encoding):
    text = text_for(trial, cutoff=0.9)
    upload = {"file": ("new.yaml", text.replace("\n", "\r\n").encode(encoding))}
    page = author.post(PROPOSE, {"protocol": "old", "step": "check"}, files=upload)
    assert page.fields["protocol"] == text
    assert "Awaits the sponsor" in author.post(PROPOSE, page.fields | {"step": "propose", "reason": "safer"}).text


def test_a_refused_upload_comes_back_in_the_text_box(author):
    for content, kept in ((b"id: [", "id: ["), (b"id: x\n# \xe0\xe1\xe2\xe3", "id: x\n# "), (b"#" * 1_100_000, "old")):
        page = author.post(PROPOSE, {"protocol": "old"}, 422, files={"file": ("new.yaml", content)})
        assert page.fields["protocol"].startswith(kept)


def test_only_what_was_checked_is_proposed_and_only_once(trial, author):
    fields = check(author, text_for(trial, cutoff=0.9)).fields | {"step": "propose", "reason": "safer"}
    assert "changed after your check" in author.post(PROPOSE, fields | {"protocol": text_for(trial, cutoff=0.5)}).text
    assert "Reason: is required" in author.post(PROPOSE, fields | {"reason": ""}, 422).text
    assert trial.items("amendments") == []
    for _ in range(2):
        author.post(PROPOSE, fields)
    assert len(trial.items("amendments")) == 1


@pytest.mark.slow
def test_approval_is_a_signature_on_the_changes_shown(harness, trial, author):
    propose(author, text_for(trial, cutoff=0.9))
    sponsor, answer = harness.console(trial, "sponsor"), {"answer": "approve", "reason": "ethics agrees"}
    author.post(FIRST, answer, 403)
    assert "rules.bleeding.cutoff: 0.95 becomes 0.9" in sponsor.post(FIRST, answer).text
    sponsor.sign(FIRST, answer, 403, password="a guess")
    assert trial.status()["protocol_version"] == 1
    assert "Approved by The sponsor" in sponsor.sign(FIRST, answer).text
    (signature,) = trial.logged("signature")
    assert signature["data"]["meaning"] == "I approve version 2 of the protocol"
    assert signature["data"]["entry"] == trial.logged("protocol")[-1]["seq"]

    site = harness.console(trial, "site")
    page = site.get("protocol")
    assert ("# <b>Größe</b> matters" in page.text, "b" in page.tags, "safer" in page.text) == (True, False, False)
    assert "no longer in force" in site.get("protocol", version=1).text
    for path, status in (("protocol?version=3", 404), (FIRST, 403), (PROPOSE, 403)):
        site.get(path, status)


@pytest.mark.slow
def test_a_rejection_shows_its_reason(harness, trial, author):
    propose(author, text_for(trial, cutoff=0.9))
    sponsor = harness.console(trial, "sponsor")
    sponsor.post(FIRST, {"answer": "reject"}, 422)
    sponsor.post(FIRST, {"answer": "reject", "reason": "too cautious"})
    assert all(text in author.get(FIRST).text for text in ("Rejected by The sponsor", "too cautious"))


def test_the_api_demands_a_signed_approval_when_the_protocol_says_always(harness):
    trial = harness.trial(two_arms() | {"signatures": "always"})
    new = two_arms() | {"signatures": "console", "id": trial.id}
    trial.must(201, "POST", "amendments", "statistician", json={"protocol": new, "reason": "simpler"})
    sponsor, route, body = harness.console(trial, "sponsor"), "amendments/amendment-1/approval", {"reason": "agreed"}
    trial.must(428, "POST", route, "sponsor", json=body)
    assert sponsor.signed_call(route, body)["state"] == "approved"
    assert len(trial.logged("signature")) == 1


def test_a_locked_trial_is_not_amended(harness, trial, author):
    propose(author, text_for(trial, cutoff=0.9))
    trial.act("sponsor", "close")
    author.signed_call("actions", {"action": "lock", "reason": "the data are clean"})
    assert "locked" in check(author, text_for(trial, cutoff=0.8), 409).text
    trial.must(409, "POST", "amendments", "statistician", json={"protocol": text_for(trial, cutoff=0.8), "reason": "x"})
    assert "locked" in harness.console(trial, "sponsor").post(FIRST, {"answer": "approve", "reason": "x"}, 409).text


def test_a_check_does_not_tell_the_blinded_whether_a_rule_has_looked(harness):
    replies = []
    for n in (5, 20):
        trial, events = harness.trial(two_arms(benefit=efficacy([40, 80]))), Events()
        for arm in ("drug", "placebo"):
            events.group(arm, "well", 2, n)
        trial.post(events)
        text = yaml.safe_dump(two_arms(benefit=efficacy([30, 40])) | {"id": trial.id})
        replies.append(check(harness.console(trial, "data_manager"), text).text.replace(trial.id, ""))
    assert replies[0] == replies[1]
    check(harness.console(trial, "statistician"), text, 422)
