"""What ends a look's wait for follow-up, and what the sites can learn from being asked. The data are simulated."""

import gc

import pytest

from support.fold import Fold
from support.multi_arm import several_arms
from support.trials import day, efficacy, two_arms
from trialwatch.conduct.inputs import Seed
from trialwatch.protocol.errata import ERRATA

TIMED = {"type": "time_to_event", "better": "longer"}
ARMS = ("drug", "placebo")


def protocol(looks=(4, 20), **keys):
    return two_arms({"well": TIMED}, rule=efficacy([*looks], **keys))


def fallen_due(silent, content=None, arms=ARMS, *, old=False):
    """On day 100, with 40 on each arm. Of each arm, so many have not been heard of since they enrolled."""
    fold = Fold(content or protocol())
    if old:
        had = tuple(it for it in ERRATA if it not in ("amended_waits", "pooled_requests"))
        fold.trial.apply(Seed("a seed", corrections=had), day(0))
    people = [[fold.events.enrol(arm=arm) for _ in range(40)] for arm in arms]
    fold.events.day = 100
    for theirs, count in zip(people, silent, strict=True):
        for name in theirs[2 + count :]:
            fold.events.outcome(name, "well", False)
    for name in (name for theirs in people for name in theirs[:2]):
        fold.events.outcome(name, "well", True)
    return fold


def test_an_amendment_does_not_end_the_wait():
    fold = fallen_due([4, 4])
    fold.amend(protocol(min_follow_up=0.7))
    fold.wait_until(113)
    assert fold.looks == []
    fold.wait_until(114)
    assert len(fold.looks) == 1


def test_a_shorter_wait_applies_at_once():
    fold = fallen_due([4, 4])
    fold.wait_until(105)
    fold.amend(protocol(follow_up_wait="3d"))
    assert len(fold.looks) == 1


def test_an_old_log_keeps_the_look_that_an_amendment_forced():
    fold = fallen_due([4, 4], old=True)
    fold.amend(protocol(min_follow_up=0.7))
    assert (len(fold.looks), fold.upgrade()) == (1, [])


@pytest.mark.parametrize(("silent", "asked"), [(0, [0, 0, 0]), (4, [1, 1, 1]), (12, [1, 1, 1]), (20, [1, 2, 3])])
def test_sites_hear_the_same_whichever_arm_lacks_follow_up(silent, asked):
    for split in ([silent, 0], [silent // 2, silent // 2]):
        fold, heard = fallen_due(split), []
        for on in (113, 114, 140):
            fold.wait_until(on)
            fold.events.enrol(arm="drug", on=on)
            heard.append(len(fold.notices("follow_up")))
        assert heard == asked


def test_the_committee_is_told_when_sites_are_not_reminded_of_one_arm():
    fold = fallen_due([12, 0])
    fold.wait_until(114)
    told = fold.notices("look_waits")[-1]
    assert (fold.looks, told.urgency, "dsmb" in told.roles) == ([], "urgent", True)
    assert "have not been asked again" in told.summary


def test_an_old_log_keeps_its_reminders_and_an_upgrade_goes_on_with_them():
    fold = fallen_due([10, 10], old=True)
    fold.wait_until(114)
    fold.upgrade()
    assert len(fold.notices("follow_up")) == 2
    fold.wait_until(128)
    assert len(fold.notices("follow_up")) == 3


def test_a_look_that_goes_by_the_controls_events_is_not_given_away_to_sites():
    content = several_arms(TIMED, looks=[2, 10])
    fold = fallen_due([10] * len(content["arms"]), content, content["arms"])
    assert fold.notices("follow_up") == []
    assert "counts events on only some arms" in fold.notices("look_waits")[0].summary


def test_a_look_leaves_the_garbage_collector_running():
    assert fallen_due([0, 0]).looks
    assert gc.isenabled()
