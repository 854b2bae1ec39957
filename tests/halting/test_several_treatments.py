"""An event counts against every arm that had been had by its onset. The expected values are counted by hand."""

import pytest

from support.blind import double_blind, without_arms
from support.halting import Halted, halting, with_arms
from support.trials import day
from trialwatch.conduct.corrections import Standing
from trialwatch.conduct.inputs import CodeList
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.received import ArmsReceived
from trialwatch.conduct.saved.treatment_key import TreatmentKey
from trialwatch.protocol.calendar import Moment
from trialwatch.protocol.events import parse_event


@pytest.mark.parametrize("keys", [{"arm": "drug"}, {"per": "arm"}])
def test_a_later_wrong_treatment_takes_no_case_from_the_arm_that_caused_it(keys):
    trial = Halted(with_arms(at_least=2, **keys))
    trial.harm(on=2)
    trial.events.add("treatment", "P1", on=5, arm="placebo")
    trial.harm(on=6)
    assert trial.said == [(1, "triggered", "P1 P2")]


@pytest.mark.parametrize(("onset", "expected"), [(2, []), (5, ["P1"]), (9, ["P1"])])
def test_an_event_counts_against_a_wrong_treatment_only_from_its_day(onset, expected):
    trial = Halted(with_arms(arm="placebo"))
    trial.events.add("treatment", trial.enrol(), on=5, arm="placebo")
    trial.harm("P1", on=onset)
    assert [names for *_, names in trial.said] == expected


def test_someone_who_had_both_is_a_case_and_treated_in_each():
    trial = Halted(with_arms(per="arm"))
    trial.events.add("treatment", trial.enrol(), on=5, arm="placebo")
    trial.harm("P1", on=6)
    counts = trial.own[-1].inputs["counts"]
    assert [(it["arm"], it["treated"], len(it["cases"])) for it in counts] == [("drug", 1, 1), ("placebo", 1, 1)]


def test_a_wrong_kit_still_counts_and_is_still_queried_after_the_right_one():
    story = Halted(with_arms())
    story.events.add("treatment", story.events.enrol(arm="placebo", baseline={"age": 60}), code="K9")
    story.events.add("treatment", "P1", on=28, code="C1")
    story.harm("P1", on=29)
    trial = Halted(double_blind(pause=halting(arm="drug")), without_arms(story.events)[0])
    trial._outputs += trial.trial.apply(CodeList(codes={"C1": "placebo", "K9": "drug"}), day(30))
    assert trial.said == [(1, "triggered", "P1")]
    assert trial.status.queries["crossover"] == 1


def test_their_own_kit_at_a_later_visit_counts_from_when_it_was_dispensed():
    story, protocol = Halted(with_arms()), load_protocol(double_blind())
    story.events.add("treatment", story.events.enrol(arm="drug", baseline={"age": 60}), code="K9")
    events = [parse_event(it, protocol) for it in without_arms(story.events)[0]]
    key = TreatmentKey(arm="drug", arms={"K9": "placebo"}, supplied_at=[day(28)])
    had = ArmsReceived(Standing.after(events), key, protocol.zone)
    assert [had.in_words(Moment(day(it))) for it in (27, 29)] == ["placebo", "drug and placebo"]
