import numpy as np
import pytest

from support.trials import dose_finding
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.problems import InvalidInput
from trialwatch.simulation.dose.isotonic import nearest_to_target
from trialwatch.simulation.dose.participants import DAY, Population
from trialwatch.simulation.dose.reporting import Reporting
from trialwatch.simulation.dose.scenario import DoseScenario
from trialwatch.simulation.study import simulate
from trialwatch.stats import boin

RATES = {"name": "s1", "toxicity": [0.05, 0.3], "efficacy": [0.6, 0.4]}
WEEKLY = {"participants": 2, "per": "1w"}


def refusal(protocol=None, **changes):
    with pytest.raises(InvalidInput) as caught:
        simulate(load_protocol(protocol or dose_finding(2)), {"scenarios": [RATES | changes]}, trials=1, seed=1)
    return str(caught.value)


def drawn(protocol=None, **changes):
    reporting = Reporting(load_protocol(protocol or dose_finding(2, "20d")))
    population = Population(DoseScenario.parse(RATES | changes), reporting)
    return population, population.draw(np.random.default_rng(1), 2, 100_000)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"toxicity": [0.1]}, "toxicity: has 1 rate, but the protocol has 2 doses"),
        ({"efficacy": [0.1, 0.2, 0.3]}, "efficacy: has 3 rates"),
        ({"efficacy": None}, "efficacy: is required"),
        ({"toxicity": [0.1, -0.2]}, "toxicity[1]: should be a probability"),
        ({"toxicity": [0.1, 30]}, "toxicity[1]: 30 looks like a percentage"),
        ({"correlation": 1.5}, "correlation: should be less than or equal to 1"),
        # At dose 1 the chance of both lies from 0 to 0.05, against 0.03 if independent, over a spread of 0.10677.
        ({"correlation": 0.3}, "0.3 is impossible at dose 1 (level 1), with toxicity 0.05 and efficacy 0.6"),
        ({"correlation": -0.3}, "there it can be from -0.28 to 0.187"),
        ({"late_toxicity": 0.7}, "late_toxicity: has no effect without `accrual`"),
        ({"accrual": WEEKLY | {"per": "0d"}}, "accrual: should be between"),
        ({"accrual": WEEKLY | {"participants": 0}}, "accrual.participants: should be greater than 0"),
    ],
)
def test_a_bad_scenario_is_refused_by_name(changes, words):
    message = refusal(**changes)
    assert words in message
    assert "(scenario 's1')" in message


def test_a_protocol_with_doses_and_no_dose_rule_is_refused():
    assert "no rule of this protocol chooses doses" in refusal(dose_finding(2) | {"rules": {}})


def test_outcomes_that_exclude_each_other_are_refused():
    endpoints = {
        "result": {"type": "ordinal", "levels": [0, 1, 2]},
        "dlt": {"type": "binary", "from": "result", "where": {"one_of": [2]}},
        "response": {"type": "binary", "from": "result", "where": {"one_of": [1]}},
    }
    assert "no value of result means dlt and response" in refusal(dose_finding(2) | {"endpoints": endpoints})


@pytest.mark.parametrize("correlation", [-0.28, 0, 0.187])
@pytest.mark.parametrize("dose", [1, 2])
def test_participants_have_the_rates_and_the_correlation_asked_for(dose, correlation):
    population, people = drawn(correlation=correlation)
    toxicity, efficacy = population.outcomes(people.luck.ravel(), np.array(dose))
    # Four standard errors of 200,000 draws.
    assert toxicity.mean() == pytest.approx(RATES["toxicity"][dose - 1], abs=0.0045)
    assert efficacy.mean() == pytest.approx(RATES["efficacy"][dose - 1], abs=0.0045)
    assert np.corrcoef(toxicity, efficacy)[0, 1] == pytest.approx(correlation, abs=0.009)


def test_rates_of_nought_and_one_are_certain():
    population, people = drawn(toxicity=[0, 1], efficacy=[1, 0], correlation=0.9)
    toxicity, efficacy = population.outcomes(people.luck, np.array([[1], [2]]))
    assert (toxicity.mean(axis=1).tolist(), efficacy.mean(axis=1).tolist()) == ([0, 1], [1, 0])


@pytest.mark.parametrize("late", [0, 0.2, 0.5, 0.9, 1])
def test_the_share_of_events_asked_for_comes_late_in_the_window(late):
    _, people = drawn(accrual=WEEKLY, late_efficacy=late)
    onsets = people.efficacy_delay.if_event
    assert (onsets > 10 * DAY).mean() == pytest.approx(late, abs=0.0045)
    assert 0 < onsets.min() <= onsets.max() <= 20 * DAY
    assert people.gaps[1].mean() == pytest.approx(3.5 * DAY, rel=0.013)


def test_an_event_that_is_not_final_at_once_is_known_when_its_window_ends():
    protocol = dose_finding(2, "20d")
    protocol["endpoints"] |= {
        "change": {"type": "number", "window": "6w"},
        "response": {"type": "binary", "from": "change", "where": {"at_most": -30}},
    }
    _, people = drawn(protocol, accrual=WEEKLY)
    assert (people.efficacy_delay.if_event == 42 * DAY).all()


def test_the_mtd_of_many_trials_is_that_of_each_alone():
    rng = np.random.default_rng(1)
    sizes = 3 * rng.integers(0, 4, (6, 1500))
    toxicities = rng.binomial(sizes, 0.3)
    expected = []
    for x, n in zip(toxicities.T, sizes.T, strict=True):
        (tried,) = n.nonzero()
        rates = (x[tried] / n[tried]).tolist()
        expected.append(boin.nearest_to_target(tried + 1, rates, n[tried], 0.25) if len(tried) else 0)
    assert nearest_to_target(toxicities, sizes, 0.25).tolist() == expected
