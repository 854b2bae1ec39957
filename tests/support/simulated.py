"""Small studies, and a toy two-stage design that has no fast path."""

from itertools import pairwise

import pytest

from support.trials import dose_finding, two_arms
from trialwatch import rules
from trialwatch.conduct.loading import load_protocol
from trialwatch.simulation.study import simulate

DAILY = {"accrual": {"participants": 1, "per": "1d", "arrivals": "even"}}


def played(protocol, scenario, trials=1, **options):
    scenarios = {"scenarios": [{"name": "only"} | scenario]}
    return simulate(load_protocol(protocol), scenarios, trials=trials, seed=1, **options).scenarios[0]


def assert_near(estimate, expected):
    """Within four Monte Carlo errors."""
    assert estimate.value == pytest.approx(expected, abs=4 * estimate.error)


def count(endpoint, at_least, **more):
    when = [{"endpoint": endpoint, "where": {"one_of": [True]}}]
    return {"kind": "count", "when": when, "at_least": at_least, "notify": ["dsmb"]} | more


class TwoStageSettings(rules.LookSettings):
    looks: rules.Sizes
    futile_at_most: list[int]
    needed: int = 0
    pauses: bool = False


class TwoStage(rules.LookDesign):
    def decide(self, data, look):
        settings, (arm,) = self.settings, data.values()
        if arm[True] <= settings.futile_at_most[look.final] + settings.needed * look.final:
            verdict = "no_difference" if look.final else "futility"
        else:
            verdict = "benefit" if look.final else "continue"
        effects = (rules.Hold(),) if settings.pauses and verdict == "continue" else ()
        return rules.Judgement(verdict, arm.total(), {}, f"{arm[True]} responded.", effects=effects)


TWO_STAGE = rules.RuleKind(
    name="two_stage",
    title="Two stages",
    version="1",
    settings=TwoStageSettings,
    design=TwoStage,
    verdicts={
        "continue": rules.Verdict("Continue"),
        "futility": rules.Verdict("Futility", stops=True),
        "benefit": rules.Verdict("Benefit"),
        "no_difference": rules.Verdict("No difference"),
    },
    tunables=lambda rule: {"needed": rules.Tunable([rules.Ladder.of("needed", rule.needed, range(5))], "benefit")},
)


def two_stage(**changes):
    rule = {"kind": "two_stage", "endpoint": "well", "looks": [3, 6], "futile_at_most": [0, 2], "notify": ["dsmb"]}
    endpoints = {"well": {"type": "binary", "better": "higher"}}
    return {
        "id": "trial",
        "title": "One arm",
        "arms": ["drug"],
        "endpoints": endpoints,
        "rules": {"own": rule | changes},
    }


class TwiceRunningSettings(rules.MonitorSettings):
    lab: rules.Name


class TwiceRunning(rules.Monitor):
    """Fires when someone is above 120 at two visits running."""

    def observe(self, participant):
        return any(min(a.value, b.value) > 120 for a, b in pairwise(participant.measurements(self.settings.lab)))

    def decide(self, data):
        cases = sum(it[True] for it in data.values())
        return rules.Judgement("unsafe" if cases else "continue", data.enrolled, {}, f"{cases} cases.")


TWICE_RUNNING = rules.RuleKind(
    name="twice_running",
    title="High twice running",
    version="1",
    settings=TwiceRunningSettings,
    design=TwiceRunning,
    verdicts={"continue": rules.Verdict("Continue"), "unsafe": rules.Verdict("Unsafe", stops=True)},
)


def with_alt(family, size=9):
    protocol = dose_finding(2, max_participants=size) if family == "doses" else two_arms() | {"max_participants": size}
    protocol["endpoints"]["alt"] = {"type": "number", "better": "lower", "repeated": "worst", "window": "28d"}
    protocol["rules"]["liver"] = {"kind": "twice_running", "lab": "alt", "notify": ["dsmb"]}
    return protocol
