"""Simulated factorial trials."""

import pytest

from support.factorial import ASPIRIN, HEPARIN, both_tested, factorial
from support.simulated import DAILY, assert_near, played
from support.trials import efficacy, safety
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.problems import InvalidInput
from trialwatch.simulation.agreement import disagreements
from trialwatch.simulation.scenarios import written_scenarios

BLOCKS = {"allocation": {"method": "blocks", "sizes": [8]}}
HALF_ARE_OLD = {"baseline": {"age": {"mean": 80, "sd": 10}}}


def truth(arms, **more):
    return DAILY | {"outcomes": {"well": {"rate": 0.4, "arms": arms}} | more}


def by_cell(arms):
    (written,) = written_scenarios({"scenarios": [{"name": "it"} | truth(arms)]}, load_protocol(both_tested([40])))
    return written["outcomes"]["well"]["arms"]


def test_the_ratios_of_margins_multiply_unless_their_cells_are_given_their_own():
    arms = {"aspirin": {"odds_ratio": 2}, "heparin": {"odds_ratio": 3}, "aspirin + medium": {"odds_ratio": 2.5}}
    assert {cell: it["odds_ratio"] for cell, it in by_cell(arms).items()} == {
        "aspirin + low": 6,
        "aspirin + medium": 2.5,
        "aspirin + no heparin": 2,
        "no aspirin + low": 3,
        "no aspirin + medium": 3,
    }


@pytest.mark.parametrize(
    ("arms", "why"),
    [
        ({"aspirin": {"rate": 0.5}, "heparin": {"rate": 0.6}}, "each give a rate; give that of 'aspirin . heparin'"),
        ({"asprin": {"rate": 0.5}}, "did you mean 'aspirin'"),
        ({"low + medium": {"rate": 0.5}}, "nobody is in it"),
    ],
)
def test_a_truth_that_leaves_a_cell_in_doubt_is_refused(arms, why):
    with pytest.raises(InvalidInput, match=why):
        by_cell(arms)


@pytest.mark.slow
@pytest.mark.parametrize("heparin", [{}, {"population": "old"}])
@pytest.mark.parametrize("arms", [{"aspirin": {"odds_ratio": 30}}, {"heparin": {"odds_ratio": 0.02}}])
def test_the_fast_path_decides_as_the_live_engine_when_one_randomisation_stops(arms, heparin):
    rules = {
        "aspirin": efficacy([40, 80, 120], **ASPIRIN),
        "heparin": efficacy([40, 80, 120], **HEPARIN, strata=["aspirin"]),
        "bleeding": safety(**HEPARIN, action="hold"),
    }
    scenario = truth(arms, bleed={"rate": 0.15, "arms": {"medium": {"rate": 0.6}}})
    protocol = load_protocol(factorial(heparin=heparin) | {"rules": rules} | BLOCKS)
    assert list(disagreements(protocol, scenario | HALF_ARE_OLD, trials=4)) == []


@pytest.mark.slow
def test_a_margin_keeps_its_type_one_error_while_the_other_stops_early_for_benefit():
    protocol = both_tested([200, 400, 600]) | BLOCKS
    protocol["rules"]["heparin"]["strata"] = ["aspirin"]
    result = played(protocol, truth({"aspirin": {"odds_ratio": 2.5}}), trials=4000)
    assert result["rules", "aspirin", "benefit"].value > 99
    assert_near(result["rules", "heparin", "benefit"], 2.5)
    assert_near(result["rules", "heparin", "harm"], 2.5)


@pytest.mark.slow
def test_nobody_outside_its_population_enters_a_randomisation():
    protocol = factorial(heparin={"population": "old"}, rule=efficacy([40], **ASPIRIN)) | BLOCKS
    result = played(protocol, truth({}) | {"baseline": {"age": {"mean": 40, "sd": 1}}})
    assert list(result["participants_by_arm"].value) == [0, 0, 0, 20, 0, 0, 0, 20]


@pytest.mark.slow
def test_a_randomisation_that_is_kept_to_a_population_keeps_its_type_one_error():
    rules = {"heparin": efficacy([100, 200], **HEPARIN), "aspirin": efficacy([600], **ASPIRIN)}
    protocol = factorial(heparin={"population": "old"}) | {"rules": rules} | BLOCKS
    result = played(protocol, truth({}) | HALF_ARE_OLD, trials=3000)
    assert_near(result["rules", "heparin", "benefit"], 2.5)
    assert_near(result["rules", "aspirin", "benefit"], 2.5)
