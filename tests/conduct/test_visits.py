"""What a later visit does to a past look, a case and a closed report. The data are simulated."""

from itertools import permutations

import pytest

from support.adaptive import counting, enriching, normal
from support.fold import Fold
from support.trials import efficacy, safety, two_arms

ALT = {"type": "number", "better": "lower"}
LIVER = counting(when=[{"endpoint": "alt", "where": {"above": 8}}], at_least=1, action="hold")
HIGH = {"type": "binary", "from": "alt", "where": {"above": 8}}


def sequential(**changes):
    return two_arms({"y": ALT}, rule=efficacy(endpoint="y", **changes))


DESIGNS = pytest.mark.parametrize("design", [sequential, enriching, normal])


def looked_at_twelve(design, **changes):
    """Look 1 is taken on day 10, and finds no difference."""
    protocol = design(looks=[12, 14], **changes)
    protocol["rules"] = {"rule": protocol["rules"]["rule"]}
    endpoint = protocol["rules"]["rule"]["endpoint"]
    protocol["endpoints"][endpoint] = protocol["endpoints"][endpoint] | {"repeated": "latest"}
    fold = Fold(protocol)
    fold.events.day = 10
    for arm in ("drug", "placebo"):
        for value in (3, 4, 5, 4, 5, 6):
            fold.events.outcome(fold.events.enrol(arm=arm, baseline={"age": 70}), endpoint, value)
    assert len(fold.decisions) == 1
    return fold, endpoint


def revisit(fold, endpoint):
    fold.events.day = 60
    return [fold.events.outcome(f"P{number}", endpoint, number % 2) for number in range(1, 7)]


@DESIGNS
@pytest.mark.parametrize("data_cut", ["automatic", "signed"])
def test_later_visits_leave_a_look_alone_and_count_at_the_next(design, data_cut):
    fold, endpoint = looked_at_twelve(design, data_cut=data_cut)
    revisit(fold, endpoint)
    assert len(fold.decisions) == 1
    for arm, value in (("drug", 0), ("placebo", 5)):
        fold.events.outcome(fold.events.enrol(arm=arm, baseline={"age": 70}), endpoint, value)
    assert [(it.look, it.supersedes) for it in fold.decisions] == [(1, None), (2, None)]
    assert fold.decisions[-1].verdict == "benefit"


@DESIGNS
def test_a_correction_reaches_a_look_only_through_the_visit_that_it_used(design):
    plain, endpoint = looked_at_twelve(design)
    plain.events.correct(plain.events[1], value=6)
    fold, _ = looked_at_twelve(design)
    fold.events.correct(revisit(fold, endpoint)[0], value=2)
    assert len(fold.decisions) == 1
    fold.events.correct(fold.events[1], value=6)
    first, again = fold.decisions
    assert again.values == plain.decisions[-1].values != first.values
    assert again.reason.startswith("On corrected data")


@DESIGNS
def test_a_late_report_of_a_visit_before_the_look_is_not_called_a_correction(design):
    fold, endpoint = looked_at_twelve(design)
    fold.events.outcome("P1", endpoint, 6)
    assert fold.decisions[-1].reason.startswith("With a further report: ")
    assert "corrected" not in fold.decisions[-1].reason


def watched(*reports, rule=LIVER, **declared):
    fold = Fold(two_arms({"alt": ALT | declared, "high": HIGH}, rule=rule))
    fold.events.day = 5
    participant = fold.events.enrol(arm="drug", baseline={"age": 70})
    for on, value in reports:
        fold.events.outcome(participant, "alt", value, on=5 + on)
    return fold


@pytest.mark.parametrize("reports", list(permutations([(7, 12), (28, 1)])))
@pytest.mark.parametrize(
    "declared", [{"repeated": "latest"}, {"repeated": "worst", "better": "higher"}, {"repeated": "first"}]
)
@pytest.mark.parametrize("timing", [{}, {"window": "28d"}])
def test_a_case_stays_a_case_until_it_is_corrected(reports, declared, timing):
    fold = watched(*reports, **declared, **timing)
    assert [it.verdict for it in fold.decisions] == ["triggered"]
    fold.events.correct(fold.events.find("P1", value=12), value=1.2)
    assert [it.verdict for it in fold.decisions] == ["triggered", "continue"]


def test_a_safety_look_keeps_a_harm_from_which_the_participant_recovers():
    rule = safety(endpoint="high", looks=[1], cutoff=0.8, control=None, margin=None)
    fold = watched((7, 12), (14, 1), rule=rule, repeated="latest")
    assert [it.verdict for it in fold.looks] == ["harm"]


@pytest.mark.parametrize("repeated", ["worst", "latest", "first"])
def test_a_report_after_the_window_is_left_out_and_queried(repeated):
    fold = watched((28, 0.8), (29, 12), repeated=repeated, window="28d")
    assert (fold.trial.records()[0].value("alt"), fold.status.queries) == (0.8, {"outside_window": 1})


@pytest.mark.parametrize("repeated", ["worst", "latest"])
def test_triggers_still_see_a_report_after_the_window(repeated):
    late = (28, 0.8), (29, 12)
    assert watched(*late, repeated=repeated, window="28d").status.enrolment == "hold"
    gap = {"kind": "rate_gap", "endpoint": "high", "higher": "drug", "lower": "placebo", "gap": 0.5, "min_per_arm": 1}
    fold = watched(*late, rule=gap | {"notify": ["dsmb"]}, repeated=repeated, window="28d")
    fold.events.outcome(fold.events.enrol(arm="placebo"), "alt", 1, on=33)
    assert [it.verdict for it in fold.decisions] == ["triggered"]


@pytest.mark.parametrize("repeated", ["worst", "latest", "first"])
def test_a_value_from_before_the_enrolment_fires_nothing(repeated):
    fold = watched((-3, 12), (7, 1), repeated=repeated)
    assert (fold.decisions, fold.status.queries) == ([], {"outside_window": 1})


@pytest.mark.parametrize("kind", ["binary", "time_to_event"])
@pytest.mark.parametrize("died_on", [27, 30])
def test_a_death_reopens_a_closed_case_even_after_its_window(kind, died_on):
    declared = {"repeated": "first"} if kind == "binary" else {}
    fold = Fold(two_arms({"death": {"type": kind, "window": "28d"} | declared}, rule=efficacy([50])))
    participant = fold.events.enrol(arm="drug", baseline={"age": 70})
    sepsis = fold.events.add(
        "adverse_event", participant, 20, term="sepsis", serious=True, criteria=["hospitalisation"]
    )
    fold.act("safety_monitor", "close_report", participant=participant, event=sepsis["id"])
    fold.events.outcome(participant, "death", False, on=died_on - 2)
    assert len(fold.notices("serious_adverse_event")) == 1
    fold.events.outcome(participant, "death", True, on=died_on)
    assert len(fold.notices("serious_adverse_event")) == 2
