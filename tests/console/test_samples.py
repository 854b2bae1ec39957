"""A concentration gives away the arm, so samples are for the unblinded alone, and steer nothing."""

import pytest

from support.fold import Fold
from support.trials import Events, harmful, safety, two_arms
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.ledger.verification import verify

one_database = pytest.mark.parametrize("database_url", [None])


def sample(events, participant, **more):
    measured = {"analyte": "<b>XAN</b>", "value": 4321.5, "unit": "ng/mL", "specimen": "plasma"}
    return events.add("sample", participant, **measured | more)


def with_untidy_samples(events):
    """Of P1, who is enrolled, and of P2, who was only screened."""
    sample(events, "P1", id="lab-1")
    sample(events, "P1", value=None, below_limit=True, lower_limit=0.01)
    sample(events, "P1", corrects="never-sent", reason="assayed again")
    events.correct(sample(events, "P1"), value=8765.5)
    events.retract(events.retract(sample(events, "P1")))
    sample(events, "P2")
    return events


def small_trial(harness, *, sampled):
    trial, events = harness.trial(two_arms()), Events()
    events.enrol(arm="drug", site="01")
    events.add("screening", "P2", result="consented", site="01")
    trial.post(with_untidy_samples(events) if sampled else events)
    return trial


def test_samples_change_no_decision_and_raise_no_query():
    protocol, sampled = two_arms(bleeding=safety()), with_untidy_samples(harmful())
    sample(sampled, "nobody")
    plain, other = Fold(protocol, harmful()), Fold(protocol, sampled)
    assert plain.decisions
    assert other.decisions == plain.decisions
    assert (other.trial.state.enrolled, other.trial.state.queries) == (40, plain.trial.state.queries)


def test_samples_are_corrected_and_retracted_like_any_event():
    events = Events()
    events.correct(sample(events, "P1"), value=1.0)
    events.retract(sample(events, "P1", value=2.0))
    events.retract(events.retract(sample(events, "P1", value=3.0)))
    trial = Fold(two_arms(), events).trial
    record = ParticipantRecord("P1", trial.roster.history_of(trial.roster.get("P1")), trial.protocol, trial.state.now)
    assert ([fact.value for fact in record.facts], record.queries) == ([1.0, 3.0], [])


@one_database
@pytest.mark.parametrize("role", ["site", "data_manager", "sponsor", "safety_monitor"])
def test_a_blinded_role_sees_the_same_pages_with_samples_as_without(harness, role):
    home = "site" if role == "site" else "queries"
    asked = [(home, {}), *((f"{home}/participant", {"participant": it}) for it in ("P1", "P2"))]
    asked += [(f"{home}/{verb}", {"participant": "P1", "event": "lab-1"}) for verb in ("correct", "retract")]
    seen = []
    for sampled in (True, False):
        person = harness.console(trial := small_trial(harness, sampled=sampled), role)
        pages = [person.get(path, None, **query) for path, query in asked]
        seen.append(str([(page.status, page.text, page.links) for page in pages]).replace(trial.id, ""))
    assert "Enrolled at" in seen[0]
    assert seen[0] == seen[1]


@one_database
def test_the_unblinded_read_samples_in_the_record_and_the_trail_and_a_blinded_copy_has_none(harness):
    trial = small_trial(harness, sampled=True)
    reader = harness.console(trial, "statistician")
    record = reader.get("queries/participant", participant="P1")
    assert "Sample Measured <b>XAN</b> Specimen plasma" in record.text
    assert "Result 4321.5 Unit ng/mL" in record.text
    assert "Below the limit of quantification Yes Limit of quantification 0.01" in record.text
    history = reader.get("trail/participant", id="P1")
    assert "8765.5" in history.text
    assert "<b>XAN" not in record.html + history.html + reader.get("trail").html
    assert b"XAN" in trial.export()
    assert b"XAN" not in trial.export(blinded=True)


def test_erasing_a_samples_free_text_keeps_its_result(harness):
    trial, events = harness.trial(two_arms()), Events()
    sample(events, events.enrol(arm="drug"), reason="label read telephone 07700 900123")
    trial.post(events)
    asker, orderer = (harness.console(trial, role) for role in ("statistician", "dsmb"))
    request = asker.signed_call("erasures", {"entry": trial.logged("event")[-1]["seq"], "reason": "Stray details"})
    orderer.signed_call(f"erasures/{request['id']}/order", {"reason": "Checked"})
    assert b"07700" not in (export := trial.export())
    assert len(verify(export.splitlines()).erased) == 1
    assert "Result 4321.5 Unit ng/mL Reason [erased]" in asker.get("queries/participant", participant="P1").text


def test_a_sample_after_the_lock_raises_no_query():
    fold = Fold(two_arms())
    fold.events.enrol(arm="drug")
    fold.act("sponsor", "close")
    fold.act("statistician", "lock")
    fold.events.retract(sample(fold.events, "P1"))
    assert not fold.findings("deviation")


@one_database
def test_someone_known_only_by_a_sample_is_not_found_by_the_blinded(harness):
    trial, events = harness.trial(two_arms()), Events()
    trial.post(sample(events, "P9"))
    harness.console(trial, "data_manager").get("queries/participant", 404, participant="P9")
