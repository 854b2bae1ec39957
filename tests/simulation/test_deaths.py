"""Progression and death are drawn together, and nothing happens to anyone after they die."""

import numpy as np
import pytest

from support.arms import simulator_of
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.events import Outcome
from trialwatch.protocol.problems import InvalidInput
from trialwatch.simulation.agreement import disagreements
from trialwatch.simulation.comparative.participants import DAY
from trialwatch.simulation.study import simulate, simulated_trial, warnings_of

TIME = {"type": "time_to_event", "better": "longer"}
RULE = {"kind": "group_sequential", "treated": "new", "control": "old", "notify": ["dsmb"]}
RULE |= {"boundary": {"family": "spending_obrien_fleming", "alpha": 0.025, "sided": 1}}
REPORTED = {"pfs": TIME, "os": TIME}
COMPOSITE = {"progression": TIME, "death": TIME, "pfs": TIME | {"first_of": ["progression", "death"]}}


def trial(endpoints, size=40, **looks):
    rules = {name: RULE | {"endpoint": name, "looks": it} for name, it in looks.items()}
    about = {"id": "t", "title": "T", "arms": ["new", "old"], "max_participants": size}
    return load_protocol(about | {"endpoints": endpoints, "rules": rules})


def times(days, ratio=1, **keys):
    return {"median": f"{days}d", "arms": {"new": {"hazard_ratio": ratio}}} | keys


def scenario(**outcomes):
    return {"name": "s", "accrual": {"participants": 20, "per": "30d"}, "outcomes": outcomes}


def test_progression_free_survival_never_outlasts_life_and_both_keep_their_medians():
    truth = scenario(pfs=times(100, 0.5), os=times(250, 0.8))
    people = simulator_of(trial(REPORTED, 1000, os=[100]), truth).population.draw(np.random.default_rng(1), 100)
    pfs, os = ((people.reported_at[it] - people.enrolled_at) / DAY for it in REPORTED)
    assert (pfs <= os).all()
    medians = [np.median(it[people.on(arm)]) for it in (pfs, os) for arm in ("old", "new")]
    assert medians == pytest.approx([100, 200, 250, 312.5], rel=0.02)
    # With independent constant hazards, both the correlation and the share who die first are the ratio of medians.
    old = people.on("old")
    assert [np.corrcoef(pfs[old], os[old])[0, 1], np.mean(pfs[old] == os[old])] == pytest.approx([0.4, 0.4], abs=0.02)


@pytest.mark.parametrize("fast_path", [True, False])
def test_nobody_has_an_event_a_contact_or_an_assessment_after_dying(fast_path):
    design = trial(COMPOSITE | {"score": {"type": "number", "window": "90d"}}, death=[30])
    truth = scenario(progression=times(100), death=times(80), score={"mean": 0, "sd": 1})
    truth["adverse_events"] = {"Rash": {"rate": 1, "within": "200d"}}
    truth |= {} if fast_path else {"later_doses": ["100d"], "withdrawals": {"rate": 0.3, "within": "300d"}}
    events = simulated_trial(design, {"scenarios": [truth]}, seed=1, fast_path=fast_path)
    deaths = (it for it in events if isinstance(it, Outcome) and it.endpoint == "death" and it.value)
    died_at = {it.participant: it.occurred_at for it in deaths}
    assert len(died_at) > 20
    assert [it.id for it in events if it.occurred_at > died_at.get(it.participant, it.occurred_at)] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("endpoints", "looks", "outcomes"),
    [
        (REPORTED, {"pfs": [12, 24], "os": [12, 24]}, {"pfs": times(60, 0.2), "os": times(200, 0.5)}),
        (COMPOSITE, {"pfs": [12, 24], "death": [12, 24]}, {"progression": times(60, 0.1), "death": times(200, 0.5)}),
        (COMPOSITE, {"progression": [10, 20], "death": [12, 24]}, {"progression": times(90), "death": times(200)}),
        (COMPOSITE, {"pfs": [12, 24]}, {"progression": times(90, contact_every="8w"), "death": times(200)}),
    ],
    ids=["reported", "composite", "censored at death", "two schedules of contacts"],
)
def test_the_fast_paths_and_the_live_engine_agree(endpoints, looks, outcomes):
    assert list(disagreements(trial(endpoints, **looks), scenario(**outcomes), trials=4)) == []


@pytest.mark.slow
def test_benefit_on_progression_leaves_survival_its_power():
    design = trial(REPORTED, 400, pfs=[120, 240], os=[140, 280])
    truth = scenario(pfs=times(180, 0.55), os=times(450, 0.725))
    (found,) = simulate(design, {"scenarios": [truth]}, trials=600, seed=1).scenarios
    # Schoenfeld: Phi(ln(1 / 0.725) * sqrt(280 / 4) - 1.969) is 0.765.
    assert found["hypotheses", "os", "rejected"].value == pytest.approx(76.5, abs=5)
    assert found["hypotheses", "os", "rejected"].value == found["rules", "os", "alone", "benefit"].value
    assert "pfs is the first of its own event and death" in " ".join(found.assumptions)


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        (
            {"outcomes": {"pfs": times(100, 0.3), "os": times(200)}},
            "on new its median cannot be longer than that of os",
        ),
        ({"correlations": [{"between": ["pfs", "os"], "value": 0.5}]}, "the medians already set"),
        ({"death": "dead"}, "an event among the scenario's"),
        ({"death": False, "outcomes": {"pfs": times(9, includes_death=True), "os": times(9)}}, "name `death`"),
    ],
)
def test_what_cannot_be_true_of_deaths_is_refused(changes, fault):
    with pytest.raises(InvalidInput, match=fault):
        simulator_of(trial(REPORTED, os=[20]), scenario(pfs=times(100), os=times(200)) | changes)


CARDIAC = {"death": TIME, "cv_death": TIME, "stroke": TIME}


def drawn(endpoints, **outcomes):
    design = trial(endpoints, 1000, stroke=[100])
    people = simulator_of(design, scenario(**outcomes)).population.draw(np.random.default_rng(1), 60)
    return people, {it: (people.reported_at[it] - people.enrolled_at) / DAY for it in outcomes}


def test_a_death_of_one_cause_is_a_death_and_each_keeps_its_hazard():
    people, days = drawn(CARDIAC, death=times(500, 0.85), cv_death=times(800, 0.5), stroke=times(600))
    assert (days["cv_death"] == days["death"]).all()
    assert (days["stroke"] <= days["death"]).all()
    arms = [people.on(it) for it in ("old", "new")]
    medians = [np.log(2) * days[it][on].sum() / people.values[it][on].sum() for it in CARDIAC for on in arms]
    assert medians == pytest.approx([500, 500 / 0.85, 800, 1600, 600, 600], rel=0.03)


def test_causes_end_follow_up_and_exclude_each_other_with_no_endpoint_for_any_death():
    outcomes = {"cv_death": times(300), "fatal_bleed": times(900, cause_of_death=True), "stroke": times(600)}
    people, days = drawn(dict.fromkeys(outcomes, TIME), **outcomes)
    assert (people.values["cv_death"] != people.values["fatal_bleed"]).all()
    assert people.values["cv_death"].mean() == pytest.approx(0.75, abs=0.01)
    assert (days["stroke"] <= days["cv_death"]).all()


def test_a_cause_cannot_be_commoner_than_death():
    with pytest.raises(InvalidInput, match="on new the hazard of cv_death cannot be above that of death"):
        drawn(CARDIAC, death=times(500, 0.5), cv_death=times(800), stroke=times(600))


def test_a_binary_cause_of_death_is_warned_of():
    design = trial(CARDIAC | {"cv_death": {"type": "binary", "window": "90d"}}, stroke=[20])
    truth = scenario(death=times(500), cv_death={"rate": 0.1}, stroke=times(600))
    assert "cv_death is not simulated as a death" in " ".join(warnings_of(design, {"scenarios": [truth]})["s"])
