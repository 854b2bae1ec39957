"""Toy kinds of rule whose effects a test chooses, in a trial with three arms."""

from typing import Literal

from support.fold import Fold
from support.trials import two_arms
from trialwatch import rules
from trialwatch.rules import Judgement, LookDesign, LookSettings, Monitor, MonitorSettings, RuleKind, Verdict

ARMS = ["low", "high", "placebo"]
VERDICTS = {"continue": Verdict("Continue"), "drop": Verdict("Drop")}


def effect(name, *arguments):
    """As a protocol can hold it."""
    return [name, *arguments]


def judge(settings, data):
    """From `at` bleeds on, it gives the verdict and the effects that its settings name."""
    bleeds = sum(arm[True] for arm in data.values())
    steps = [step for step in settings.steps if bleeds >= step["at"]]
    effects = tuple(getattr(rules, name)(*arguments) for name, *arguments in (steps[-1]["effects"] if steps else ()))
    verdict = steps[-1].get("verdict", "continue") if steps else "continue"
    n = sum(arm.total() for arm in data.values())
    return Judgement(verdict, n, {"bleeds": bleeds}, f"{bleeds} bled.", effects=effects)


class WatchSettings(MonitorSettings):
    kind: Literal["watch"]
    steps: list[dict]


class Watch(Monitor):
    def observe(self, participant):
        return participant.value("bleed")

    def decide(self, data):
        return judge(self.settings, data)


WATCH = RuleKind(name="watch", title="Watch", version="1", settings=WatchSettings, design=Watch, verdicts=VERDICTS)


class InterimSettings(LookSettings):
    kind: Literal["interim"]
    looks: list[int]
    steps: list[dict]


class Interim(LookDesign):
    def decide(self, data, look):
        return judge(self.settings, data)


INTERIM = RuleKind(
    name="interim", title="Interim", version="1", settings=InterimSettings, design=Interim, verdicts=VERDICTS
)


def interim(looks, *steps, **more):
    return watch(*steps, kind="interim", endpoint="bleed", looks=looks, **more)


def step(at, *effects, **more):
    return {"at": at, "effects": list(effects)} | more


def watch(*steps, **more):
    return {"kind": "watch", "steps": list(steps), "notify": ["dsmb"]} | more


def closing(arm="high", **more):
    return watch(step(1, effect("CloseArm", arm), verdict="drop"), **more)


def three_arms(allocation=None, arms=ARMS, **rules):
    allocates = {} if allocation == "elsewhere" else {"allocation": allocation or {"method": "simple"}}
    return two_arms(**rules) | {"arms": arms, "practice_seed": "effects"} | allocates


def trial_of(*arguments, **rules):
    return Fold(three_arms(*arguments, **rules))


def bleed(fold, arm="placebo"):
    return fold.events.outcome(fold.events.enrol(arm=arm), "bleed", True)
