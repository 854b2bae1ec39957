"""Erasing a case's text changes nothing that was concluded from it."""

import pytest

from support.trials import Events, two_arms
from trialwatch.ledger.verification import Export, verify

pytestmark = pytest.mark.slow

CASE = {"participant": "P1", "event": "e2"}


class Erased:
    """An assessed case whose first version names someone."""

    def __init__(self, harness):
        self.harness, self.trial, self.events = harness, harness.trial(two_arms() | {"clock": "recorded"}), Events()
        said = {"term": "Hepatitis", "serious": True, "narrative": "Mrs Quillfeather turned yellow."}
        self.events.add("adverse_event", self.events.enrol(arm="drug", on=990), on=1000, **said)
        self.trial.post(self.events)
        monitor = harness.console(self.trial, "safety_monitor")
        monitor.signed_call("cases/assessments", CASE | {"cause": "possible", "expected": True})
        self.asker, self.orderer = (harness.console(self.trial, role) for role in ("statistician", "dsmb"))

    def follow_up(self, **changes):
        self.harness.wait(days=2)
        self.trial.post([self.events.correct(self.events[-1], **changes)])

    def erase(self, place):
        request = self.asker.signed_call("erasures", {"entry": self.seq(place), "reason": "A name"})
        return self.orderer.signed_call(f"erasures/{request['id']}/order", {"reason": "Checked"})

    def seq(self, place):
        return self.trial.logged("event")[place]["seq"]

    @property
    def clock(self):
        case = self.trial.must(200, "GET", "cases/case", "safety_monitor", params=CASE)["case"]
        return case["due_at"], case["needs"]

    def rebuild(self):
        self.trial.must(202, "POST", "rebuild", "statistician", json={"reason": "To compare"})
        self.harness.work()


@pytest.mark.parametrize("database_url", [None])
def test_erasing_two_versions_that_differed_only_in_their_text_postpones_no_deadline(harness):
    case = Erased(harness)
    case.follow_up(narrative="Mrs Quillfeather is worse.")
    case.follow_up(narrative="She is worse.")
    before = case.clock
    case.erase(1)
    case.erase(2)
    case.rebuild()
    assert case.clock == before
    assert before[0] is not None


@pytest.mark.parametrize("database_url", [None])
def test_a_version_that_only_adds_an_organ_class_is_erased_with_the_one_that_it_repeats(harness):
    case = Erased(harness)
    case.follow_up(organ_class="Hepatobiliary disorders")
    refusal = case.trial.must(422, "POST", "erasures", "dsmb", json={"entry": case.seq(1), "reason": "A name"})
    assert "version e3 says the same, and is in force" in refusal["detail"]
    case.follow_up(narrative="She turned yellow.")
    before, earlier = case.clock, Export(case.trial.export().splitlines())
    assert case.erase(1)["erased"][:2] == [case.seq(1), case.seq(2)]
    assert case.clock == before
    case.rebuild()
    assert case.clock == before
    assert b"Quillfeather" not in (export := case.trial.export())
    assert case.seq(2) in verify(export.splitlines(), earlier=earlier).erased
    assert case.trial.post(case.events)["accepted"] == 0


@pytest.mark.parametrize("database_url", [None])
def test_a_reason_is_erased_alone_if_the_version_in_force_says_all_the_rest(harness):
    case = Erased(harness)
    case.follow_up(reason="Dr Inkhorn rang")
    case.follow_up(reason="The site rang")
    earlier = Export(case.trial.export().splitlines())
    case.erase(2)
    case.rebuild()
    assert case.clock == (None, [])
    assert b"Inkhorn" not in (export := case.trial.export())
    assert b"All but the reason: version e4 says the same, and is in force." in export
    assert case.seq(2) in verify(export.splitlines(), earlier=earlier).erased
