"""Dose designs that trialwatch does not have, put together from the public parts."""

from dataclasses import replace

import pytest
from matplotlib.figure import Figure

from support.dose_analyses import result_of, rows_of, said
from support.dose_designs import CRM, THREE, ThreePlusThree, TiteCrm, crm, three_plus_three
from support.doses import enrol_next, played
from support.fold import Fold
from support.plugins import installed
from support.trials import Events
from trialwatch.conduct.enrolment import Refused
from trialwatch.conduct.loading import load_protocol
from trialwatch.plots.doses import dose_plot
from trialwatch.plots.history import RuleHistory
from trialwatch.protocol.problems import InvalidInput
from trialwatch.protocol_checks.pathways import dose_pathways
from trialwatch.rules import (
    DoseChoice,
    DoseData,
    DoseParticipant,
    DoseSelection,
    EliminateDoses,
    EnoughAtDose,
    ExpansionPlan,
    Guard,
    Hold,
    NoSkipping,
    RecommendDose,
    TooToxic,
    WholeCohort,
)


@pytest.fixture(autouse=True)
def _toys():
    with installed(THREE, CRM):
        yield


def toxicities(dose, *outcomes):
    return [DoseParticipant(dose, bool(it)) for it in outcomes]


@pytest.mark.parametrize(
    ("participants", "effects"),
    [
        (toxicities(1, 0, 0, 0), (RecommendDose(2),)),
        (toxicities(1, 0, 0), (RecommendDose(1, top_up=1),)),
        (toxicities(1, 0, 0, 0) + toxicities(2, 1, 1, 0), (EliminateDoses((2, 3, 4)), RecommendDose(1))),
        (toxicities(1, 1, 1, 0), (EliminateDoses((1, 2, 3, 4)), Hold())),
    ],
)
def test_a_design_decides_with_no_trial(participants, effects):
    protocol = load_protocol(three_plus_three())
    data = DoseData(participants=participants, levels=range(1, 5), current=participants[-1].dose, cohort_size=3)
    assert ThreePlusThree(protocol.rules["dose"], protocol).decide(data).effects == effects


@pytest.mark.parametrize(
    ("history", "verdict", "next_dose", "mtd", "enrolment"),
    [
        ("1NNN", "escalate", 2, None, "open"),
        ("1NNN 2NTN", "stay", 2, None, "open"),
        ("1NNN 2NTN 2NNN", "escalate", 3, None, "open"),
        ("1NNN 2NTN 2NNT", "deescalate", 1, None, "open"),
        ("1NNN 2NTT 1NTN", "complete", None, 1, "closed"),
        ("1NTN 1NNN 2NTT", "complete", None, 1, "closed"),
        ("1NNN 2NNN 3NNN 4NNN", "stay", 4, None, "open"),
        ("1NNN 2NNN 3NNN 4NNN 4NNN", "complete", None, 4, "closed"),
        ("1NTT", "stop", None, None, "hold"),
    ],
)
def test_three_plus_three_follows_its_table(history, verdict, next_dose, mtd, enrolment):
    fold = played(three_plus_three(), history)
    look = fold.looks[-1]
    assert (look.verdict, look.values["next_dose"], look.values.get("mtd")) == (verdict, next_dose, mtd)
    assert (fold.status.enrolment, fold.findings("failure")) == (enrolment, [])


def test_its_guard_eliminates_a_dose_in_mid_cohort():
    fold = played(three_plus_three(), "1NNN 2TT")
    assert "no dlt, it would have 2 of 3." in fold.warnings[0].reason
    assert fold.dose_for("next") == 1


def test_a_correction_that_undoes_an_early_completion_reopens_enrolment():
    fold = played(three_plus_three(), "1NTN 1NNN 2NTT")
    with pytest.raises(Refused):
        fold.dose_for("next")
    fold.events.correct(fold.events.find("P9", endpoint="dlt"), value=False)
    assert (fold.looks[-1].verdict, fold.status.enrolment, fold.dose_for("next")) == ("stay", "open", 2)


def test_any_design_may_titrate():
    fold = played(three_plus_three(titration={"ends_at_grade": 2}), "1N 2N 3T")
    assert [(it.values["next_dose"], it.values["titration_size"]) for it in fold.looks] == [(2, 1), (3, 1), (3, 2)]


def test_any_design_may_expand_at_its_mtd():
    fold = played(three_plus_three(expansion={"after": 24, "max_participants": 4, "look_every": 2}), "1NNN 2NTT 1NNN")
    assert (fold.looks[-1].verdict, fold.looks[-1].values["open_doses"]) == ("expand", [1])
    for _ in range(4):
        fold.events.assess(enrol_next(fold)[0], "N")
    assert [(it.verdict, it.values.get("mtd")) for it in fold.looks[-2:]] == [("continue", None), ("complete", 1)]


def test_expansion_stops_when_its_dose_is_eliminated():
    fold = played(three_plus_three(expansion={"after": 24, "look_every": 5}), "1NNN 2NTT 1NNT 1T")
    assert (fold.looks[-1].verdict, fold.status.enrolment) == ("stop", "hold")


def test_a_design_with_no_such_guard_eliminates_nothing():
    fold = played(crm(), "1TTT")
    assert (fold.warnings, fold.looks[-1].values["admissible"], fold.dose_for("next")) == ([], [1, 2, 3, 4], 1)


def test_no_dose_is_skipped():
    look = played(crm(window=None), "1NNN").looks[-1]
    assert (look.values["model_dose"], look.values["next_dose"]) == (4, 2)


def test_late_outcomes_count_by_follow_up_and_selection_waits_for_them():
    fold = played(crm(enough=3), "")
    first = [enrol_next(fold)[0] for _ in range(3)]
    fold.wait_until(14)
    assert [it.toxicity_follow_up for it in fold.trial.rules["dose"].data().participants] == [0.5] * 3
    second, doses = zip(*(enrol_next(fold) for _ in range(3)), strict=True)
    assert doses == (2, 2, 2)
    fold.events.day = 28
    for participant in first:
        fold.events.assess(participant, "N")
    with pytest.raises(Refused):
        fold.dose_for("next")
    assert (fold.looks[-1].verdict, fold.status.enrolment) == ("continue", "closed")
    fold.events.day = 42
    for participant in second:
        fold.events.assess(participant, "N")
    assert (fold.looks[-1].verdict, fold.looks[-1].values["mtd"], fold.status.enrolment) == ("complete", 2, "closed")


def test_enough_at_a_dose_may_apply_only_when_staying():
    data = DoseData(participants=toxicities(1, *[0] * 6) + toxicities(2, 1, 1), levels=range(1, 3), current=2)
    assert EnoughAtDose(6).completes(data, 1)
    assert not EnoughAtDose(6, only_if_staying=True).completes(data, 1)


def three_plus_three_but(**parts):
    return installed(replace(THREE, design=type("Variant", (ThreePlusThree,), parts)))


class OnlyDoseTwo(Guard):
    def eliminate(self, data):
        yield EliminateDoses((2,))


class NoHigherThanTwo(Guard):
    def limit(self, dose, data):
        return DoseChoice.because(2, "any more may be an overdose") if dose > 2 else None


@pytest.mark.parametrize(
    ("parts", "changes", "history", "fault"),
    [
        ({"select": lambda *_: DoseSelection(2)}, {}, "1NTN 1NNN 2NTT", "selects dose 2, which is too toxic"),
        (
            {"select": lambda *_: DoseSelection(4)},
            {"expansion": {"after": 3, "look_every": 3}},
            "1NNN",
            "no cohort has",
        ),
        ({"guards": [OnlyDoseTwo()]}, {}, "1NNN", "leaves a higher dose open"),
        ({"choose": lambda *_: DoseChoice(1, "Again.", cohort_size=0)}, {}, "1NNN", "a cohort of nobody"),
    ],
)
def test_a_design_that_contradicts_itself_is_in_error(parts, changes, history, fault):
    with three_plus_three_but(**parts):
        fold = played(three_plus_three(**changes), history)
        assert fault in fold.findings("failure")[0].message
        with pytest.raises(Refused):
            fold.dose_for("next")


def test_guards_limit_titration_too():
    with three_plus_three_but(guards=[WholeCohort(), NoHigherThanTwo()]):
        looks = played(three_plus_three(titration={"ends_at_grade": 2}), "1N 2N").looks
    assert [(it.values["next_dose"], it.values["titration_size"]) for it in looks] == [(2, 1), (2, 1)]


def test_a_lower_dose_than_was_chosen_keeps_the_size_of_its_cohort():
    with three_plus_three_but(guards=[NoSkipping()], choose=lambda *_: DoseChoice(9, "Onwards.", cohort_size=1)):
        values = played(three_plus_three(), "1NNN").looks[-1].values
    assert (values["next_dose"], values["titration_size"]) == (2, 1)


def test_every_toxicity_guard_eliminates_in_mid_cohort():
    guards = [TooToxic(lambda toxicities, n: toxicities >= 3), TooToxic(lambda x, n: x / n > 0.5, "{} in {}".format)]
    with three_plus_three_but(guards=guards):
        fold = played(three_plus_three(), "1NNN 2TT")
        assert (fold.warnings[0].reason.endswith("2 in 3."), fold.dose_for("next")) == (True, 1)


def test_late_enrolments_do_not_reopen_a_trial_that_a_stopping_rule_completed():
    fold = played(three_plus_three(), "1NTN 1NNN 2NTT 1N 1N 1NNN")
    assert ({it.verdict for it in fold.looks[2:]}, fold.status.enrolment) == ({"complete"}, "closed")


def test_expansion_awaits_no_efficacy_in_a_rule_that_has_none():
    fold = played(three_plus_three(expansion={"after": 24, "look_every": 5}), "1NNN 2NTT 1NNN 1N")
    assert fold.trial.rules["dose"].awaited == 0


def test_expansion_waits_for_late_outcomes_before_its_dose_is_selected():
    class Expanding(TiteCrm):
        expansion = ExpansionPlan(after=24, look_every=6)

    with installed(replace(CRM, design=Expanding)):
        fold = played(crm(enough=3))
        first = [enrol_next(fold)[0] for _ in range(3)]
        fold.wait_until(14)
        second = [enrol_next(fold)[0] for _ in range(3)]
        fold.events.day = 28
        for participant in first:
            fold.events.assess(participant, "N")
        with pytest.raises(Refused):
            fold.dose_for("next")
        fold.events.day = 42
        for participant in second:
            fold.events.assess(participant, "T")
        assert (fold.looks[-1].verdict, fold.dose_for("next")) == ("expand", 1)


def test_it_has_pathways():
    table = dose_pathways(load_protocol(three_plus_three()), "1NTN 1NNN")
    assert [list(row) for row in table.rows] == [
        ["0", "escalate to dose 3"],
        ["1", "stay at dose 2"],
        ["2-3", "complete: MTD 1; too toxic from dose 2"],
    ]


def test_it_has_a_plot():
    fold = played(three_plus_three(), "1NNN 2NTT")
    history = RuleHistory(fold.protocol, fold.decisions, fold.status.rules["dose"], list(fold.trial.records()), False)
    assert "3 at dose 2, 2 with dlt" in repr(dose_plot(fold.protocol.rules["dose"], history))


@pytest.mark.parametrize(("history", "shaded"), [("1NNN", 0), ("1NNN 2TT", 3), ("1NNN 2NTT", 3)])
def test_the_plot_shades_the_doses_that_are_eliminated_and_not_those_added_since(history, shaded):
    fold, figure = played(three_plus_three(), history), Figure()
    protocol = load_protocol(three_plus_three(doses=4 if shaded else 5))
    seen = RuleHistory(protocol, fold.decisions, None, list(fold.trial.records()), False)
    dose_plot(protocol.rules["dose"], seen).draw(figure)
    assert len(figure.axes[0].patches) == shaded


def test_its_selection_can_be_analysed():
    result = result_of(three_plus_three(), Events().cohorts("1NNN 2NTT 1NTN"), "isotonic_toxicity")
    assert (result.values["mtd"], result.values["final"], result.values["target"]) == (1, True, None)
    assert "The maximum tolerated dose is dose" in said(result)
    assert [row[1:3] for row in rows_of(result)] == [["1 of 6", "16.7%"], ["2 of 3", "eliminated"]]


def test_an_analysis_that_needs_a_utility_is_refused():
    with pytest.raises(InvalidInput, match="needs a utility, which a `toy_three` rule does not have"):
        Fold(three_plus_three() | {"analyses": {"best": {"kind": "dose_utility"}}})
