"""A look at a time to event, on simulated tables with one row for each participant."""

import json
import random
from datetime import timedelta

import numpy as np
import pytest
from statsmodels.duration.survfunc import survdiff

from support.fold import Fold
from support.trials import Events, day, efficacy, safety, two_arms
from trialwatch.conduct.drivers.time_to_event.driver import with_views
from trialwatch.conduct.inputs import Tick
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.replay import replay
from trialwatch.conduct.trial import Trial
from trialwatch.protocol.events import parse_event
from trialwatch.protocol.problems import InvalidInput

ARMS = ("drug", "placebo")
ONE_SIDED = {"family": "spending_obrien_fleming", "alpha": 0.025, "sided": 1}


def protocol(looks=(40, 70), others=None, **keys):
    futility = {"z": [1.0] * (len(looks) - 1), "binding": False}
    rule = efficacy([*looks], endpoint="death", boundary=ONE_SIDED, futility=futility, action="hold") | keys
    return two_arms({"death": {"type": "time_to_event", "better": "longer"}}, rule=rule, **others or {})


def table(seed=1, lost=0.0):
    """Rows of arm, day of entry, last day and death. Days come in fives, so that many are tied."""
    draw, rows = random.Random(seed), []
    for index in range(140):
        entry = index // 2 * 5
        end = entry + 5 + 5 * int(draw.expovariate((0.3, 1)[index % 2] / 60))
        last = min(entry + 5 * draw.randint(1, 80), 700) if draw.random() < lost else 700
        rows.append((ARMS[index % 2], entry, min(end, last), end <= last))
    return rows


def events_of(rows, order="date"):
    events = Events()
    for arm, entry, end, died in rows:
        events.outcome(events.enrol(arm=arm, on=entry), "death", died, on=end)
    if order == "date":
        events.sort(key=lambda it: it["occurred_at"])
    elif order != "row":
        random.Random(1).shuffle(events)
        events.sort(key=lambda it: order == "enrolments first" and it["type"] != "enrolment")
    return events


def cut_off_of(rows, target):
    return sorted(end for *_, end, died in rows if died)[target - 1]


def z_at(rows, cut):
    """The size of the log-rank z, by statsmodels."""
    at_cut = [(min(end, cut) - entry, died and end <= cut, arm == "drug") for arm, entry, end, died in rows]
    return pytest.approx(survdiff(*np.array([it for it in at_cut if it[0] >= 0], float).T)[0] ** 0.5)


def replayed(content, events, **options):
    loaded = load_protocol(content)
    return replay(loaded, [parse_event(it, loaded) for it in events], **options)


def assert_right(looks, rows):
    cuts = [cut_off_of(rows, target) for target in (40, 70)]
    assert [it.values["z"] for it in looks] == [z_at(rows, cut) for cut in cuts]
    assert [it.values["cut_off"] for it in looks] == [day(cut).date().isoformat() for cut in cuts]
    assert [it.n for it in looks] == [sum(entry <= cut for _, entry, *_ in rows) for cut in cuts]
    deaths = [sum(died and end <= cut for *_, end, died in rows) for cut in cuts]
    assert [it.values["information"] for it in looks] == [it / 70 for it in deaths]


@pytest.mark.parametrize("lost", [0, 0.15])
@pytest.mark.parametrize("order", ["date", "row", "none"])
def test_a_replayed_table_gives_each_look_its_own_cut_off_in_any_order(order, lost):
    rows = table(lost=lost)
    assert_right(replayed(protocol(), events_of(rows, order)).decisions, rows)


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize(
    ("clock", "order"), [("occurred", "date"), ("recorded", "date"), ("recorded", "enrolments first")]
)
def test_so_do_its_events_when_posted_one_at_a_time(clock, order, seed):
    rows = table(seed)
    fold = Fold(protocol() | {"clock": clock}, events_of(rows, order))
    fold.events.day = 800
    assert_right(fold.looks, rows)


def test_a_replay_up_to_a_date_knows_who_was_at_risk_on_it():
    rows = table()
    between = cut_off_of(rows, 55)
    result = replayed(protocol(), events_of(rows), as_of=day(between + 1) - timedelta(microseconds=1))
    assert [it.values["z"] for it in result.decisions] == [z_at(rows, cut_off_of(rows, 40))]
    assert result.status.rules["rule"].values["z"] == z_at(rows, between)


def deaths_alone(content=None, **more):
    """Of 100 on each arm, 4 treated and 16 controls die by day 100. Nothing is heard of the rest."""
    fold = Fold(content or protocol((20, 40)), **more)
    people = [fold.events.enrol(arm=arm) for arm in ARMS * 100]
    dead = [people[2 * index + (index % 5 != 2)] for index in range(20)]
    for index, person in enumerate(dead, 1):
        fold.events.outcome(person, "death", True, on=5 * index)
    return fold, [person for person in people if person not in dead]


def sweep(fold, people, on=101):
    for person in people:
        fold.events.outcome(person, "death", False, on=on)


def test_deaths_alone_conclude_nothing_until_the_sites_have_answered():
    fold, alive = deaths_alone()
    view = fold.status.rules["rule"]
    assert (fold.looks, view.verdict, view.values["waiting_look"]) == ([], "not_evaluable", 1)
    assert view.values["follow_up"]["treated"] == pytest.approx(210 / (210 + 96 * 100))
    (asked,), (told,) = fold.notices("follow_up"), fold.notices("look_waits")
    assert (asked.roles, asked.about, told.roles) == (("site", "data_manager"), {}, ("statistician",))
    assert not any(it.isdigit() for it in asked.summary)
    fold.wait_until(115)
    assert (fold.looks, fold.notices("look_waits")[-1].roles) == ([], ("statistician", "dsmb"))
    sweep(fold, alive, on=115)
    (look,) = fold.looks
    assert (look.verdict, look.values["follow_up"]["completeness"]) == ("continue", 1)
    assert look.values["z"] > 2.5


def test_a_look_with_enough_follow_up_is_taken_once_no_more_comes():
    fold, alive = deaths_alone()
    sweep(fold, alive[20:])
    fold.wait_until(114)
    assert fold.looks == []
    fold.wait_until(115)
    assert fold.looks[0].values["follow_up"]["awaited"] == 20


def test_one_arm_with_too_little_keeps_the_look_waiting_until_the_threshold_is_amended():
    fold, alive = deaths_alone()
    sweep(fold, [it for it in alive if int(it[1:]) % 2 or int(it[1:]) > 80])
    fold.wait_until(200)
    assert fold.looks == []
    fold.amend(protocol((20, 40), min_follow_up=0.6))
    assert fold.looks[0].thresholds["min_follow_up"] == 0.6


@pytest.mark.parametrize(("heard_on", "requests"), [(97, 1), (99, 0)])
def test_a_trial_whose_contacts_are_nearly_up_to_date_does_not_wait(heard_on, requests):
    """Sites are asked if as much, missing from one arm, would have made it wait."""
    fold, alive = deaths_alone()
    target = fold.events.pop()
    sweep(fold, alive, on=heard_on)
    fold.events.append(target | {"id": "target"})
    assert (fold.looks[0].caused_by, len(fold.notices("follow_up"))) == ("target", requests)


@pytest.mark.parametrize(("on", "enough"), [(0, True), (101, False)])
def test_those_who_withdraw_are_not_waited_for_but_owe_follow_up_until_they_left(on, enough):
    fold, alive = deaths_alone()
    for person in alive[:80]:
        fold.events.add("withdrawal", person, on=on)
    sweep(fold, alive[80:])
    follow_up = fold.status.rules["rule"].values["follow_up"]
    assert (follow_up["awaited"], follow_up["enough"], len(fold.looks)) == (0, enough, enough)


@pytest.mark.parametrize(("role", "verb", "more"), [("dsmb", "stop", {}), ("dsmb", "look", {"rule": "rule"})])
def test_a_look_that_cannot_wait_has_no_verdict_until_its_follow_up_comes(role, verb, more):
    fold, alive = deaths_alone()
    fold.act(role, verb, **more)
    first = fold.looks
    assert {(it.verdict, it.holds, it.fired) for it in first} == {("not_evaluable", False, True)}
    sweep(fold, alive)
    later = fold.looks[len(first) :]
    assert [it.supersedes for it in later] == [it.id for it in first]
    assert all(it.values["z"] > 2.5 and it.values["follow_up"]["enough"] for it in later)


def test_closing_enrolment_does_not_end_follow_up_that_has_no_window():
    rows = table()
    fold, events = Fold(protocol()), events_of(rows)
    enrolments = [it for it in events if it["type"] == "enrolment"]
    fold.events += enrolments
    fold.act("sponsor", "close")
    assert fold.looks == []
    fold.events += [it for it in events if it not in enrolments]
    assert [abs(it.values["z"]) for it in fold.looks] == pytest.approx(
        [z_at(rows, cut_off_of(rows, it)) for it in (40, 70)]
    )


def test_the_lock_takes_in_what_has_come_and_concludes_nothing_on_too_little():
    for heard, verdict in ((170, "benefit"), (20, "not_evaluable")):
        fold, alive = deaths_alone()
        fold.act("sponsor", "close")
        sweep(fold, alive[:heard])
        fold.act("data_manager", "lock")
        assert (fold.looks[-1].verdict, fold.status.rules["rule"].values["waiting_look"]) == (verdict, None)


def test_a_signed_cut_is_asked_for_only_when_the_follow_up_is_in():
    fold, alive = deaths_alone(protocol((20, 40), data_cut="signed"))
    assert fold.notices("data_cut") == []
    sweep(fold, alive)
    fold.act("statistician", "sign_cut", rule="rule")
    assert [(it.provisional, it.verdict) for it in fold.looks] == [(True, "continue"), (False, "continue")]


def test_a_safety_rule_that_follows_does_not_wait():
    fold, alive = deaths_alone(protocol((20, 40), others={"safety": safety(looks={"with": "rule"})}))
    assert [it.rule for it in fold.looks] == ["safety"]
    sweep(fold, alive)
    assert [it.rule for it in fold.looks] == ["safety", "rule"]


def test_a_retracted_death_calls_the_look_off_and_a_late_one_brings_its_cut_off_forward():
    fold, alive = deaths_alone()
    fold.events.retract(target := fold.events[-1])
    view = fold.status.rules["rule"]
    assert (view.values["waiting_look"], view.next_look_at) == (None, 20)
    fold.events.outcome(target["participant"], "death", True, on=100)
    fold.events.outcome(alive[0], "death", True, on=50)
    sweep(fold, alive[2:], on=95)
    fold.events.outcome(alive[1], "death", False, on=95)
    assert fold.looks[0].values["cut_off"] == day(95).date().isoformat()


def test_the_view_tells_of_an_event_that_came_too_late_for_a_look():
    fold, alive = deaths_alone()
    sweep(fold, alive[1:])
    fold.wait_until(120)
    fold.events.outcome(alive[0], "death", True, on=50)
    assert len(fold.looks) == 1
    assert fold.status.rules["rule"].reason.endswith("reported too late for it: 1.")


def test_an_attached_analysis_stops_at_the_cut_off_too():
    fold, alive = deaths_alone(protocol((20, 40), analyses=[{"name": "well", "endpoint": "well"}]))
    for person, on in zip(alive, (100, 100, 101, 101), strict=False):
        fold.events.outcome(person, "well", True, on=on)
    sweep(fold, alive)
    (well,) = fold.looks[0].values["analyses"]
    assert well["treated"]["n"] + well["control"]["n"] == 2


def test_a_time_to_event_that_is_only_attached_is_not_tested_on_events_alone():
    rule = efficacy([12, 40], analyses=[{"name": "survival", "endpoint": "death"}])
    fold = Fold(protocol() | {"rules": {"rule": rule}})
    for index, arm in enumerate(ARMS * 6):
        person = fold.events.enrol(arm=arm)
        if index < 3:
            fold.events.outcome(person, "death", True, on=index + 1)
        fold.events.outcome(person, "well", index > 4)
    (survival,) = fold.looks[0].values["analyses"]
    assert (survival["z"], "no follow-up reported for death" in survival["not_evaluable"]) == (None, True)


def test_an_import_is_read_to_its_end_and_asks_the_sites_for_nothing_that_it_holds():
    rows, fold = table(lost=0.15), Fold(protocol() | {"clock": "recorded"})
    fold.events.day = 800
    fold.trial.apply(Tick(importing=True), day(800))
    fold.events += events_of(rows)
    assert (fold.looks, fold.notices("follow_up")) == ([], [])
    assert_right([it for it in fold.trial.apply(Tick(importing=False), day(800)) if hasattr(it, "look")], rows)


@pytest.mark.slow
def test_an_upgrade_gives_a_table_that_was_called_futile_its_right_verdict():
    rows = table()
    fold = Fold(protocol(), events_of(rows), as_released=True)
    old, new = fold.looks, fold.upgrade()
    assert (old[0].verdict, new[0].verdict, new[0].supersedes) == ("futility", "continue", old[0].id)
    assert [it.values["z"] for it in new] == [z_at(rows, cut_off_of(rows, target)) for target in (40, 70)]
    assert "follow_up_to_cut_off" in new[0].corrections


@pytest.mark.slow
def test_an_upgrade_leaves_a_look_on_deaths_alone_waiting_for_follow_up():
    fold, alive = deaths_alone(as_released=True)
    (old,), (marked,) = fold.looks, fold.upgrade()
    assert (old.verdict, marked.verdict, marked.holds) == ("futility", "not_evaluable", False)
    assert len(fold.notices("follow_up")) == 1
    sweep(fold, alive)
    assert (fold.looks[-1].verdict, fold.looks[-1].supersedes) == ("continue", marked.id)


@pytest.mark.slow
def test_what_is_saved_at_a_step_does_not_grow_with_the_trial():
    fold, sizes = Fold(protocol((10_000, 20_000))), []
    for more in (200, 600):
        for index in range(more):
            fold.events.outcome(fold.events.enrol(arm=ARMS[index % 2]), "death", index % 3 == 0, on=index)
        largest_page = max(len(page.tally) for page in fold.trial.roster.looks.values())
        sizes.append(len(json.dumps(fold.trial.snapshot().memories)) + largest_page)
    assert sizes[1] < sizes[0] + 30


@pytest.mark.slow
def test_many_contacts_leave_few_pages_and_lose_nobody():
    (fold, alive), (once, _) = deaths_alone(protocol((30, 40))), deaths_alone(protocol((30, 40)))
    for on in range(101, 107):
        sweep(fold, alive, on)
    sweep(once, alive, 106)
    assert fold.status.rules["rule"] == once.status.rules["rule"]
    assert fold.trial.rules["rule"].memory.pages <= 6


def test_a_state_that_is_kept_without_its_records_still_gives_the_view():
    trial = deaths_alone()[0].trial
    kept = Trial(trial.protocol, with_views(trial.snapshot(), trial.rules.values()))
    assert kept.rules["rule"].view() == trial.rules["rule"].view()


def test_the_threshold_is_only_for_a_time_to_event():
    with pytest.raises(InvalidInput, match="min_follow_up: applies only to a time to event"):
        load_protocol(two_arms(rule=efficacy([10], min_follow_up=0.9)))
