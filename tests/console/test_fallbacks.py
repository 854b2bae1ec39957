"""A kind with only settings, a design and verdicts is still shown, reported and checked."""

import json
from contextlib import closing
from dataclasses import replace
from typing import Literal

import pytest

from support.api import TrialApi
from support.dose_designs import CRM, THREE, crm, three_plus_three
from support.effects import WATCH, three_arms
from support.effects import closing as closing_an_arm
from support.harness import Harness
from support.plugins import installed
from support.reports import Html, cut, fetch
from support.trials import Events, efficacy, two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.plots import Plot, rule_plot
from trialwatch.plots.history import occasion
from trialwatch.protocol.problems import Problem
from trialwatch.protocol_checks import load_cases, run_cases, warnings_about
from trialwatch.protocol_checks.mock_trial import MockTrial, Person, Report
from trialwatch.qualification.cases import run_subject
from trialwatch.qualification.rules import kinds_without_cases, rule_subjects
from trialwatch.reports.evidence import evidence_of
from trialwatch.rules import (
    ArmSettings,
    Judgement,
    LookDesign,
    Monitor,
    MonitorSettings,
    ReferenceCase,
    RuleKind,
    Table,
    Term,
    Verdict,
)
from trialwatch.rules.look_settings import EfficacySettings

on_sqlite = pytest.mark.parametrize("database_url", [None])


class Settings(MonitorSettings):
    kind: Literal["toy"]
    endpoint: str
    most: int


class TooMany(Monitor):
    def observe(self, participant):
        return participant.value(self.settings.endpoint)

    def decide(self, data):
        arms = {arm: {"cases": it[True], "assessed": it.total()} for arm, it in data.items()}
        cases, n = (sum(it[key] for it in arms.values()) for key in ("cases", "assessed"))
        verdict = "too_many" if cases > self.settings.most else "continue"
        values = {"all_cases": cases, "by_chance": {"low": 0.123456}}
        return Judgement(verdict, n, values, f"{cases} cases.", arms, {"most_allowed": self.settings.most})


VERDICTS = {"continue": Verdict("Continue"), "too_many": Verdict("Excess of cases", "bad", stops=True)}
TOY = RuleKind(name="toy", title="Toy watch", version="7", settings=Settings, design=TooMany, verdicts=VERDICTS)
RULE = {"kind": "toy", "endpoint": "bleed", "most": 2, "notify": ["dsmb"], "action": "hold"}


class TwoStageSettings(ArmSettings):
    kind: Literal["two_stage"]
    looks: list[int]


class TwoStage(LookDesign):
    """It logs no values at all."""

    def decide(self, data, look):
        (arm,) = data.values()
        return Judgement("continue" if arm[True] else "too_few", arm.total(), {}, f"{arm[True]} responded.")


TWO_STAGE = replace(
    TOY,
    name="two_stage",
    settings=TwoStageSettings,
    design=TwoStage,
    verdicts={"continue": Verdict("Continue"), "too_few": Verdict("Too few responses", "warn", stops=True)},
)
STAGES = {"kind": "two_stage", "endpoint": "well", "treated": "drug", "looks": [3, 6], "notify": ["dsmb"]}


def fired(harness):
    trial, events = harness.trial(two_arms(watch=RULE)), Events()
    events.group("placebo", "bleed", 0, 4)
    events.group("drug", "bleed", 3, 3)
    dsmb = harness.console(trial, "dsmb")
    trial.post(events)
    return trial, dsmb, next(link for link in dsmb.get("alerts").links if "/alerts/" in link)


@pytest.mark.slow
@on_sqlite
def test_its_alert_overview_committee_page_and_report_show_all_that_it_logged(harness):
    with installed(TOY):
        trial, dsmb, alert = fired(harness)
        page, report = dsmb.get(alert), Html(fetch(trial, cut(trial)[1]))
        for said in (
            "Toy watch",
            "Group Assessed Cases drug 3 3 placebo 4 0",
            "All cases 3",
            "low 0.123",
            "Most allowed 2",
        ):
            assert said in page.text
            assert said in report.text
        assert "Rule watch: excess of cases" in page.text
        assert "toy version 7" in page.text
        assert "All cases" in dsmb.get(next(link for link in page.links if link.endswith("plot.svg"))).text
        assert "All cases is 3 at trigger 1" in dsmb.get("overview").reply.text
        assert "watch holds enrolment" in dsmb.get("committee").text


@pytest.mark.slow
@on_sqlite
def test_values_that_its_terms_leave_out_are_still_shown(harness):
    with installed(replace(TOY, terms={"all_cases": Term("Bleeds so far", against="most_allowed")})):
        _, dsmb, alert = fired(harness)
        page = dsmb.get(alert)
        assert "Bleeds so far 3 Other logged values By chance: low 0.123 Most allowed 2" in page.text
        assert "Threshold" in dsmb.get(next(link for link in page.links if link.endswith("plot.svg"))).text


def test_it_runs_in_protocol_cases_and_gets_its_familys_warnings_and_its_own():
    cases = {"three": {"given": {"drug": "3/3"}, "expect": {"verdict": "too_many", "all_cases": 3, "holds": True}}}
    cases["two"] = {"given": {"drug": "2/3"}, "expect": "too_many"}
    with installed(replace(TOY, warnings=lambda settings, protocol: [Problem(("most",), "is low")])):
        protocol = load_protocol(two_arms(watch=RULE))
        assert [it.passed for it in run_cases(load_cases(json.dumps(cases), protocol), protocol)] == [True, False]
        assert [it.path for it in warnings_about(protocol)] == [("rules", "watch", "most")]
        nobody = two_arms(watch=RULE | {"population": "old"}) | {
            "populations": {"old": {"age": {"above": 80, "below": 70}}}
        }
        assert [it.path for it in warnings_about(load_protocol(nobody))] == [("rules", "watch", "population")]


def test_qualification_runs_its_reference_cases_or_says_that_it_has_none():
    with installed(TOY):
        assert "toy" in kinds_without_cases()
    wrong = ReferenceCase("Two and two", "Arithmetic", {"sum": 4}, lambda: {"sum": 5})
    with installed(replace(TOY, reference_cases=lambda: [wrong])):
        assert "toy" not in kinds_without_cases()
        assert [it.passed for it in run_subject("toy", rule_subjects()["Rules: toy"])] == [False]


@pytest.mark.slow
def test_an_alert_can_be_read_and_acknowledged_once_its_kind_is_gone(tmp_path):
    with installed(TOY), closing(Harness(tmp_path)) as harness:
        trial, _, alert = fired(harness)
    with closing(Harness(tmp_path)) as harness:
        dsmb = harness.console(TrialApi.existing(harness, trial.id, trial.tokens), "dsmb", "second")
        assert "drug 3 3 placebo 4 0" in dsmb.get(alert).text
        assert "Rule watch: too many" in dsmb.get(alert).text


@pytest.mark.slow
@on_sqlite
def test_a_dose_design_gets_the_table_and_the_plot_of_its_family(harness):
    with installed(THREE):
        trial, events = harness.trial(three_plus_three()), Events()
        for dose, toxic in ((1, False),) * 3 + ((2, True),) * 3:
            events.outcome(events.enrol(dose=dose), "dlt", toxic)
        trial.post(events)
        dsmb = harness.console(trial, "dsmb")
        page = dsmb.get(f"overview/decisions/{trial.items('decisions')[-1]['id']}")
        assert "Dose With dlt Status level 1 0 of 3 Advised level 2 2 of 2 Too toxic" in page.text
        assert "Doses 2, 3, 4 are eliminated for toxicity." in page.text
        assert "Dose eliminated" in dsmb.get(next(link for link in page.links if link.endswith("plot.svg"))).text


def test_a_dose_design_is_warned_of_doses_that_its_guards_put_out_of_reach():
    with installed(CRM):
        (warning,) = warnings_about(load_protocol(crm(max_participants=6)))
        assert "doses 3 to 4 can never be reached" in warning.message


@pytest.mark.slow
@on_sqlite
def test_a_decisions_effects_are_shown_with_it(harness):
    with installed(WATCH):
        trial, events = harness.trial(three_arms("elsewhere", it=closing_an_arm()) | {"clock": "occurred"}), Events()
        events.group("placebo", "bleed", 1, 1)
        trial.post(events)
        dsmb = harness.console(trial, "dsmb")
        for path in ("overview", "overview/rules/it", "overview/decisions/it-1", "trail/decision?id=it-1"):
            assert "Arm high is closed." in dsmb.get(path).text
        assert "Arm high is closed." in Html(fetch(trial, cut(trial)[1])).text


@pytest.mark.slow
@on_sqlite
def test_a_design_with_looks_and_no_values_has_its_progress_and_a_plot_of_its_verdicts(harness):
    with installed(TWO_STAGE):
        trial, events = harness.trial(two_arms(it=STAGES)), Events()
        events.group("drug", "well", 0, 4)
        trial.post(events)
        dsmb = harness.console(trial, "dsmb")
        said = "the final analysis is at 6 participants with a known outcome (well): 4 so far, 2 to go."
        assert said in dsmb.get("overview").text
        assert "Participants counted 3" in dsmb.get("overview/decisions/it-1").text
        assert "Too few responses" in dsmb.get("overview/rules/it/plot.svg").text


def test_a_design_with_looks_runs_in_protocol_cases_and_is_warned_of_looks_beyond_the_trial():
    cases = {
        "none": {"given": {"drug": "0/3"}, "expect": "too_few"},
        "early": {"given": {"drug": "0/2"}, "expect": "no_look"},
    }
    with installed(TWO_STAGE):
        protocol = load_protocol(two_arms(it=STAGES) | {"max_participants": 5})
        assert [it.faults for it in run_cases(load_cases(json.dumps(cases), protocol), protocol)] == [[], []]
        (warning,) = warnings_about(protocol)
        assert "The final analysis is then done with fewer participants than planned" in warning.message


def test_a_test_of_efficacy_that_states_no_alpha_still_counts_towards_multiplicity():
    rules = {"own": STAGES | {"control": "placebo"}, "other": efficacy([20, 40])}
    with installed(replace(TWO_STAGE, settings=EfficacySettings)):
        (warning,) = warnings_about(load_protocol(two_arms(**rules)))
    assert "finds a false benefit can be above that of each" in warning.message


@pytest.mark.parametrize(("participants", "last"), [(4, "final analysis"), (3, "interim analysis 1")])
def test_an_analysis_is_called_final_when_it_is_even_with_fewer_than_planned(participants, last):
    with installed(TWO_STAGE):
        mock = MockTrial(load_protocol(two_arms(it=STAGES) | {"max_participants": 4}))
        for _ in range(participants):
            mock.add(Person("drug", reports=[Report("well", True)]))
        assert occasion(mock.decisions[-1]) == last


def slip(*_):
    raise ValueError("a result, perhaps")


class Slipping(TooMany):
    tables = slip


class ByArm(TooMany):
    def decide(self, data):
        rates = {arm: it[True] / it.total() if it else None for arm, it in data.items()}
        return replace(super().decide(data), values={"rate": rates}, inputs={"drug": {"events": "three", "n": 3}})


def folded():
    mock = MockTrial(load_protocol(two_arms(watch=RULE)))
    for arm, bled in (("placebo", False), *[("drug", True)] * 3):
        mock.add(Person(arm, reports=[Report("bleed", bled)]))
    return mock.decisions[-1], load_protocol(two_arms(watch=RULE))


@pytest.mark.slow
@on_sqlite
@pytest.mark.parametrize("plot", [slip, lambda *_: Plot("Its own", "", slip)], ids=["made", "drawn"])
def test_slips_in_its_display_give_way_to_the_general_form_and_say_so(harness, caplog, plot):
    terms = {"all_cases": Term("Bleeds", slip, tabulated=True)}
    with installed(replace(TOY, design=Slipping, terms=terms, evidence=slip, plot=plot, warnings=slip)):
        trial, dsmb, alert = fired(harness)
        closed = cut(trial)[1]
        page, report = dsmb.get(alert), Html(fetch(trial, closed))
        for said in ("drug 3 3 placebo 4 0", "Bleeds 3", "The evidence of the kind", "The term all_cases of the kind"):
            assert said in page.text
            assert said in report.text
        picture = dsmb.get(next(link for link in page.links if link.endswith("plot.svg"))).text
        assert "The plot of the kind of rule toy failed (ValueError)" in picture
        assert "Participants counted" in picture
        assert "The decision tables of the kind of rule toy failed" in report.text
        assert "endpoint bleed most 2" in report.text
        assert "The warnings of the kind" in warnings_about(load_protocol(two_arms(watch=RULE)))[0].message
        assert "a result, perhaps" not in page.text + report.text + picture + caplog.text


@pytest.mark.parametrize("evidence", [lambda *_: ["a table"], lambda *_: [Table("Cases", ["Arm"], [[1, 2]])]])
def test_evidence_that_is_not_a_table_gives_way_too(evidence):
    with installed(replace(TOY, evidence=evidence)):
        found = evidence_of(*folded())
    assert ([it.title for it in found.tables], len(found.slips)) == (["The counts"], 1)


def test_a_term_must_be_a_term():
    with pytest.raises(TypeError, match="the term all_cases of the kind toy should be a Term"):
        replace(TOY, terms={"all_cases": "Bleeds"})


@pytest.mark.parametrize(
    ("term", "text"),
    [
        (Term("Rate", "{:.0%}".format), "drug: 100%; placebo: 0%"),
        (Term("Rate", against="most_allowed"), "drug: 1.000; placebo: 0.000"),
        (Term("Rate", lambda it: f"{it['drug']} on drug"), "1.0 on drug"),
    ],
)
def test_a_value_by_arm_is_written_a_figure_at_a_time(term, text):
    with installed(replace(TOY, design=ByArm, terms={"rate": term})):
        found = evidence_of(*folded())
    assert found.results == [("Rate", text)]
    assert found.tables[0].rows[-1] == ["drug", "events: three; n: 3"]


def test_a_value_by_arm_is_plotted_with_a_line_for_each_arm():
    with installed(replace(TOY, design=ByArm)):
        decision, protocol = folded()
        plot = rule_plot(protocol, "watch", [decision], None)
        assert plot.description == "Rate on drug is 1 at trigger 1. Rate on placebo is 0 at trigger 1."
        assert b">placebo<" in plot.svg()


@pytest.mark.slow
@on_sqlite
def test_its_report_gives_its_settings_what_stops_it_and_alerts_that_were_superseded(harness):
    with installed(TWO_STAGE):
        trial, events = harness.trial(two_arms(it=STAGES | {"action": "hold"})), Events()
        outcomes = events.group("drug", "well", 0, 3)
        trial.post(events)
        trial.post([events.correct(outcomes[0], value=True)])
        report = Html(fetch(trial, cut(trial)[1])).text
        assert "Interim analysis 1 (superseded), Interim analysis 1" in report
        assert "met when the verdict is \u201cToo few responses\u201d. Enrolment is then held" in report
        assert "looks [3, 6]" in report
        assert "follow_up_wait 14d" in report
        assert "looks [3, 6]" in harness.console(trial, "dsmb").get("protocol").text
