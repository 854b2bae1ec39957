"""Each type of endpoint from events to z, and what is saved on the way."""

import json
import random
from math import exp

import numpy as np
import pytest
from scipy.stats import norm, ttest_ind
from statsmodels.duration.hazard_regression import PHReg

from support.fold import Fold
from support.reference import cases
from support.trials import day, efficacy, two_arms
from trialwatch.protocol.problems import InvalidInput

ARMS = ("drug", "placebo")
SURVIVAL = {"type": "time_to_event", "better": "longer"}
NUMBER = {"type": "number", "better": "lower"}
BINARY = {"type": "binary", "better": "higher"}


def ordinal(levels, better="lower"):
    return {"type": "ordinal", "levels": [*range(levels)], "better": better}


def trial_of(endpoint, looks, **rule):
    return Fold(two_arms({"y": endpoint}, rule=efficacy(looks, endpoint="y", **rule)))


def enrol(fold, arm, value, on=0, **enrolment):
    person = fold.events.enrol(arm=arm, on=0, baseline={"age": 70}, **enrolment)
    return fold.events.outcome(person, "y", value, on=on)


def last_look(fold):
    fold.act("dsmb", "stop")
    assert fold.findings("failure") == []
    return fold.looks[-1]


@pytest.mark.parametrize("better", ["lower", "higher"])
@pytest.mark.parametrize("test", ["mann_whitney", "proportional_odds"])
def test_an_ordinal_endpoint_gives_rs_z_whichever_way_it_runs(test, better):
    case = cases("test_statistics", test=test)[0]
    fold = trial_of(ordinal(6, better), [1000], test=test)
    for arm, counts in zip(ARMS, case["input"].values(), strict=True):
        for place, count in enumerate(counts if better == "lower" else counts[::-1]):
            for _ in range(count):
                enrol(fold, arm, place)
    assert last_look(fold).values["z"] == pytest.approx(case["expected"]["z"], abs=1e-6)


def test_sites_stratify_a_rank_test():
    case = cases("test_statistics", test="van_elteren")[0]
    fold = trial_of(ordinal(7), [1000], strata=["site"])
    for site, stratum in enumerate(case["input"]["strata"]):
        for arm, counts in zip(ARMS, stratum, strict=True):
            for level in (level for level, count in enumerate(counts) for _ in range(count)):
                enrol(fold, arm, level, site=f"a|{site}")
    assert last_look(fold).values["z"] == pytest.approx(case["expected"]["z"])


def test_a_baseline_field_stratifies_a_binary_endpoint():
    case = cases("test_statistics", test="cmh")[2]
    protocol = two_arms(rule=efficacy([1000], strata=["smoker"]))
    fold = Fold(protocol | {"baseline": protocol["baseline"] | {"smoker": {"type": "binary"}}})
    for smoker, (a, n_1, c, n_0) in zip((True, False, None), case["input"]["strata"], strict=True):
        fold.events.group("drug", "well", a, n_1, baseline={"smoker": smoker})
        fold.events.group("placebo", "well", c, n_0, baseline={"smoker": smoker})
    values = last_look(fold).values
    assert (values["z"], values["effect"]["estimate"]) == pytest.approx([case["expected"][k] for k in ("z", "or_mh")])


def test_numbers_give_welchs_statistic_and_a_wild_value_corrected_leaves_no_trace():
    draw, fold = random.Random(1), trial_of(NUMBER, [40])
    samples = [[draw.gauss(mean, 2) for _ in range(20)] for mean in (-1, 1)]
    outcomes = [enrol(fold, arm, value) for arm, values in zip(ARMS, samples, strict=True) for value in values]
    fold.events.correct(fold.events.correct(outcomes[0], value=9e14), value=samples[0][0])
    first, wild, mended = (look.values for look in fold.looks)
    assert first["z"] == pytest.approx(norm.isf(ttest_ind(*samples, equal_var=False, alternative="less").pvalue))
    assert mended == first != wild


@pytest.mark.parametrize("case", cases("test_statistics", test="log_rank"))
def test_times_to_event_give_rs_log_rank(case):
    given, expected = case["input"], case["expected"]
    fold = trial_of(SURVIVAL, [1000])
    for time, event, arm in zip(given["time"], given["event"], given["arm"], strict=True):
        enrol(fold, ARMS[1 - arm], bool(event), on=time)
    values = last_look(fold).values
    time, event, arm = (np.array(given[key], float) for key in ("time", "event", "arm"))
    hazard_ratio = exp(PHReg(time, arm[:, None], event, ties="efron").fit().params[0])
    assert (values["z"], values["effect"]["estimate"]) == pytest.approx((expected["z"], hazard_ratio), abs=1e-7)
    assert values["information"] == sum(given["event"]) / 1000


def test_an_event_after_the_cut_off_never_enters_a_look_even_by_way_of_a_correction():
    fold = trial_of(SURVIVAL, [2, 10])
    for arm, event, on in [("drug", False, 24), ("drug", False, 30), ("placebo", True, 20), ("placebo", True, 25)]:
        death = enrol(fold, arm, event, on=on)
    (first,) = fold.looks
    fold.events.outcome("P1", "y", False, on=40)
    fold.events.correct(fold.events.outcome("P1", "y", True, on=50), occurred_at=day(51).isoformat())
    assert fold.looks == [first]
    fold.events.correct(fold.events.find("P1", type="enrolment"), arm="placebo")
    assert fold.looks[-1].inputs["control"] == {"events": 2, "n": 3}
    # One of four at risk on day 20 is on the drug, and one of three on day 25.
    assert fold.looks[-1].values["z"] == pytest.approx((1 / 4 + 1 / 3) / (3 / 16 + 2 / 9) ** 0.5)
    fold.events.correct(death, value=False)
    assert fold.looks[-1].inputs["control"] == {"events": 1, "n": 3}


def test_follow_up_outlasts_enrolment_and_is_censored_at_the_end_of_the_window():
    fold = trial_of(SURVIVAL | {"window": "100d", "tolerance": "20d"}, [10])
    for arm in ARMS * 2:
        enrol(fold, arm, False, on=10)
    fold.act("sponsor", "close")
    fold.events.outcome("P2", "y", True, on=50)
    fold.events.outcome("P1", "y", True, on=110)
    assert fold.looks == []
    fold.wait_until(121)
    assert fold.looks[0].inputs == {"treated": {"events": 0, "n": 2}, "control": {"events": 1, "n": 2}}


def test_someone_with_no_follow_up_is_not_assumed_to_be_well():
    fold = trial_of(SURVIVAL, [1, 10])
    fold.events.enrol(arm="drug")
    enrol(fold, "drug", False, on=9)
    enrol(fold, "placebo", True, on=5)
    fold.act("dsmb", "look", rule="rule")
    assert fold.looks[0].verdict == "not_evaluable"
    assert fold.looks[0].reason.startswith("0 of 1 on drug and 1 of 1 on placebo had y (1 more with no outcome).")


def test_impossible_follow_up_is_queried():
    fold = trial_of(SURVIVAL, [10])
    enrol(fold, "drug", True, on=-1)
    fold.events.outcome("P1", "y", False, on=5)
    assert fold.status.queries == {"conflict": 1, "outside_window": 1}


def test_a_time_to_event_cannot_be_higher_or_lower():
    with pytest.raises(InvalidInput, match="better: should be longer or shorter"):
        trial_of(SURVIVAL | {"better": "higher"}, [10])


@pytest.mark.parametrize(
    ("endpoint", "rule", "values", "reason"),
    [
        (ordinal(3), {}, (1, 1), "same outcome"),
        (ordinal(3), {"test": "proportional_odds"}, (0, 2), "separated"),
        (NUMBER, {}, (0.1, 0.7), "does not vary"),
        (SURVIVAL, {}, (False, False), "no event"),
        (BINARY, {"strata": ["site"]}, (True, True), "same outcome"),
    ],
)
def test_degenerate_data_alert_with_the_reason(endpoint, rule, values, reason):
    fold = trial_of(endpoint, [100], **rule)
    for arm, value in [*zip(ARMS, values, strict=True)] * 5:
        enrol(fold, arm, value, on=9)
    look = last_look(fold)
    assert (look.verdict, look.fired, look.values["z"]) == ("not_evaluable", True, None)
    assert "cannot be evaluated" in look.reason
    assert reason in look.reason


VALUES = {
    "binary": lambda draw: draw.random() < 0.4,
    "ordinal": lambda draw: draw.randrange(4),
    "number": lambda draw: draw.gauss(0, 1),
    "time_to_event": lambda draw: draw.random() < 0.5,
}


@pytest.mark.slow
@pytest.mark.parametrize("endpoint", [BINARY, ordinal(4), NUMBER])
def test_the_saved_memory_does_not_grow_with_the_trial(endpoint):
    draw, fold, sizes = random.Random(1), trial_of(endpoint, [10_000]), []
    for pairs in (30, 600):
        for arm in ARMS * pairs:
            enrol(fold, arm, VALUES[endpoint["type"]](draw))
        sizes.append(len(json.dumps(fold.trial.snapshot().memories)))
    assert sizes[1] < sizes[0] + 30


def test_a_number_that_is_only_written_otherwise_has_its_look_decided_again_as_in_earlier_releases():
    fold = Fold(two_arms({"size": {"type": "number", "better": "lower"}}, rule=efficacy([4, 8], endpoint="size")))
    rows = ("drug", 7), ("drug", 2.5), ("placebo", 3), ("placebo", 4)
    outcomes = [fold.events.outcome(fold.events.enrol(arm=arm), "size", value) for arm, value in rows]
    fold.events.correct(outcomes[0], value=7.0)
    first, again = fold.looks
    assert (again.supersedes, again.n, again.values) == (first.id, 4, first.values)
