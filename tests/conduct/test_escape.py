"""The ESCAPE example: its three looks, its imputation, and what the DSMB is shown."""

import pytest
from scipy.stats import fisher_exact

from support.fold import Fold
from trialwatch.protocol.documents import parse_document
from trialwatch.protocol.examples import example_text
from trialwatch.stats.contrast import two_sided_p
from trialwatch.stats.ordered import proportional_odds


@pytest.fixture
def fold():
    return Fold(parse_document(example_text("escape")).content)


def enrol(fold, arm, tpa=True):
    return fold.events.enrol(arm=arm, on=0, baseline={"tpa": tpa})


def score(fold, endovascular, control, times=1):
    """Counts of each score from 0 to 6."""
    for _ in range(times):
        for arm, counts in (("endovascular", endovascular), ("control", control)):
            for level in (level for level, count in enumerate(counts) for _ in range(count)):
                fold.events.outcome(enrol(fold, arm), "mrs", level, on=90)


def analyses(values):
    return {analysis["name"]: analysis for analysis in values["analyses"]}


def test_the_dsmb_sees_safety_alone_at_125_and_then_the_plans_analyses_in_order(fold):
    score(fold, [2, 2, 2, 1, 1, 1, 1], [1, 1, 1, 1, 2, 2, 2], times=15)
    safety, interim = fold.looks
    assert (safety.n, safety.fired, safety.values["z"]) == (125, True, None)
    assert list(analyses(safety.values)) == ["mortality", "safety_deaths", "safety_sich"]
    assert (interim.n, interim.verdict, interim.values["bound"], interim.holds) == (300, "benefit", 2.834, False)
    shown = analyses(interim.values)
    assert list(shown)[:4] == ["shift", "mortality", "with_tpa", "without_tpa"]
    merged = proportional_odds([30, 30, 30, 15, 15, 30], [15, 15, 15, 15, 30, 60])
    assert shown["shift"]["z"] == pytest.approx(merged.contrast.z)
    assert shown["mortality"]["treated"] == {"events": 15, "n": 150}
    assert shown["mortality"]["z"] > 0
    assert shown["with_tpa"]["z"] == interim.values["z"]
    assert shown["without_tpa"]["not_evaluable"] == "This cannot be evaluated, because an arm has nobody who counts."


def test_the_last_bound_applies_to_the_ordinal_primary_and_both_are_shown(fold):
    score(fold, [7, 7, 7, 7, 8, 7, 7], [5, 6, 7, 7, 8, 8, 9], times=4)
    fold.act("sponsor", "close")
    values = fold.looks[-1].values
    assert (values["decided_on"], values["z"], values["bound"]) == ("shift", analyses(values)["shift"]["z"], 2.004)
    assert values["own_z"] == analyses(values)["with_tpa"]["z"] != values["z"]
    assert values["alpha_spent"] == pytest.approx(0.04552, abs=5e-6)


def test_fishers_test_decides_when_the_odds_are_not_proportional(fold):
    score(fold, [0, 0, 6, 4, 0, 0, 0], [3, 1, 0, 0, 2, 2, 2], times=25)
    last = fold.looks[-1]
    assert (last.n, last.verdict, last.values["decided_on"]) == (500, "benefit", "independent_exact")
    assert two_sided_p(last.values["z"]) == pytest.approx(fisher_exact([[150, 100], [100, 150]]).pvalue)


def test_a_missing_score_is_imputed_after_day_120_until_a_real_one_comes(fold):
    alive, withdrawn, lost = enrol(fold, "endovascular"), enrol(fold, "endovascular"), enrol(fold, "control")
    fold.events.add("withdrawal", withdrawn, on=10)
    fold.events.outcome(lost, "mrs", 1, on=30)
    fold.events.outcome(alive, "known_alive", True, on=90)
    fold.act("sponsor", "close")
    fold.wait_until(120)
    assert fold.looks == []
    fold.wait_until(121)
    (look,) = fold.looks
    assert look.values["imputed"] == {"treated": 2, "control": 1}
    assert "(3 imputed)" in look.reason
    assert analyses(look.values)["shift"]["treated"]["counts"] == [0, 0, 0, 0, 0, 1, 1]
    fold.events.outcome(lost, "mrs", 2, on=130)
    again = fold.looks[-1]
    assert (again.supersedes, again.values["imputed"]["control"], again.inputs["control"]["events"]) == (look.id, 0, 1)


@pytest.mark.parametrize(("arms", "control"), [("per_protocol", 1), ("as_treated", 2)])
def test_the_safety_population_goes_by_the_treatment_received(arms, control):
    fold = Fold(parse_document(example_text("escape").replace("arms: per_protocol", f"arms: {arms}")).content)
    received = ["endovascular", "control", None]
    for allocated, got in [*(("endovascular", it) for it in received), ("control", "control")]:
        person = enrol(fold, allocated)
        fold.events.add("treatment", person, arm=got)
        fold.events.outcome(person, "sich", True)
        fold.events.outcome(person, "mrs", 4, on=90)
    fold.events.outcome(enrol(fold, "control"), "mrs", 4, on=90)
    sich = analyses(fold.status.rules["efficacy"].values)["safety_sich"]
    assert (sich["treated"]["n"], sich["control"]["n"]) == (1, control)
    assert sich["treatment_unknown"] == {"treated": 0, "control": 1}


def test_a_late_report_for_an_attached_analysis_reopens_no_look(fold):
    score(fold, [1] * 7, [1] * 7, times=9)
    fold.events.add("treatment", "P1", arm="endovascular")
    fold.events.outcome("P1", "sich", True)
    assert len(fold.looks) == 1
    assert analyses(fold.status.rules["efficacy"].values)["safety_sich"]["treated"] == {"events": 1, "n": 1}
