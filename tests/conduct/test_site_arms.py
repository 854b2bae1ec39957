"""Allocation by site."""

from collections import Counter

import pytest

from support.clusters import by_site, enrolled
from support.fold import Fold
from support.trials import day, safety
from trialwatch.conduct.enrolment import Refused
from trialwatch.conduct.inputs import Seed
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.status import status_of
from trialwatch.protocol.actions import Action
from trialwatch.protocol.problems import InvalidInput

SIMPLE = {"method": "simple"}
BLOCKS = {"method": "blocks", "sizes": [2, 4]}
SITES = {f"S{it}": {"characteristics": {"beds": 100 * it, "rural": it % 2 == 0}} for it in range(1, 13)}
BALANCED = {"clusters": {"by": "site", "factors": {"beds": {"from": [650]}}}, "sites": SITES}


def seeded(protocol, seed="a seed"):
    fold = Fold(protocol)
    fold.trial.apply(Seed(seed), day(0))
    return fold


def deviations(fold):
    return [query.message for it in fold.trial.roster.everyone() for query in it.queries if query.kind == "deviation"]


def warned(fold, *, unblinded=True):
    return " ".join(status_of(fold.trial, (), unblinded=unblinded).warnings)


def test_no_arm_is_drawn_for_a_like_name_until_it_is_added():
    fold = seeded(by_site(allocation=SIMPLE))
    fold.allocation("first", site="St Marys")
    with pytest.raises(Refused, match="the site 'St Marys'"):
        fold.allocation("second", site="St Marys Surgery")
    fold.act("sponsor", "add_site", site="St Marys Surgery")
    assert fold.allocation("second", site="St Marys Surgery").draw


def test_only_an_amendment_adds_to_a_list_of_clusters():
    action = Action(action="add_site", site="S13", reason="Approved")
    (problem,) = action.check(load_protocol(by_site(allocation=BLOCKS, **BALANCED)))
    assert "by amendment" in repr(problem)


def test_a_site_is_drawn_once_and_keeps_its_arm_after_a_cancellation():
    fold = seeded(by_site(allocation=SIMPLE))
    first = [fold.allocation(f"first at {site}", site=site) for site in SITES]
    for it in first:
        fold.act("edc", "cancel_allocation", participant=it.participant)
    later = [fold.allocation(f"second at {site}", site=site) for site in SITES]
    assert [it.arm for it in later] == [it.arm for it in first]
    assert [(it.draw.number, it.draw.working["site"]) for it in first] == list(enumerate(SITES, 1))
    assert ({it.draw for it in later}, {it.arm for it in later}) == ({None}, {"drug", "placebo"})


@pytest.mark.parametrize("allocation", [{"method": "blocks", "sizes": [2]}, {"method": "minimisation", "p": 1}])
@pytest.mark.parametrize("seed", "abc")
def test_sites_are_balanced_on_their_characteristics_however_many_each_enrols(allocation, seed):
    fold, counts = seeded(by_site(allocation=allocation, **BALANCED), seed), Counter()
    for number, site in enumerate(SITES, 1):
        arms = {fold.allocation(f"{site}-{it}", site=site).arm for it in range(1 + number % 4)}
        counts[number > 6, *arms] += 1
    assert list(counts.values()) == [3] * 4


def test_sites_randomised_elsewhere_keep_their_arms_and_count_in_the_balance():
    fold = seeded(by_site(allocation=BLOCKS | {"sizes": [4]}, sites={"A": {"arm": "drug"}, "B": {}, "C": {}}))
    fold.events.enrol(arm="drug", site="B")
    assert [(it.arm, it.draw) for it in (fold.allocation(site, site=site) for site in "AB")] == [("drug", None)] * 2
    assert fold.allocation("C", site="C").draw.chances == {"drug": 0, "placebo": 1}


def test_no_draw_is_made_for_a_site_in_doubt():
    fold = seeded(by_site(allocation=SIMPLE))
    fold.allocation("one", site="Leeds")
    fold.events.enrol(arm="drug", site="York")
    fold.events.enrol(arm="placebo", site="York")
    for site, words in [(None, "must name its site"), ("LEEDS", "did you mean"), ("York", "in doubt")]:
        with pytest.raises(Refused, match=words):
            fold.allocation("two", site=site)


def test_after_a_restore_a_site_is_not_drawn_until_someone_says_that_it_never_was():
    fold = seeded(by_site(allocation=SIMPLE))
    arm = fold.allocation("one", site="kept").arm
    fold.trial.apply(Seed("after the restore"), day(0))
    fold.events.enrol(arm="placebo", site="lost")
    assert [fold.allocation(site, site=site).arm for site in ("kept", "lost")] == [arm, "placebo"]
    with pytest.raises(Refused, match="restored from a backup"):
        fold.allocation("two", site="new")
    fold.act("sponsor", "activate_site", site="new")
    assert fold.allocation("two", site="new").draw


def test_a_wrong_arm_or_a_missing_site_is_a_deviation_until_it_is_corrected():
    fold = Fold(by_site(sites={"A": {"arm": "drug"}}))
    wrong, homeless = fold.events.enrol(arm="placebo", site="A"), fold.events.enrol(arm="drug")
    first, second = deviations(fold)
    assert ("another arm than their site's" in first, "no site" in second) == (True, True)
    assert all(it in warned(fold, unblinded=False) for it in ("have no site", "arm that the protocol gives"))
    fold.events.correct(fold.events.find(wrong), arm="drug")
    fold.events.correct(fold.events.find(homeless), site="A")
    assert (deviations(fold), warned(fold)) == ([], "")


def test_a_sound_cluster_trial_has_no_warning_but_for_its_safety_rule():
    assert warned(enrolled(by_site())) == ""
    assert "Rule bleeds takes participants as independent" in warned(Fold(by_site({"bleeds": safety()})))


def test_under_a_double_blind_everyone_at_a_site_has_their_own_code():
    fold = seeded(by_site(allocation=SIMPLE, blinding="double"))
    given = [fold.allocation(f"P{it}", site="A") for it in range(5)]
    assert (len({it.code for it in given}), len({it.arm for it in given})) == (5, 1)
    assert "breaks it for the site" in warned(fold, unblinded=False)


def test_a_stepped_wedge_is_still_warned_of():
    assert "are not supported" in warned(Fold(by_site(title="A stepped-wedge trial")))


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"clusters": None, "sites": {"A": {"arm": "drug"}}}, "sites.A.arm: is for a cluster-randomised trial"),
        ({"sites": {"A": {"arm": "other"}}}, "sites.A.arm"),
        ({"sites": {"A": {"arm": "drug"}}, "blinding": "double"}, "would be read by the blinded"),
        ({"allocation": BLOCKS | {"factors": {"site": {}}}}, "allocation.factors: describe participants"),
        ({"allocation": {"method": "minimisation", "p": 0.9}}, "clusters.factors: is required"),
        ({"allocation": BLOCKS | {"sizes": [3]}}, "allocation.sizes"),
        (BALANCED | {"allocation": SIMPLE}, "clusters.factors: does not apply"),
        (BALANCED | {"allocation": BLOCKS, "sites": {"A": {}}}, "sites.A.characteristics: needs beds"),
    ],
)
def test_faults_are_refused_where_they_are_written(more, words):
    with pytest.raises(InvalidInput, match=words):
        load_protocol(by_site(**more))


def test_how_sites_are_randomised_cannot_be_amended():
    with pytest.raises(InvalidInput, match="allocation: cannot be amended"):
        Fold(by_site(allocation=SIMPLE)).amend(by_site(allocation=BLOCKS))
