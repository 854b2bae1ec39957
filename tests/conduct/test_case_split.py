"""`case_split`, against Pfizer's protocol C4591001 and through the fold."""

from io import StringIO

import pandas as pd
import pytest

from support.fold import Fold
from support.vaccines import BINARY, TIMED, small_vaccine, vaccine
from support.weights import weighing
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.replay import replay
from trialwatch.protocol.problems import InvalidInput
from trialwatch.reports.headline import headline
from trialwatch.stats.beta import Beta
from trialwatch.stats.case_split import CaseSplit

ONE_LOOK = {"efficacy": 0.986, "predictive_futility": None}


def follow(fold, drug, placebo, *, contacts=True):
    """Each arm is {day: how many}, where a negative day is a last contact. All are enrolled on day 0."""
    events = fold.events
    arms = {"drug": drug, "placebo": placebo}
    people = [(day, events.enrol(arm=arm)) for arm in arms for day, count in arms[arm].items() for _ in range(count)]
    reports = []
    for day, name in sorted(people, key=lambda it: (abs(it[0]), it[0])):
        if day > 0 or contacts:
            events.day = abs(day)
            reports.append(events.outcome(name, "ill", day > 0))
    return [it for it in reports if it["value"]]


def as_file(fold, *arms):
    fold.tick(importing=True)
    cases = follow(fold, *arms)
    fold.tick(importing=False)
    return cases


def test_check_prints_the_protocols_tables_6_to_8():
    bounds, chances = Fold(vaccine()).trial.rules["rule"].tables()
    assert [(row[2], row[4]) for row in bounds.rows] == [
        ("6:26 (76.9%)", "15:17 (11.8%)"),
        ("15:47 (68.1%)", "26:36 (27.8%)"),
        ("25:67 (62.7%)", "35:57 (38.6%)"),
        ("35:85 (58.8%)", "-"),
        ("53:111 (52.3%)", "-"),
    ]
    printed = {
        "30%": "0.006 0.315 0.003 0.231 0.002 0.239 0.002 0.007 0.021",
        "50%": "0.054 0.078 0.051 0.056 0.063 0.103 0.075 0.196 0.439",
        "60%": "0.150 0.021 0.160 0.010 0.175 0.019 0.160 0.220 0.866",
        "70%": "0.368 0.003 0.310 0.000 0.195 0.001 0.085 0.036 0.994",  # it prints >0.999, but its row adds to 0.994
        "80%": "0.722 0.000 0.238 0.000 0.037 0.000 0.003 0.000 1.000",
    }
    columns = dict(zip(chances.header, zip(*chances.rows[:-1], strict=True), strict=True))
    assert {efficacy: " ".join(columns[efficacy]) for efficacy in printed} == printed


def test_the_final_result_of_bnt162b2():
    # 8 cases against 162, in 2,214 and 2,222 person-years. R: t <- qbeta(c(.975, .025), 8.700102, 163); 1 - t/(r*(1-t))
    model = CaseSplit(Beta(0.700102, 1), 0.3, 2214 / 2222)
    assert round(model.estimate(8, 170), 3) == 0.950
    assert model.interval(8, 170) == pytest.approx([0.9031713, 0.9761694])


def test_efficacy_goes_by_the_person_time_after_the_start_and_early_cases_are_left_out():
    fold = Fold(vaccine(cases_after="10d"))
    follow(fold, {9: 5, 40: 10, -40: 70}, {40: 22, -40: 18, 3: 2})
    (look,) = fold.looks
    assert (look.verdict, look.values["cases"], look.values["ratio"]) == ("benefit", 32, 2)
    assert look.values["p_better"] == pytest.approx(0.9991329)  # R: pbeta(1.4 / 2.4, 10.700102, 23)
    assert look.values["vaccine_efficacy"] == pytest.approx(1 - (10 / 80) / (22 / 40))
    assert look.inputs["control"] == {"events": 22, "n": 42, "too_early": 2, "person_years": 1200 / 365.25}
    assert "by person-time (2 to 1)" in look.reason
    assert "too early to count: 7" in look.reason


def test_an_early_case_brings_no_look_nearer_until_its_date_is_corrected():
    fold = Fold(small_vaccine(cases_after="10d"))
    early, *_ = follow(fold, {-20: 6}, {9: 1, 20: 3, -20: 2})
    assert (fold.looks, fold.status.rules["rule"].next_look.counted) == ([], 3)
    fold.events.correct(early, occurred_at="2025-01-11T00:00:00Z")
    assert [it.values["cases"] for it in fold.looks] == [4]


def test_cases_can_count_from_each_participants_own_dose():
    fold = Fold(small_vaccine(cases_after="7d", counted_since="dosed", looks=[1], **ONE_LOOK | {"efficacy": 0.6}))
    events = fold.events
    well, late, undosed, ill = (events.enrol(arm=arm) for arm in ("drug", "drug", "placebo", "placebo"))
    for day, name in (20, well), (21, ill), (24, late):
        events.outcome(name, "dosed", True, on=day)
    events.day = 30
    for name in (well, late, undosed, ill):
        events.outcome(name, "ill", name != well)
    (look,) = fold.looks
    assert (look.values["cases"], look.values["vaccine_cases"], look.values["ratio"]) == (1, 0, 3 / 2)


def after_doses(*, said_undosed=False, lacking=8, day=None):
    """1:7 among the dosed. The `lacking` cases on drug, who are returned, had it on `day` if at all."""
    fold = Fold(vaccine(counted_since="dosed", cases_after="7d", looks=[8], **ONE_LOOK | {"efficacy": 0.9}))
    events = fold.events
    drug, placebo = ([events.enrol(arm=arm) for _ in range(60)] for arm in ("drug", "placebo"))
    for name in drug[lacking:] + placebo:
        events.outcome(name, "dosed", True, on=21)
    for name in drug[:lacking] if said_undosed or day else ():
        events.outcome(name, "dosed", bool(day), on=day or 60)
    fold.tick(importing=True)
    events.day = 100
    for name in drug + placebo:
        events.outcome(name, "ill", name in drug[: lacking + 1] + placebo[:7])
    fold.tick(importing=False)
    return fold, drug[:lacking]


def import_doses(fold, lacking):
    fold.tick(importing=True)
    for name in lacking:
        fold.events.outcome(name, "dosed", True, on=21)
    fold.tick(importing=False)


def test_a_verdict_that_unreported_doses_could_undo_is_not_given_until_they_come():
    fold, lacking = after_doses()
    (look,) = fold.looks
    assert (look.verdict, look.fired, look.inputs["treated"]["too_early"]) == ("not_evaluable", True, 0)
    assert "until it is reported: 8 on drug and 0 on placebo" in look.reason
    import_doses(fold, lacking)
    last = fold.looks[-1]
    assert (last.verdict, last.values["vaccine_cases"], last.values["ratio"]) == ("no_difference", 9, 1)
    assert {it.look for it in fold.looks} == {1}
    assert [it.verdict for it in fold.looks if it.fired] == ["not_evaluable", "no_difference"]


def test_a_verdict_is_given_once_the_doses_are_known_to_have_been_missed():
    fold, lacking = after_doses()
    for name in lacking:
        fold.events.outcome(name, "dosed", False, on=100)
    assert (fold.looks[-1].verdict, fold.looks[-1].inputs["treated"]["no_dose"]) == ("benefit", 8)


def test_a_verdict_that_rests_on_missed_doses_says_so_first_and_falls_if_they_turn_up():
    fold, lacking = after_doses(said_undosed=True)
    (look,) = fold.looks
    assert (look.verdict, look.n, look.inputs["treated"]["dosed"]) == ("benefit", 120, 52)
    assert look.reason.startswith("Warning: this verdict rests on leaving out the cases with no dosed in its window, 8")
    import_doses(fold, lacking)
    assert [it.verdict for it in fold.looks if it.fired] == ["benefit", "no_difference"]


def test_a_dose_that_is_reported_alone_has_its_look_decided_again():
    fold, (name,) = after_doses(lacking=1)
    fold.events.outcome(name, "dosed", True, on=21)
    assert [it.values["vaccine_cases"] for it in fold.looks] == [1, 2]


def test_a_dose_after_its_window_is_queried_and_its_case_is_counted_apart():
    fold, _ = after_doses(day=61)
    assert (fold.status.queries["outside_window"], fold.looks[0].inputs["treated"]["no_dose"]) == (8, 8)
    assert "Of the 120 enrolled, only those with dosed in its window count: 52 on drug and 60" in fold.looks[0].reason
    assert "Warning" not in after_doses(lacking=0)[0].looks[0].reason


def test_cases_tied_past_a_look_all_count_and_the_error_rate_is_given_again():
    fold = Fold(vaccine())
    as_file(fold, {30: 7, -30: 43}, {30: 29, -30: 21})
    (look,) = fold.looks
    assert (look.values["cases"], look.values["bound"], look.verdict) == (36, 7, "benefit")
    assert 0.02 < look.values["false_benefit"] < 0.025
    assert "looks at 36, 62, 92, 120, 164 cases" in look.reason


@pytest.mark.parametrize(("cases", "raised"), [(32, False), (33, False), (35, True)])
def test_a_raised_error_rate_leads_the_headline_and_alerts_though_the_trial_goes_on(cases, raised):
    fold = Fold(vaccine(action="hold"))
    as_file(fold, {30: 11, -30: 39}, {30: cases - 11, -30: 61 - cases})
    (look,) = fold.looks
    assert (look.verdict, look.fired, fold.status.enrolment) == ("continue", raised, "open")
    warning = "Warning: the type I error has risen to 0.02"
    assert headline(look, fold.trial.protocol).startswith(warning) == raised
    assert [it.summary.startswith(warning) for it in fold.notices("decision")] == [True] * raised


def test_cases_that_pass_two_looks_at_once_are_tested_once():
    fold = Fold(vaccine())
    as_file(fold, {30: 20, -30: 40}, {30: 44, -30: 16})
    assert [(it.look, it.verdict) for it in fold.looks] == [(1, "continue")]
    assert fold.status.rules["rule"].next_look_at == 92


def test_person_time_waits_for_follow_up_and_the_allocation_ratio_does_not():
    timed, allocated = Fold(vaccine()), Fold(vaccine(exposure="allocation"))
    for fold in (timed, allocated):
        follow(fold, {30: 6, -30: 94}, {30: 26, -30: 74}, contacts=False)
    assert (timed.looks, timed.status.rules["rule"].values["waiting_look"]) == ([], 1)
    assert [it.verdict for it in allocated.looks] == ["benefit"]
    assert "by the allocation ratio (1 to 1)" in allocated.looks[0].reason
    assert not allocated.notices("follow_up")


@pytest.mark.parametrize("endpoint", [BINARY, BINARY | {"window": "365d"}])
def test_a_binary_endpoint_looks_by_its_cases_as_soon_as_they_are_known(endpoint):
    fold = Fold(vaccine(endpoint) | {"allocation": {"method": "simple", "ratio": [2, 1]}})
    follow(fold, {30: 10, -30: 70}, {30: 22, -30: 18}, contacts="window" not in endpoint)
    (look,) = fold.looks
    assert (look.n, look.values["p_better"]) == (120, pytest.approx(0.9991329))
    assert "62 cases (ill): 32 so far" in fold.status.rules["rule"].next_look.sentence.lower()


def test_arms_that_do_not_fit_the_ratio_give_no_verdict():
    fold = Fold(vaccine(BINARY))
    follow(fold, {30: 6, -30: 44}, {30: 26, -30: 124})
    assert [(it.verdict, it.fired) for it in fold.looks] == [("not_evaluable", True)]
    assert "the 50 and 150 who are enrolled do not fit" in fold.looks[0].reason


@pytest.mark.parametrize("endpoint", [BINARY, TIMED])
def test_a_correction_decides_the_look_again_and_a_later_case_does_not(endpoint):
    fold = Fold(vaccine(endpoint | {"window": "365d"}))
    follow(fold, {30: 6, -30: 44}, {30: 26, -30: 24})
    fold.events.outcome("P7", "ill", True, on=40)
    assert len(fold.looks) == 1
    fold.events.correct(next(it for it in fold.events if it["participant"] == "P51"), arm="drug")
    first, second = fold.looks
    assert (first.verdict, second.verdict, second.supersedes) == ("benefit", "continue", first.id)
    assert (second.values["vaccine_cases"], second.values["cases"]) == (7, 32)


def test_a_trial_that_ends_short_is_told_its_error_rate():
    fold = Fold(vaccine(BINARY))
    follow(fold, {-30: 20}, {30: 7, -30: 13})
    fold.act("dsmb", "close")
    (look,) = fold.looks
    assert (look.final, look.verdict) == (True, "benefit")
    assert look.values["false_benefit"] == pytest.approx((1 / 1.7) ** 7)
    assert "has risen to 0.0244, against a planned 0.02" in fold.notices("decision")[0].summary


def test_a_table_with_a_row_for_each_participant_is_replayed_by_its_dates():
    rows = [("drug", "yes", "01-05"), ("drug", "no", "03-01"), ("drug", "no", "03-01"), ("placebo", "yes", "02-20")]
    rows += [("placebo", "yes", "01-21")] * 4
    lines = (f"P{place},2025-01-01,{arm},{ill},2025-{day}" for place, (arm, ill, day) in enumerate(rows))
    table = "\n".join(["participant,enrolled_at,arm,ill,ill_at", *lines])
    only_cases = {"endpoints": {"ill": TIMED}, "baseline": {}, "populations": {}}
    protocol = load_protocol(small_vaccine(cases_after="10d") | only_cases)
    look, *_ = replay(protocol, pd.read_csv(StringIO(table))).decisions
    assert (look.values["cut_off"], look.values["cases"], look.values["ratio"]) == ("2025-01-21", 4, 20 / 50)


def beside_weights():
    protocol = vaccine() | {"allocation": {"method": "simple"}}
    protocol["rules"]["weights"] = weighing(control=None, control_share=None)
    return protocol


@pytest.mark.parametrize(
    ("protocol", "said"),
    [
        (vaccine(min_efficacy=30), "min_efficacy: should be below 1"),
        (vaccine(efficacy=[0.99, 0.98]), "efficacy: has 2 cut-offs"),
        (vaccine(BINARY, cases_after="7d"), "cases_after: needs the dates"),
        (vaccine(BINARY, exposure="person_time"), "exposure: needs the dates"),
        (vaccine(endpoint=BINARY | {"better": "higher"}), "endpoint: its yes would be a case"),
        (vaccine(TIMED | {"window": "7d"}, cases_after="7d"), "cases_after: leaves no time"),
        (vaccine(counted_since="well"), "counted_since:"),
        (vaccine(min_follow_up=0), "min_follow_up: cannot be 0"),
        (vaccine(looks=[3], **ONE_LOOK), "efficacy: can never be passed"),
        (vaccine(ratio=2) | {"allocation": {"method": "simple"}}, "ratio: is for a trial that is randomised elsewhere"),
        (beside_weights(), "kind: needs a fixed allocation ratio"),
    ],
)
def test_what_cannot_work_is_refused_by_its_key(protocol, said):
    with pytest.raises(InvalidInput, match=f"rules.rule.{said}"):
        load_protocol(protocol)
