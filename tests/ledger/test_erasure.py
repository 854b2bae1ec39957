import json
from dataclasses import replace

import pytest
from sqlalchemy import text
from sqlalchemy.exc import DBAPIError

from support.trials import harmful, safety, two_arms
from trialwatch.ledger.entries import Draft, seal
from trialwatch.ledger.erasure import is_resend
from trialwatch.ledger.export import export_lines
from trialwatch.ledger.verification import Broken, Export, verify
from trialwatch.operations.audit import export
from trialwatch.operations.core.access import authenticate
from trialwatch.operations.engine.recompute import Reproduced, recompute
from trialwatch.protocol.adverse_events.stand_ins import blanked_event

pytestmark = pytest.mark.slow

DETAILS = "telephone 07700 900123"
sqlite_only = pytest.mark.parametrize("database_url", [None])


class Case:
    """A trial on hold, with stray details in a serious event that has since been corrected."""

    def __init__(self, harness):
        self.harness, self.trial = harness, harness.trial(two_arms(bleeding=safety(action="hold")))
        self.asker, self.orderer = (harness.console(self.trial, role) for role in ("statistician", "dsmb"))
        self.events = harmful()
        self.stray = self.events.add("adverse_event", "P1", term=f"Fall, {DETAILS}", serious=True, outcome="Fatal")
        self.correction = self.events.correct(self.stray, term="Fall")
        self.trial.post(self.events)

    def seq_of(self, event):
        return next(entry["seq"] for entry in self.trial.logged("event") if entry["data"]["id"] == event["id"])

    def ask(self, event=None):
        return self.asker.signed_call(
            "erasures", {"entry": self.seq_of(event or self.stray), "reason": "Stray details"}
        )

    def erase(self, event=None):
        return self.orderer.signed_call(f"erasures/{self.ask(event)['id']}/order", {"reason": "Checked"})

    def execute(self, statement):
        with self.harness.service.database.writing() as session:
            session.connection().execute(text(statement))


@pytest.fixture
def case(harness):
    return Case(harness)


def test_erased_text_leaves_the_log_its_alert_and_the_saved_records_and_the_log_still_verifies(case):
    before = case.trial.export()
    erased = case.erase()["erased"]
    after = case.trial.export()
    assert (before.count(DETAILS.encode()), after.count(DETAILS.encode())) == (3, 0)
    verdict = verify(after.splitlines(), earlier=Export(before.splitlines()))
    assert (list(verdict.erased), len(erased), verdict.withheld, verdict.signatures) == (erased, 2, 0, 3)
    summaries = [alert["summary"] for alert in case.trial.items("alerts", "safety_monitor")]
    assert any(summary.startswith("Serious adverse event for P1: [erased], which was fatal.") for summary in summaries)
    with case.harness.service.database.reading() as session:
        records = session.connection().execute(text("SELECT record FROM participant_record")).scalars()
        assert not any(DETAILS.encode() in bytes(record) for record in records)
    assert verify(case.trial.export(blinded=True).splitlines()).withheld > 80


@sqlite_only
def test_erased_text_leaves_the_files_of_sqlite(case, tmp_path):
    def found():
        return any(DETAILS.encode() in path.read_bytes() for path in tmp_path.glob("trialwatch.db*"))

    assert found()
    case.erase()
    assert not found()


@sqlite_only
def test_erasing_the_event_that_caused_a_hold_changes_no_result(case):
    changed = case.events.correct(case.events.find("P21", type="outcome"), value=False, reason=DETAILS)
    case.trial.post(case.events)
    decisions, status = case.trial.items("decisions"), case.trial.status()
    assert (decisions[-1]["caused_by"], status["enrolment"]) == (changed["id"], "hold")
    case.erase(changed)
    case.erase()
    case.trial.must(202, "POST", "rebuild", "statistician", json={"reason": "To be sure"})
    assert (case.trial.items("decisions"), case.trial.status()) == (decisions, status)
    assert case.trial.logged("failure") == []
    assert recompute(Export(case.trial.export().splitlines())) == Reproduced(decisions=len(decisions))


@pytest.mark.parametrize("outcome", ["fatal", "death", "died"])
def test_an_outcome_that_sets_a_deadline_is_never_blanked(outcome):
    assert blanked_event({"outcome": outcome.title(), "term": "x"}) == {"outcome": outcome.title(), "term": "[erased]"}


def test_other_words_for_a_death_are_erased_and_the_death_is_kept():
    left = blanked_event({"outcome": "Mr Smith died at home"})
    assert left == blanked_event(left) == {"outcome": "[erased] fatal"}


@sqlite_only
def test_an_erasure_takes_two_people_who_both_sign(case):
    trial, asked = case.trial, {"entry": case.seq_of(case.stray), "reason": "Stray details"}
    for role in ("admin", "sponsor", "data_manager", "safety_monitor", "inspector"):
        trial.must(403, "POST", "erasures", role, json=asked)
    trial.must(428, "POST", "erasures", "statistician", json=asked)
    order = f"erasures/{case.ask()['id']}/order"
    trial.must(409, "POST", "erasures", "dsmb", json=asked)
    trial.must(403, "POST", order, "statistician", json={"reason": "My own"})
    trial.must(428, "POST", order, "dsmb", json={"reason": "Unsigned"})
    trial.must(201, "POST", order.replace("order", "rejection"), "dsmb", json={"reason": "It is the ward's number"})
    trial.must(409, "POST", order, "dsmb", json={"reason": "Too late"})
    assert [it["state"] for it in trial.items("erasures", "inspector")] == ["declined"]
    assert DETAILS.encode() in trial.export()


@sqlite_only
def test_only_free_text_that_no_report_needs_can_be_erased(case):
    case.erase()
    others = [case.trial.logged(kind)[0]["seq"] for kind in ("protocol", "seed", "decision", "signature", "erasure")]
    refusals = dict.fromkeys(others, "not participant data") | {10**6: "no entry"}
    refusals[case.seq_of(case.events[0])] = "no free text"
    refusals[case.seq_of(case.correction)] = "still in force"
    refusals[case.trial.logged("erasure")[0]["data"]["entry"]] = "erased already"
    for seq, why in refusals.items():
        refusal = case.trial.must(422, "POST", "erasures", "dsmb", json={"entry": seq, "reason": "Try"})
        assert why in refusal["detail"]


def test_the_database_allows_an_ordered_erasure_and_nothing_else(case):
    ordered, unordered = case.seq_of(case.stray), case.seq_of(case.correction)
    with case.harness.service.writing(case.trial.id) as transaction:
        transaction.append([Draft("erasure", data={"entry": seq}, ref=str(seq)) for seq in (1, ordered)])
    erase = "UPDATE entry SET salt = NULL, payload = NULL"
    for statement in (
        f"{erase} WHERE seq = {unordered}",
        f"{erase} WHERE seq = 1",
        f"{erase}, actor = 'someone else' WHERE seq = {ordered}",
        f"UPDATE entry SET payload = NULL WHERE seq = {ordered}",
        f"UPDATE entry SET payload = salt WHERE seq = {ordered}",
        f"DELETE FROM entry WHERE seq = {ordered}",
    ):
        with pytest.raises(DBAPIError, match="append-only"):
            case.execute(statement)
    case.execute(f"{erase} WHERE seq = {ordered}")
    with pytest.raises(DBAPIError, match="append-only"):
        case.execute(f"UPDATE entry SET salt = hash, payload = hash WHERE seq = {ordered}")


@sqlite_only
def test_a_payload_taken_from_the_database_with_no_order_fails_verify(case):
    seq = case.seq_of(case.correction)
    case.erase()
    case.execute("DROP TRIGGER entry_no_update")
    case.execute(f"UPDATE entry SET salt = NULL, payload = NULL WHERE seq = {seq}")
    with pytest.raises(Broken, match=f"entry {seq}: its payload is missing"):
        verify(case.trial.export().splitlines())


@sqlite_only
def test_an_order_that_is_unsigned_or_changes_a_fact_fails_verify(case):
    before = case.trial.export().splitlines()
    case.erase()
    entries = list(Export(case.trial.export().splitlines()))
    at = next(index for index, entry in enumerate(entries) if entry.kind == "erasure")
    order, signature = entries[at].content(), entries[at + 1].content()
    # Only the event is missing from these copies, so the alert is taken from the earlier one.
    kept = {entry.seq: entry for entry in Export(before) if entry.kind == "alert"}
    start = [kept.get(entry.seq, entry) for entry in entries[:at]]

    def then(log, content):
        actor = replace(Draft("").actor, name=content["actor"])
        draft = Draft(content["kind"], actor, content["data"])
        return [*log, seal(draft, case.trial.id, len(log) + 1, log[-1].recorded_at, log[-1].hash)]

    def exported(log):
        return b"".join(export_lines(case.trial.id, [log], case.harness.service.signer, complete=True)).splitlines()

    with pytest.raises(Broken, match="nor erased by a signed order"):
        verify(exported(then(start, order)))
    order["data"]["stand_in"]["data"]["serious"] = False
    forged = then(start, order)
    signature["data"]["entry_hash"] = forged[-1].hash.hex()
    with pytest.raises(Broken, match="changed more of entry"):
        verify(exported(then(forged, signature)), earlier=Export(before))


@sqlite_only
def test_an_export_that_an_erasure_overtakes_still_verifies(case):
    request, service = case.ask(), case.harness.service
    lines = export.export_log(service, authenticate(service, case.trial.id, case.trial.tokens["dsmb"]))
    case.orderer.signed_call(f"erasures/{request['id']}/order", {"reason": "Checked"})
    assert len(verify(b"".join(lines).splitlines()).erased) == 2


@sqlite_only
def test_sending_the_event_again_does_not_bring_the_text_back(case):
    sent = case.trial.logged("event")[-2]["data"]
    case.erase()
    assert case.trial.post(case.events)["accepted"] == 0
    assert DETAILS not in json.dumps(case.trial.items("audit"))
    with case.harness.service.reading(case.trial.id) as log:
        (logged,) = log.find("event", [sent["id"]]).values()
    assert (is_resend(logged, sent), is_resend(logged, sent | {"serious": False})) == (True, False)


@sqlite_only
def test_an_erasure_is_asked_for_and_ordered_in_the_console(case):
    mistaken = case.asker.post("inspection", {"entry": "five", "reason": "<b>Stray</b> details"}, status=422)
    assert ("Entry number: should be" in mistaken.text, mistaken.fields["reason"]) == (True, "<b>Stray</b> details")
    listed = case.asker.sign("inspection", mistaken.fields | {"entry": case.seq_of(case.stray)})
    assert ("<b>Stray</b> details" in listed.text, "b" in listed.tags) == (True, False)
    (link,) = (link for link in listed.links if "/erasures/" in link)
    assert DETAILS in case.orderer.get(link).text
    done = case.orderer.sign(link, {"answer": "order", "reason": "Checked"})
    assert ("Ordered by The dsmb" in done.text, DETAILS in done.text) == (True, False)
