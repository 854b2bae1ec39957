"""Someone has an arm in a randomisation, though they are outside the population that it is kept to."""

import pytest

from support.factorial import ASPIRIN, HEPARIN, factorial
from support.fold import Fold
from support.halting import halting
from support.reports import cut, fetch
from support.trials import Events, efficacy
from trialwatch.analysis.data import Data
from trialwatch.analysis.running import run_analyses
from trialwatch.ledger.verification import Export
from trialwatch.operations.engine.recompute import Reproduced, recompute

OLD = {"population": "old"}
CELLS = {"treated": "aspirin + low", "control": "no aspirin + no heparin"}
NOTE = "outside its population"


def enrolled(young):
    """Ten who are old in each of four cells, and first ten who are young, in this cell."""
    events = Events()
    for cell, age, well in [
        (young, 30, 10),
        ("aspirin + low", 90, 7),
        ("aspirin + no heparin", 90, 4),
        ("no aspirin + low", 90, 5),
        ("no aspirin + no heparin", 90, 2),
    ]:
        for number in range(10):
            events.add("outcome", events.enrol(arm=cell, baseline={"age": age}), endpoint="well", value=number < well)
    return events


def protocol():
    rules = {"h": efficacy([40], **HEPARIN), "a": efficacy([50], **ASPIRIN, strata=["heparin"])}
    named = {"h": HEPARIN, "a": ASPIRIN, "c": CELLS}
    analyses = {name: {"kind": "chi_square", "endpoint": "well"} | it for name, it in named.items()}
    return factorial(heparin=OLD, c=efficacy([20], **CELLS), **rules) | {"analyses": analyses}


def test_rules_and_analyses_find_what_they_would_had_no_arm_been_recorded_and_say_so():
    wrong, right = (Fold(protocol(), enrolled(f"no aspirin + {it}")) for it in ("no heparin", "not in heparin"))
    assert [(it.rule, it.n, it.values) for it in wrong.looks] == [(it.rule, it.n, it.values) for it in right.looks]
    assert {it.rule: NOTE in it.reason for it in wrong.looks} == {"h": True, "a": False, "c": True}
    found, expected = (run_analyses(Data.of(it.trial, it.decisions), "hac") for it in (wrong, right))
    assert [found[it].values["outcomes"] for it in "hac"] == [expected[it].values["outcomes"] for it in "hac"]
    assert [NOTE in repr(found[it]) for it in "hac"] == [True, False, True]
    assert [len(it.findings("deviation")) for it in (wrong, right)] == [10, 0]


def test_their_harms_still_count_towards_a_halting_rule():
    pause = halting(randomisation="heparin", per="arm", at_least=1, action="hold")
    fold = Fold(factorial(heparin=OLD, pause=pause))
    young = fold.events.enrol(arm="aspirin + low", baseline={"age": 30})
    fold.events.add("adverse_event", young, term="Bleed", serious=False, grade=4)
    assert fold.status.enrolment == "hold"


def test_whoever_was_randomised_here_stays_in_whatever_their_baseline_turns_out_to_be():
    fold = Fold(factorial(heparin=OLD) | {"allocation": {"method": "blocks", "sizes": [8]}, "practice_seed": "seed"})
    fold.events.add("enrolment", "A", arm=fold.allocation("A", baseline={"age": 90}).arm, baseline={"age": 30})
    assert (fold.status.enrolled, fold.trial.state.census.outsiders) == (1, {})


@pytest.mark.slow
@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_the_report_leaves_them_out_of_that_margin_and_the_log_bears_it_out(harness):
    trial = harness.trial(protocol() | {"clock": "occurred"})
    trial.post(enrolled("no aspirin + no heparin"))
    assert "were enrolled after it had stopped: 10." in fetch(trial, cut(trial)[1]).decode()
    assert recompute(Export(trial.export().splitlines())) == Reproduced(decisions=3, allocations=0)
