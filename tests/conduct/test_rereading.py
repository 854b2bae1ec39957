"""Amendments and upgrades that have everyone's data read again. The data are simulated."""

import pytest

from support.adaptive import counting
from support.fold import Fold
from support.trials import efficacy, safety, two_arms
from trialwatch.conduct.inputs import Amendment
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.problems import InvalidInput

AMENDED = "With the data read again under the amendment: "
TOKYO = {"time_zone": "Asia/Tokyo"}


def survival(**more):
    death = {"death": {"type": "time_to_event", "better": "longer"}}
    return two_arms(death, rule=efficacy([4, 40], endpoint="death")) | more


def sources(*zones):
    return {"sources": {f"edc{index}": {"time_zone": zone} for index, zone in enumerate(zones)}}


def past_a_look(protocol, **options):
    fold = Fold(protocol, **options)
    people = [fold.events.enrol(arm=arm) for arm in ("drug", "placebo") * 5]
    for index, participant in enumerate(people):
        fold.events.outcome(participant, "death", index < 4, on=5 * index + 5.3 if index < 4 else 60.3)
    assert fold.looks
    return fold


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (TOKYO, {"time_zone": "America/New_York"}, "this"),
        (TOKYO, {}, "this"),
        (sources("Asia/Tokyo"), sources("Asia/Tokyo", "Europe/London"), "the change of `sources`"),
    ],
)
def test_the_zone_cannot_move_once_a_look_is_taken(old, new, cause):
    Fold(survival(**old)).amend(survival(**new))
    fold = past_a_look(survival(**old))
    with pytest.raises(InvalidInput, match=f"{cause} would move .* set `time_zone: Asia/Tokyo`"):
        fold.amend(survival(**new))
    before = fold.decisions
    fold.amend(survival(**new | TOKYO))
    assert fold.decisions == before


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "America/New_York"])
def test_an_old_trial_may_state_its_zone_and_its_cut_off_keeps_its_date(zone):
    fold = past_a_look(survival(), as_released=True)
    fold.upgrade()
    before = fold.decisions
    fold.amend(survival(time_zone=zone))
    assert len(fold.decisions) <= len(before) + 1
    again, stated = fold.trial.rules["rule"].past_judgements()[1], past_a_look(survival(time_zone=zone)).looks[0]
    assert again.values["cut_off"] == before[-1].values["cut_off"] == "2025-01-21"
    assert again.values["z"] == fold.decisions[-1].values["z"] == stated.values["z"]


def test_an_old_log_that_changed_the_zone_of_its_source_decides_nothing_by_it():
    fold = past_a_look(survival(**sources("Asia/Tokyo")), as_released=True)
    moved = load_protocol({"clock": "occurred"} | survival(**sources("America/New_York")))
    assert fold.trial.apply(Amendment(2, moved), fold.trial.state.now) == []


def measured(rules=None, **declared):
    number = {"y": {"type": "number", "better": "higher"} | declared}
    return two_arms(number, rule=efficacy([10, 40], endpoint="y"), **rules or {})


@pytest.mark.parametrize("added", [{}, {"more": safety()}])
def test_a_new_range_supersedes_a_look_once_and_says_why(added):
    fold = Fold(measured())
    for arm, values in (("drug", (1, 2, 3, 900, 950)), ("placebo", (1, 2, 3, 4, 990))):
        for value in values:
            fold.events.outcome(fold.events.enrol(arm=arm), "y", value)
    fold.amend(measured(added, range=[0, 100]))
    first, again = fold.decisions
    assert (again.supersedes, again.n) == (first.id, 7)
    assert again.reason.startswith(f"{AMENDED}y is compared")
    fold.events.outcome(fold.events.enrol(arm="drug"), "y", 50)
    fold.amend(measured(added, range=[0, 10]))
    assert len(fold.decisions) == 2


def test_a_new_range_withdraws_a_firing_once():
    high = {"high": counting(when=[{"endpoint": "y", "where": {"above": 500}}])}
    fold = Fold(measured(high))
    for value in (900, 950):
        fold.events.outcome(fold.events.enrol(arm="drug"), "y", value)
    fold.amend(measured(high, range=[0, 100]))
    assert [(it.verdict, it.n, it.reason.startswith(AMENDED)) for it in fold.decisions] == [
        ("triggered", 2, False),
        ("continue", 0, True),
    ]


def released(**changes):
    protocol = two_arms({"y": {"type": "number", "better": "higher"}}, rule=efficacy([8], endpoint="y", **changes))
    fold = Fold(protocol, as_released=True)
    for arm, mean in (("drug", 1.9), ("placebo", 0)):
        for value in (-1.5, -0.5, 0.5, 1.5):
            fold.events.outcome(fold.events.enrol(arm=arm), "y", mean + value)
    return fold


def test_an_upgrade_does_not_say_that_signed_data_were_corrected():
    fold = released(data_cut="signed")
    fold.act("statistician", "sign_cut", rule="rule")
    (decision,) = fold.upgrade()
    assert "t_for_means" in decision.reason
    assert "For information: y is compared" in decision.reason


@pytest.mark.parametrize("locked", [False, True])
def test_a_locked_trial_hears_of_an_upgrade_once(locked):
    fold = released()
    fold.act("sponsor", "close")
    if locked:
        fold.act("data_manager", "lock")
    fold.upgrade()
    fold.upgrade()
    assert sum("software has been corrected" in it.summary for it in fold.notices("lock")) == locked
