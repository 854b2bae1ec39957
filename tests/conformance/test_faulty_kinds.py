"""Each check bites: a sound toy kind passes them all, and each planted fault fails the one that is meant for it."""

import random
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from support.plugins import installed
from support.trials import Events, two_arms
from trialwatch.plots import Plot
from trialwatch.rules import Judgement, Late, Monitor, MonitorSettings, RuleKind, Table, Term, Verdict
from trialwatch.simulation.comparative.participants import NEVER
from trialwatch.simulation.comparative.rules.counting import reached_at
from trialwatch.simulation.comparative.rules.trigger import FastTrigger, firing
from trialwatch.testing import CheckFailed, conformance_checks


class Settings(MonitorSettings):
    fixed = ("endpoint", "population")

    endpoint: str
    at_least: int


class Sound(Monitor):
    def observe(self, participant):
        return participant.value(self.settings.endpoint)

    def cases_in(self, data):
        return sum(arm[True] for arm in data.values())

    def more_values(self):
        return {}

    def decide(self, data):
        cases, n = self.cases_in(data), sum(arm.total() for arm in data.values())
        verdict = "triggered" if cases >= self.settings.at_least else "continue"
        values = {"cases": cases, "on_drug": data["drug"][True]} | self.more_values()
        return Judgement(verdict, n, values, f"{cases} of {n} are cases.")


VERDICTS = {"continue": Verdict("Continue"), "triggered": Verdict("Triggered", "bad", stops=True)}
SOUND = RuleKind(name="toy", title="Toy", version="1", settings=Settings, design=Sound, verdicts=VERDICTS)


def protocol(**changes):
    rule = {"kind": "toy", "endpoint": "bleed", "at_least": 3, "notify": ["dsmb"], "action": "hold"}
    return two_arms(rule=rule | changes) | {"max_participants": 14}


def run_check(kind, name, content=None, **options):
    (check,) = (it for it in conformance_checks(content or protocol(), **options) if it.__name__ == name)
    with installed(kind):
        check()


class Random(Sound):
    def more_values(self):
        return {"posterior": random.random()}


class CountsItsCalls(Sound):
    calls = 0

    def more_values(self):
        self.calls += 1
        return {"calls": self.calls}


class NeverForgets(Sound):
    most = 0

    def more_values(self):
        return {"most": self.most}

    def cases_in(self, data):
        self.most = max(self.most, sum(arm[False] for arm in data.values()))
        return super().cases_in(data)


class ReadsTheLatestSettings(Sound):
    def more_values(self):
        return {"at_least": self.protocol.rules["rule"].at_least}


class NumberedKeys(Sound):
    def more_values(self):
        return {"by_level": {1: 0.5}}


class Silent(Sound):
    def decide(self, data):
        return replace(super().decide(data), reason="")


class DividesByZero(Sound):
    def more_values(self):
        return {"rate": 1 / 0}


class OneCaseLate(FastTrigger):
    def run(self, people, leader):
        cases = np.where(people.value("bleed"), people.known_at("bleed"), NEVER)
        at = reached_at(cases, [self.settings.at_least + 1])
        return firing(at, np.full(at.shape, self.settings.at_least))


class NothingFixed(Settings):
    fixed = ()


class ChecksNothing(Settings):
    def check(self, protocol):
        return iter(())


class HiddenFromInspectors(Settings):
    audience = frozenset({"dsmb", "statistician"})


FAULTS = [
    ("determinism", {"design": Random}, r"run again from its log, decision rule-1: values.posterior was .*unseeded"),
    ("restart", {"design": CountsItsCalls}, r"saved and restored.*values.calls was .*keep nothing on `self`"),
    ("batching", {"design": CountsItsCalls}, r"came in batches.*values.calls was"),
    ("corrections", {"design": NeverForgets}, r"corrected after look 1 of rule rule, values.most was"),
    ("amendments", {"settings": NothingFixed}, r"amendment of `endpoint`.*add it to `fixed`"),
    ("amendments", {"design": ReadsTheLatestSettings}, r"`at_least` was amended.*Read them from `self.settings`"),
    ("blinding", {"settings": ChecksNothing}, r"may notify data_manager.*super\(\).check"),
    ("blinding", {"settings": HiddenFromInspectors}, r"leaves out inspector"),
    ("verdicts", {"verdicts": {"continue": VERDICTS["continue"]}}, r"does not declare the verdict 'triggered'"),
    ("verdicts", {"design": Silent}, r"with no reason"),
    ("valid_json", {"design": NumberedKeys}, r"values\['by_level'\] has the key 1"),
    ("display", {"evidence": lambda *_: [Table("Cases", ["Arm", "Cases"], [["drug", 1, 2]])]}, r"not match the header"),
    ("display", {"plot": lambda *_: None}, r"has no plot"),
    (
        "simulation",
        {"fast_path": Late(f"{__name__}:OneCaseLate")},
        r"fast path is wrong.*the fast path has .*, and the live engine",
    ),
]


@pytest.mark.slow
def test_a_sound_kind_passes_every_check():
    with installed(SOUND):
        for check in conformance_checks(protocol(), seeds=[0]):
            check()


@pytest.mark.parametrize(
    ("name", "fault", "words"),
    [pytest.param(*it, id=it[0], marks=[pytest.mark.slow] * (it[0] in ("display", "simulation"))) for it in FAULTS],
)
def test_a_planted_fault_is_found_and_explained(name, fault, words):
    with pytest.raises(CheckFailed, match=f"(?s){words}"):
        run_check(replace(SOUND, **fault), name)


def test_every_check_has_a_planted_fault():
    assert {name for name, *_ in FAULTS} == {check.__name__ for check in conformance_checks(protocol())}


def test_a_design_that_raises_fails_with_its_own_traceback():
    with pytest.raises(CheckFailed, match="failed with ZeroDivisionError") as failure:
        run_check(replace(SOUND, design=DividesByZero), "restart")
    assert isinstance(failure.value.__cause__, ZeroDivisionError)


class NoTables(Sound):
    def tables(self):
        return 1 / 0


@pytest.mark.parametrize(
    ("fault", "part"),
    [
        ({"terms": {"cases": Term("Cases", lambda _: 1 / 0)}}, "term cases"),
        ({"evidence": lambda *_: 1 / 0}, "evidence"),
        ({"warnings": lambda *_: 1 / 0}, "warnings"),
        ({"design": NoTables}, "decision tables"),
        ({"plot": lambda *_: 1 / 0}, "plot"),
        ({"plot": lambda *_: Plot("Cases", "", lambda _: 1 / 0)}, "plot"),
    ],
)
def test_a_part_that_raises_fails_the_display_by_name(fault, part):
    with pytest.raises(CheckFailed, match=f"The {part} of the kind toy failed") as failure:
        run_check(replace(SOUND, **fault), "display", seeds=[0])
    assert isinstance(failure.value.__cause__, ZeroDivisionError)


@pytest.mark.slow
def test_no_check_passes_on_a_rule_that_never_decides():
    with installed(SOUND):
        for check in conformance_checks(protocol(at_least=15), events=[]):
            with pytest.raises(CheckFailed, match=r"Nothing was checked.*`scenarios` or `events`"):
                check()


@pytest.mark.slow
def test_the_authors_events_reach_a_rule_that_made_up_participants_would_not():
    events = Events()
    events.group("drug", "bleed", 14, 14)
    with pytest.raises(CheckFailed, match="never took a look or fired"):
        run_check(SOUND, "verdicts", protocol(at_least=14), participants=3)
    run_check(SOUND, "verdicts", protocol(at_least=10), events=events)


def test_a_fast_path_that_no_scenario_would_use_is_not_passed_over():
    scenario = {"name": "leaving", "accrual": {"participants": 1, "per": "1d"}, "outcomes": {"bleed": {"rate": 0.5}}}
    scenario["withdrawals"] = {"rate": 0.1, "within": "10d"}
    with pytest.raises(CheckFailed, match=r"the fast path is never used, because .*withdrawal"):
        run_check(
            replace(SOUND, fast_path=Late(f"{__name__}:OneCaseLate")), "simulation", scenarios={"scenarios": [scenario]}
        )


def test_a_misspelt_rule_is_not_passed_over():
    with pytest.raises(CheckFailed, match="rules: 'ruel'"):
        run_check(SOUND, "restart", rules=["ruel"])


@pytest.mark.slow
def test_it_needs_no_pytest():
    code = "import sys, trialwatch.testing; assert 'pytest' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
