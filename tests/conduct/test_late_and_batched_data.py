"""Deaths, late reports and files that bring much at once, for rules on a time to event. The data are simulated."""

import pytest
from statsmodels.duration.survfunc import survdiff

from support.fold import Fold
from support.trials import day, efficacy, two_arms
from trialwatch.conduct.inputs import Seed
from trialwatch.protocol.errata import ERRATA

TIMED = {"type": "time_to_event", "better": "longer"}
LEVEL = {"alpha": 0.025, "sided": 1}
BOUNDARY = {"family": "spending_obrien_fleming"} | LEVEL


def rule(endpoint, looks=(12,), **keys):
    return efficacy([*looks], endpoint=endpoint, boundary=BOUNDARY, **keys)


def begun(lacking=None, hypotheses=None, **rules):
    """With 40 on each arm."""
    content = two_arms({"mi": TIMED, "stroke": TIMED, "death": TIMED}, **rules)
    fold = Fold(content | ({"hypotheses": LEVEL | hypotheses} if hypotheses else {}))
    if lacking:
        fold.trial.apply(Seed("a seed", corrections=tuple(it for it in ERRATA if it != lacking)), day(0))
    return fold, *([fold.events.enrol(arm=arm) for _ in range(40)] for arm in ("drug", "placebo"))


def report(fold, people, endpoint, value, on):
    return [fold.events.outcome(name, endpoint, value, on=on) for name in people]


def with_deaths(lacking=None, last_contact=10, looks=(12,)):
    fold, drug, placebo = begun(lacking, rule=rule("mi", looks))
    report(fold, drug[:20], "mi", False, last_contact)
    report(fold, drug[:20], "death", True, 10)
    report(fold, drug[20:] + placebo[12:], "mi", False, 100)
    report(fold, placebo[:12], "mi", True, 100)
    return fold


@pytest.mark.parametrize(("last_contact", "share"), [(10, 1), (5, 2100 / 2200)])
def test_follow_up_is_owed_only_until_a_death(last_contact, share):
    found = with_deaths(last_contact=last_contact).looks[0].values["follow_up"]
    assert (found["completeness"], found["awaited"]) == (pytest.approx(share), 0)


def test_an_upgrade_releases_a_look_that_awaited_the_dead():
    fold = with_deaths("ended_by_death")
    assert fold.looks == []
    assert [it.verdict for it in fold.upgrade()] == ["benefit"]


def test_the_dead_do_not_keep_back_the_final_analysis():
    fold, drug, placebo = begun(rule=rule("mi"))
    report(fold, placebo[:5], "mi", True, 50)
    report(fold, drug + placebo[5:], "mi", False, 60)
    report(fold, drug + placebo[5:], "death", True, 60)
    fold.act("dsmb", "close")
    assert [it.final for it in fold.looks] == [True]


def test_a_death_that_only_an_adverse_event_tells_of_is_still_awaited_as_a_death():
    fold, drug, placebo = begun(rule=rule("death"))
    fold.events.add(
        "adverse_event", drug[0], on=10, term="Sepsis", serious=True, grade=5, resolved_at=day(10).isoformat()
    )
    report(fold, drug[1:] + placebo[12:], "death", False, 100)
    report(fold, placebo[:12], "death", True, 100)
    assert fold.looks[0].values["follow_up"]["awaited"] == 1


def rejected(lacking=None, **keys):
    """On day 100, by 2 events against 10. Four on drug were last heard of on day 80."""
    fold, drug, placebo = begun(lacking, rule=rule("mi", **keys))
    report(fold, drug[2:6], "mi", False, 80)
    report(fold, drug[6:] + placebo[10:], "mi", False, 100)
    events = report(fold, placebo[:10], "mi", True, 95) + report(fold, drug[:2], "mi", True, 100)
    if keys:
        fold.act("statistician", "sign_cut", rule="rule")
    assert fold.looks[-1].verdict == "benefit"
    fold.wait_until(120)
    return fold, drug[2:6], events


@pytest.mark.parametrize("keys", [{}, {"data_cut": "signed"}])
def test_late_reports_that_would_undo_a_rejection_alert_the_committee(keys):
    fold, silent, _ = rejected(**keys)
    before = list(fold.decisions)
    fold.tick(importing=True)
    report(fold, silent, "mi", True, 90)
    assert fold.notices("late_reports") == []
    fold.tick(importing=False)
    times = [100] * 2 + [90] * 4 + [100] * 34 + [95] * 10 + [100] * 30
    chi_squared, _ = survdiff(times, [1] * 6 + [0] * 34 + [1] * 10 + [0] * 30, [0] * 40 + [1] * 40)
    [alert] = fold.notices("late_reports")
    assert (alert.urgency, set(alert.roles)) == ("urgent", {"dsmb", "statistician"})
    assert f"z = {chi_squared**0.5:.3f}" in alert.summary
    assert fold.decisions == before
    assert "analysis 1 of rule rule would have given" in fold.status.rules["rule"].reason


def test_the_warning_comes_once_and_goes_with_its_cause():
    fold, silent, _ = rejected()
    late = report(fold, silent, "mi", True, 90)
    assert len(fold.notices("late_reports")) == 1
    fold.tick(importing=True, correcting=True)
    for event in late:
        fold.events.correct(event, value=False)
    fold.tick(importing=False, correcting=False)
    assert [it.urgency for it in fold.notices("late_reports")] == ["urgent", "routine"]
    assert "would have given" not in fold.status.rules["rule"].reason


def test_late_reports_that_change_nothing_alert_nobody():
    fold, silent, _ = rejected()
    report(fold, silent, "mi", False, 120)
    fold.wait_until(130)
    assert fold.notices("late_reports") == []


def test_an_upgrade_weighs_the_late_reports_so_far():
    fold, silent, _ = rejected("late_reports")
    report(fold, silent, "mi", True, 90)
    assert fold.notices("late_reports") == []
    assert (fold.upgrade(), len(fold.notices("late_reports"))) == ([], 1)


@pytest.mark.parametrize("importing", [True, None])
@pytest.mark.parametrize(("lacking", "decisions"), [(None, 1), ("whole_files", 3)])
def test_a_file_of_corrections_gives_one_decision(lacking, decisions, importing):
    fold, _, events = rejected(lacking)
    fold.tick(importing=importing, correcting=True)
    for event in events[:3]:
        fold.events.correct(event, occurred_at=day(50).isoformat())
    fold.tick(importing=importing and False, correcting=False)
    assert len(fold.looks) == 1 + decisions


def test_a_verdict_on_a_yes_or_no_does_not_swing_halfway_through_a_file():
    fold = Fold(two_arms(rule=rule("well", [40])))
    drug, _ = fold.events.group("drug", "well", 12, 20), fold.events.group("placebo", "well", 5, 20)
    fold.tick(correcting=True)
    for event in drug[:4] + drug[-4:]:
        fold.events.correct(event, value=not event["value"])
    fold.tick(correcting=False)
    assert [(it.verdict, it.fired) for it in fold.looks] == [("benefit", True), ("benefit", False)]


@pytest.mark.parametrize("order", [("mi", "stroke"), ("stroke", "mi")])
@pytest.mark.parametrize("in_one_file", [True, False])
def test_alpha_passes_in_order_of_cut_off_however_the_data_are_batched(order, in_one_file):
    graph = {"weights": {"mi": 0.5, "stroke": 0.5}, "edges": {"mi": {"stroke": 1}, "stroke": {"mi": 1}}}
    fold, drug, placebo = begun(hypotheses=graph, mi=rule("mi"), stroke=rule("stroke"))
    fold.tick(importing=in_one_file)
    for on, endpoint in zip((100, 200), order, strict=True):
        report(fold, drug + placebo[12:], endpoint, False, on)
        report(fold, placebo[:12], endpoint, True, on)
    fold.tick(importing=False)
    assert [(it.rule, it.values["alpha_held"]) for it in fold.looks] == [(order[0], 0.0125), (order[1], 0.025)]
