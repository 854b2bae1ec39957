"""A scenario's `visits` give a repeated endpoint several values, with arms and with doses."""

from collections import defaultdict
from datetime import timedelta
from itertools import pairwise

import numpy as np
import pytest
from scipy.stats import norm

from support.plugins import installed
from support.simulated import DAILY, TWICE_RUNNING, assert_near, played, with_alt
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.events import Enrolment, Outcome, Withdrawal
from trialwatch.protocol.problems import InvalidInput
from trialwatch.simulation.comparative.patients import Patients
from trialwatch.simulation.scenarios import load_scenarios
from trialwatch.simulation.study import simulated_trial

WEEKLY = ["7d", "14d", "21d", "28d"]
FAMILIES = pytest.mark.parametrize("family", ["arms", "doses"])


@pytest.fixture(autouse=True)
def plug_in():
    with installed(TWICE_RUNNING):
        yield


def scenario(family, at=WEEKLY, correlation=0.5, **alt):
    own = {"toxicity": [0, 0], "efficacy": [1, 1]} if family == "doses" else {}
    alt = {"mean": 120, "sd": 10, "visits": {"at": at, "correlation": correlation}} | alt
    return DAILY | own | {"name": "only", "outcomes": {"alt": alt}}


def series(protocol, written):
    """Each participant's values of ALT, and the time at which they withdrew."""
    events = simulated_trial(load_protocol(protocol), {"scenarios": [written]}, seed=1)
    start = {it.participant: it.occurred_at for it in events if isinstance(it, Enrolment)}
    found = defaultdict(dict, {name: {} for name in start})
    for it in events:
        if isinstance(it, Outcome) and it.endpoint == "alt":
            found[it.participant][it.occurred_at - start[it.participant]] = it.value
    return found, {
        it.participant: it.occurred_at - start[it.participant] for it in events if isinstance(it, Withdrawal)
    }


@FAMILIES
@pytest.mark.parametrize(("mean", "fired"), [(400, 100), (40, 0)])
def test_a_rule_sees_each_visit(family, mean, fired):
    found = played(with_alt(family), scenario(family, mean=mean))
    assert found["rules", "liver", "fired"].value == fired
    assert not any("one value" in it for it in found.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("at", "correlation", "chance"),
    [
        (WEEKLY, 0, 1 / 2),  # 8 of the 16 runs of four tosses have two heads together
        (["14d", "28d"], 0.5, 1 / 3),  # Sheppard's orthant probability, 1/4 + asin(0.5) / (2 pi)
    ],
)
def test_it_fires_as_often_as_arithmetic_says(at, correlation, chance):
    found = played(with_alt("arms", size=2), scenario("arms", at, correlation), trials=400)
    assert_near(found["rules", "liver", "fired"], 100 * (1 - (1 - chance) ** 2))


@pytest.mark.parametrize("correlation", [0, 0.6, 1])
def test_each_visit_has_the_distribution_and_any_two_the_correlation(correlation):
    protocol = load_protocol(with_alt("arms"))
    written = scenario("arms", correlation=correlation, missing=0.2, arms={"drug": {"mean": 150}})
    (loaded,) = load_scenarios({"scenarios": [written]}, protocol)
    people, _ = next(Patients(protocol, loaded).on_every_arm(np.random.default_rng(1), 20_000))
    values, reported_at = np.array(people.visits["alt"]).transpose(1, 2, 0, 3)  # each by arm, visit and participant
    assert values.mean(axis=2) == pytest.approx(np.array([[150] * 4, [120] * 4]), abs=0.3)
    assert (values[1] > 130).mean(axis=1) == pytest.approx([norm.sf(1)] * 4, abs=0.01)
    assert np.corrcoef(values[0])[np.triu_indices(4, 1)] == pytest.approx([correlation] * 6, abs=0.03)
    assert np.isfinite(reported_at).all(axis=1).mean() == pytest.approx(0.8**4, abs=0.01)


@FAMILIES
def test_no_visit_follows_a_withdrawal(family):
    found, left = series(with_alt(family), scenario(family) | {"withdrawals": {"rate": 0.6, "within": "28d"}})
    assert 0 < len(left) < len(found)
    for name, values in found.items():
        planned = [timedelta(weeks=week) for week in (1, 2, 3, 4)]
        assert list(values) == [it for it in planned if it <= left.get(name, it)]


def test_no_visit_follows_a_final_value():
    protocol = with_alt("arms")
    protocol["endpoints"]["alt"] |= {"type": "ordinal", "levels": [0, 200], "final": [200]}
    written = scenario("arms")
    written["outcomes"]["alt"] = {"shares": [0.5, 0.5], "visits": {"at": WEEKLY, "correlation": 0}}
    found, _ = series(protocol, written)
    assert {len(it) for it in found.values()} > {1}
    assert all(before == 0 for it in found.values() for before, _ in pairwise(it.values()))


@pytest.mark.parametrize(("delay", "day"), [("0d", 15), ("10d", 25)])
def test_a_reporting_delay_puts_off_each_visit(delay, day):
    written = scenario("arms", mean=400) | {"reporting_delay": {"min": delay, "max": delay}}
    # The first participant comes on day 1, and has their second visit 14 days later.
    assert played(with_alt("arms"), written)["rules", "liver", "day_fired"].value == day


def test_no_fast_path_ignores_them():
    protocol = with_alt("arms")
    protocol["rules"] = {}
    assert "`visits` of alt" in played(protocol, scenario("arms")).method.reason


@FAMILIES
@pytest.mark.parametrize(
    ("visits", "refusal"),
    [
        ("4", "visits"),
        ("{at: [], correlation: 0}", "visits.at"),
        ("{at: [7, 28d], correlation: 0}", "is not a duration"),
        ("{at: [14d, 14d, 28d], correlation: 0}", "is not later than the visit before"),
        ("{at: [14d, 29d], correlation: 0}", "goes past the window, which ends at 28d"),
        ("{at: [7d, 14d], correlation: 0}", "add a visit at 28d"),
        ("{at: [28d], correlation: -0.1}", "visits.correlation"),
        ("{at: [28d]}", "correlation"),
    ],
)
def test_bad_visits_are_refused_by_line(family, visits, refusal):
    own = "toxicity: [0, 0], efficacy: [1, 1]" if family == "doses" else "accrual: {participants: 1, per: 1d}"
    text = f"defaults: {{{own}}}\nscenarios:\n- name: a\n  outcomes:\n    alt:\n      mean: 1\n      sd: 1\n"
    with pytest.raises(InvalidInput, match=refusal) as refused:
        load_scenarios(f"{text}      visits: {visits}\n", load_protocol(with_alt(family)))
    assert [it.line for it in refused.value.problems] == [8]


def test_only_a_repeated_endpoint_has_them_and_it_is_the_cause_of_no_other():
    written = scenario("arms")
    written["outcomes"]["bleed"] = {"rate": 0.1, "effects": {"alt": 1}, "visits": {"at": ["1d"], "correlation": 0}}
    with pytest.raises(InvalidInput, match=r"(?s)declares `repeated`.*with no `visits`"):
        played(with_alt("arms"), written)
