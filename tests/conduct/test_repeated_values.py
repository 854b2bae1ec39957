"""Which of several values counts, and that no query tells a blinded reader which it was."""

from itertools import permutations, product

import pytest

from support.ageless import ageless
from support.fold import Fold
from support.trials import dose_finding, efficacy, safety
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.problems import InvalidInput

NUMBER = {"type": "number", "better": "lower"}
GRADE = {"type": "ordinal", "levels": [0, 1, 2, 3, 4], "better": "lower"}
WINDOW = {"window": "28d", "tolerance": "3d"}


def count(*wheres, endpoint="it"):
    when = [{"endpoint": endpoint, "where": where} for where in wheres]
    return {"kind": "count", "when": when, "at_least": 1, "action": "hold", "notify": ["dsmb"]}


def derived(**where):
    return {"type": "binary", "from": "it", "where": where}


def reported(protocol, *reports, **options):
    """One participant, with these (day, value) in order of arrival."""
    fold = Fold(protocol, **options)
    participant = fold.events.enrol(arm="drug")
    for on, value in reports:
        fold.events.outcome(participant, "it", value, on=on)
    return fold


def fired(fold):
    return {it.rule for it in fold.decisions if it.fired}


def record(fold):
    return fold.trial.records()[0]


@pytest.mark.parametrize("timing", [{}, WINDOW])
@pytest.mark.parametrize("values", list(permutations([0.8, 4, 12])))
def test_each_of_two_thresholds_sees_the_value_that_passes_it(values, timing):
    protocol = ageless({"it": NUMBER | timing}, thrice=count({"at_least": 3}), eightfold=count({"at_least": 8}))
    fold = reported(protocol, *zip((7, 14, 21), values, strict=True))
    assert (fired(fold), fold.status.enrolment) == ({"thrice", "eightfold"}, "hold")
    assert record(fold).value("it") == (None if timing else 12)


@pytest.mark.parametrize("values", list(permutations([2.5, 4.2, 6.5])))
@pytest.mark.parametrize("through_derived", [False, True])
def test_rules_in_opposite_directions_both_fire(values, through_derived):
    endpoints = {"it": {"type": "number"}, "under": derived(below=3), "over": derived(above=6)}
    rules = {"low": count({"below": 3}), "high": count({"above": 6})}
    if through_derived:
        rules = {"low": count({"one_of": [True]}, endpoint="under"), "high": count({"one_of": [True]}, endpoint="over")}
    assert fired(reported(ageless(endpoints, **rules), *enumerate(values))) == {"low", "high"}


def test_clauses_on_one_endpoint_must_hold_for_one_value():
    protocol = ageless({"it": NUMBER}, between=count({"above": 3}, {"below": 5}))
    assert fired(reported(protocol, (1, 1), (2, 9))) == set()
    assert fired(reported(protocol, (1, 1), (2, 9), (3, 4))) == {"between"}


def test_a_change_from_another_endpoint_is_tried_on_every_pair():
    when = [{"endpoint": "it", "minus": {"endpoint": "before"}, "where": {"at_least": 4}}]
    fold = reported(ageless({"it": NUMBER, "before": NUMBER}, rise=count() | {"when": when}), (2, 5), (3, 7))
    fold.events.outcome("P1", "before", 4)
    assert fired(fold) == set()
    fold.events.outcome("P1", "before", 3)
    assert fired(fold) == {"rise"}


def test_an_early_no_fires_nothing():
    protocol = ageless({"it": {"type": "binary"} | WINDOW}, unwell=count({"one_of": [False]}))
    assert fired(reported(protocol, (7, False))) == set()
    assert fired(reported(protocol, (7, False), (28, False))) == {"unwell"}


def test_an_early_harm_counts_for_safety_and_leaves_efficacy_to_the_final_visit():
    endpoints = {"it": GRADE | WINDOW, "severe": derived(at_least=3), "well": derived(at_most=1) | {"better": "higher"}}
    fold = reported(ageless(endpoints, harm=safety(endpoint="severe"), good=efficacy([50])), (7, 4))
    assert [record(fold).value(name) for name in ("severe", "well")] == [True, None]
    fold.wait_until(25)
    assert fold.status.rules["harm"].n == 1
    fold.events.outcome("P1", "it", 1, on=28)
    assert [record(fold).value(name) for name in ("severe", "well")] == [True, True]


def test_early_grades_eliminate_a_dose():
    protocol = dose_finding(window="28d", start_dose=2)
    protocol["endpoints"] |= {"it": GRADE | WINDOW, "dlt": derived(at_least=3)}
    fold = Fold(protocol)
    for participant in [fold.events.enrol(dose=2) for _ in range(3)]:
        fold.events.outcome(participant, "it", 1, on=3)
        fold.events.outcome(participant, "it", 4, on=7)
    assert [it.values["admissible"] for it in fold.warnings] == [[1]]


@pytest.mark.parametrize("values", list(permutations([1, 4])))
def test_a_gap_in_rates_counts_the_worse_value(values):
    gap = {"kind": "rate_gap", "endpoint": "severe", "higher": "drug", "lower": "placebo", "gap": 0.5, "min_per_arm": 1}
    endpoints = {"it": GRADE, "severe": derived(at_least=3)}
    fold = reported(ageless(endpoints, gap=gap | {"notify": ["dsmb"]}), *enumerate(values))
    fold.events.outcome(fold.events.enrol(arm="placebo"), "it", 0)
    assert fired(fold) == {"gap"}


def test_a_correction_still_replaces_the_worst_value():
    for declared in ({}, {"repeated": "worst"}):
        fold = reported(ageless({"it": NUMBER | declared}, liver=count({"at_least": 3})), (1, 0.8), (2, 12))
        fold.events.correct(fold.events[-1], value=1.2)
        assert fold.status.rules["liver"].values["count"] == 0


@pytest.mark.parametrize("reports", list(permutations([(7, 2), (14, 9), (21, 1), (22, 5)]))[::5])
@pytest.mark.parametrize(
    ("declared", "value"),
    [
        ({"repeated": "first"}, 2),
        ({"repeated": "latest"}, 5),
        ({"repeated": "worst"}, 9),
        ({"repeated": "worst", "better": "higher"}, 1),
    ],
)
def test_declared_repeats_go_by_their_dates_and_are_no_conflict(reports, declared, value):
    fold = reported(ageless({"it": NUMBER | declared}), *reports)
    assert (record(fold).value("it"), fold.status.queries) == (value, {})


@pytest.mark.parametrize(("repeated", "value"), [("worst", 3), ("first", 1), ("latest", 2)])
def test_declared_repeats_count_from_the_enrolment_to_the_end_of_the_window(repeated, value):
    fold = reported(ageless({"it": GRADE | WINDOW | {"repeated": repeated}}), (-5, 4), (7, 3))
    assert record(fold).value("it") is None
    for on, grade in ((26, 1), (30, 2), (60, 4)):
        fold.events.outcome("P1", "it", grade, on=on)
    assert (record(fold).value("it"), fold.status.queries) == (value, {"outside_window": 2})


def test_a_declared_worst_fires_inside_its_window_and_a_declared_first_ignores_the_rest():
    def rules_fired(**declared):
        return fired(reported(ageless({"it": GRADE | declared}, severe=count({"at_least": 4})), (3, 1), (7, 4)))

    assert rules_fired(repeated="worst", **WINDOW) == rules_fired(repeated="latest") == {"severe"}
    assert rules_fired(repeated="first") == set()


def test_a_look_is_checked_again_when_a_worse_value_comes():
    endpoints = {"it": GRADE | {"repeated": "worst"}, "severe": derived(at_least=3)}
    fold = reported(
        ageless(
            endpoints,
            harm=safety(
                endpoint="severe",
                looks=[1],
                cutoff=0.8,
                control=None,
                margin=None,
            ),
        ),
        (1, 1),
        (2, 4),
    )
    assert [(it.look, it.verdict, bool(it.supersedes)) for it in fold.looks] == [
        (1, "continue", False),
        (1, "harm", True),
    ]


@pytest.mark.parametrize(
    ("endpoint", "words"),
    [
        ({"type": "number", "repeated": "worst"}, "add `better"),
        ({"type": "time_to_event", "repeated": "first"}, "does not apply"),
        ({"type": "binary", "from": "bleed", "where": {"one_of": [True]}, "repeated": "first"}, "comes from bleed"),
    ],
)
def test_a_declaration_that_cannot_be_followed_is_refused(endpoint, words):
    with pytest.raises(InvalidInput, match=words):
        load_protocol(ageless({"it": endpoint}))


def test_a_silent_count_fires_at_the_upgrade():
    fold = reported(ageless({"it": NUMBER}, liver=count({"at_least": 3})), (7, 0.8), (14, 12), as_released=True)
    assert fold.decisions == []
    assert [(it.verdict, it.holds, it.corrections) for it in fold.upgrade()] == [
        ("triggered", True, ["repeated_values"])
    ]


@pytest.mark.parametrize("days", [(28, 28, 28), (3, 3, 3), (3, 5, 7), (3, 28, 29), (26, 28, 40), (40, 50, 60)])
def test_a_sponsors_queries_are_the_same_whichever_report_was_the_harm(days):
    def queries(values):
        protocol = ageless({"it": {"type": "binary"} | WINDOW}, harm=safety(endpoint="it"))
        found = record(reported(protocol, *zip(days, values, strict=True))).queries
        return [(it.kind, it.message, it.events) for it in found if it.is_for("sponsor")]

    for values in product((False, True), repeat=3):
        assert queries(values) == queries([not value for value in values])


def test_an_early_harm_that_is_later_denied_is_queried_for_those_who_can_mend_it():
    (query,) = record(reported(ageless({"it": {"type": "binary"} | WINDOW}), (3, True), (28, False))).queries
    assert (query.kind, query.events) == ("conflict", ("e2", "e3"))
    assert [query.is_for(role) for role in ("site", "data_manager", "dsmb", "sponsor")] == [True, True, True, False]
