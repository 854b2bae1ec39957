import html
import re
from datetime import timedelta

import pytest
from sqlmodel import col

from support.trials import Events, day, harmful, safety, two_arms
from trialwatch.protocol.roles import ROLES, UNBLINDED
from trialwatch.reports.trail_wording import describe
from trialwatch.storage.tables import Entry

on_sqlite = pytest.mark.parametrize("database_url", [None])

MARKUP = "<script>alert(1)</script>&"
READS = ["audit", "audit/entries/1", "audit/participant?id=P1", "audit/decision?id=bleeding-1"]
READS += ["audit/decision/participants?id=bleeding-1", f"audit/day?date={day(1000).date()}"]
PAGES = ["trail", "trail/entries/1", "trail/participant", "trail/participant?id=P1", "trail/participant?id=nobody"]
PAGES += ["trail/decision?id=bleeding-1", "trail/day", "trail/day?date=bad", "trail/reviews"]


def over_three_days(harness):
    trial, events = harness.trial(two_arms(bleeding=safety())), harmful()
    for part in (events[:30], events[30:60], events[60:]):
        trial.post(part)
        harness.wait(days=1)
    return trial


@pytest.mark.slow
def test_every_search_finds_what_sifting_the_whole_log_does(harness):
    trial, other = over_three_days(harness), harness.trial(two_arms())
    other.post(harmful())
    everything = trial.items("audit")
    middle = day(1001).isoformat().replace("+00:00", "Z")
    filters = {
        "participant": ("P16", lambda entry: entry["data"].get("participant") == "P16"),
        "actor": ("The edc", lambda entry: entry["actor"] == "The edc"),
        "kind": ("event", lambda entry: entry["kind"] == "event"),
        "since": (middle, lambda entry: entry["recorded_at"] >= middle),
        "until": (middle, lambda entry: entry["recorded_at"] <= middle),
        "reads": (False, lambda entry: entry["kind"] != "unblinded_read"),
    }
    for names in [*([name] for name in filters), ["actor", "kind", "since"], ["since", "until"], filters]:
        expected = [entry for entry in everything if all(filters[name][1](entry) for name in names)]
        query = {name: filters[name][0] for name in names}
        for order, step in (("oldest", 1), ("newest", -1)):
            found = trial.items("audit", order=order, limit=40 if len(expected) > 2 else 1, **query)[::step]
            assert [entry for entry in found if entry["seq"] <= len(everything)] == expected != [], query
    assert trial.items("audit", participant="P16", kind="decision") == []


@pytest.mark.slow
@on_sqlite
def test_the_inspector_lands_on_the_newest_entries_and_pages_back_to_the_first(harness):
    inspector = harness.console(over_three_days(harness), "inspector")
    page, seen = inspector.get(""), []
    while True:
        seen += [int(seq) for seq in re.findall(r"Entry (\d+)", page.text)]
        if not (older := re.search(r'rel="next" href="([^"]+)"', page.html)):
            break
        page = inspector.get(html.unescape(older[1]))
    assert seen == list(range(len(seen), 0, -1))
    assert len(seen) > 80


@on_sqlite
def test_a_day_in_the_form_runs_from_midnight_to_midnight(harness):
    trial, events = harness.trial(two_arms()), Events()
    for moment in (day(1001) - timedelta(microseconds=1), day(1001), day(1002) - timedelta(microseconds=1), day(1002)):
        harness.now = moment
        events.enrol(arm="drug")
        trial.post(events[-1:])
    page = harness.console(trial, "inspector").get("trail", since=day(1001).date(), until=day(1001).date())
    assert re.findall(r"enrolment of (P\d)", page.text) == ["P3", "P2"]


@on_sqlite
def test_a_bad_date_is_named_and_all_that_was_typed_is_kept(harness):
    inspector = harness.console(harness.trial(two_arms()), "inspector")
    typed = {"participant": MARKUP, "kind": "event", "since": "31/02/2026", "order": "oldest"}
    page = inspector.get("trail", 422, **typed)
    assert "From: '31/02/2026' is not a date" in page.text.replace('"', "'")
    assert typed.items() <= page.fields.items()
    assert 'type="text" id="field-since"' in page.html
    assert "swapped" in inspector.get("trail", 422, since="2026-03-02", until="2026-03-01").text
    assert "Cursor" in inspector.get("trail", 422, cursor="x").text
    for path in ("trail/entries/0", f"trail/entries/{10**30}", "trail/decision?id=x", "trail/participant?id=%00"):
        inspector.get(path, 404)


@pytest.mark.slow
@on_sqlite
def test_only_unblinded_roles_read_the_trail_and_every_read_is_logged(harness):
    trial = over_three_days(harness)
    for role in {*ROLES, "admin"}:
        person, allowed = harness.console(trial, role), role in UNBLINDED
        assert {trial.call("GET", route, role).status_code for route in READS} == {200 if allowed else 403}
        if role in ("sponsor", "safety_monitor", "admin"):
            assert {person.get(path, None).status for path in PAGES} == {403}
            person.post("trail/reviews", status=403)
    reads = [entry["data"]["read"] for entry in trial.items("audit", actor="The inspector")]
    assert reads == ["audit", "entry", "participant", "decision", "counted", "day"]


@pytest.mark.slow
@on_sqlite
def test_a_signed_review_shows_its_signer_time_meaning_and_what_was_shown(harness):
    trial = over_three_days(harness)
    inspector = harness.console(trial, "inspector")
    typed = inspector.get("trail/reviews").fields | {"findings": MARKUP}
    late = inspector.post("trail/reviews", typed | {"until": "2100-01-01"}, 422)
    assert "To: is still to come" in late.text
    assert late.fields["findings"] == MARKUP
    assert "reviewed the audit trail" in inspector.sign("trail/reviews", typed).text

    (review,) = trial.logged("trail_review")
    assert (review["data"]["first_entry"], review["data"]["last_entry"]) == (1, review["seq"] - 1)
    page = inspector.get(f"trail/entries/{review['seq']}")
    for shown in (
        "Bound to this entry",
        f"Signed by The inspector ({inspector.account.email})",
        "Signed at 1 Oct 2027, 00:00:00 UTC",
        "Meaning I have reviewed the audit trail for this period",
        f"Period 28 Sep 2027 to 1 Oct 2027 Findings {MARKUP}",
        review["hash"],
    ):
        assert shown in page.text
    assert "script" not in page.tags


@pytest.mark.slow
@on_sqlite
def test_every_entry_of_a_trial_has_a_sentence_and_a_page(harness):
    trial = harness.trial(two_arms(bleeding=safety(action="hold")))
    trial.member("dsmb", email="chair@example.org")
    trial.post(harmful())
    trial.status()
    trial.act("dsmb", "resume")
    inspector = harness.console(trial, "inspector")
    for entry in {entry["kind"]: entry for entry in trial.items("audit")}.values():
        assert "recorded by" not in entry["summary"]
        assert entry["summary"] in inspector.get(f"trail/entries/{entry['seq']}").text
    with harness.service.reading(trial.id) as log:
        (seed,) = (entry.content() for entry in log.read(col(Entry.kind) == "seed"))
    assert seed["data"]["secret"] not in describe(seed)


def test_an_entry_of_an_unknown_kind_or_shape_is_still_put_in_words():
    entry = {"kind": "site_visit", "actor": "A monitor", "reason": "All\nwell", "data": {"site": "01", "files": [1]}}
    assert describe(entry) == "Site visit, recorded by A monitor (site 01): All well."
    assert describe(entry | {"kind": "decision"}) == "Decision, recorded by A monitor (site 01): All well."
    assert describe({}) == "The content of this entry has been erased."
