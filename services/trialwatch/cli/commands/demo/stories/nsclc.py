"""The simulated lung cancer trial: titration, escalation by cohorts, then randomised expansion."""

from typing import Any

from trialwatch.cli.commands.demo.simulated import Simulation
from trialwatch.cli.commands.demo.stories.nsclc_follow_up import FOLLOW_UP_DAYS, baseline_of, draw_samples, follow_up
from trialwatch.cli.commands.demo.trial import DemoTrial
from trialwatch.cli.output import say

_TOXICITY = [0.02, 0.04, 0.08, 0.15, 0.3, 0.5, 0.6, 0.7]
_RESPONSE = [0.05, 0.1, 0.25, 0.5, 0.45, 0.45, 0.45, 0.45]
_COHORT, _ESCALATION, _INTERIM, _TRIAL = 3, 24, 6, 60
_DLT_DAYS, _CYCLE_DAYS, _RESPONSE_DAYS = 10, 21, 63


def nsclc(demo: DemoTrial) -> None:
    world = Simulation(seed=3)
    say("Doses rise one participant at a time, then by BOIN in cohorts. Committee and sponsor sign each choice.")
    _escalate(demo, world)
    if demo.status("site")["enrolment"] == "open":
        say("Expansion randomises among the doses near the MTD, favouring the one most likely to be best.")
    while (status := demo.status("site"))["enrolment"] == "open":
        _treat(demo, world, min(_INTERIM, _TRIAL - status["enrolled"]))
    if status["enrolment"] == "hold":
        demo.advise("stop", "dose", "no dose is left to give.")
    if world.in_follow_up:
        demo.report(world.wait(FOLLOW_UP_DAYS))
    demo.show_decisions()
    status = demo.status("sponsor")
    say(f"The trial has ended with {status['enrolled']} participants, and enrolment is {status['enrolment']}.")


def _escalate(demo: DemoTrial, world: Simulation) -> None:
    size, enrolled = 1, 0
    while True:
        look = _treat(demo, world, size)[-1]
        enrolled += size
        if look["verdict"] != "stop":
            demo.advise("resume", "dose", "the committee agrees with the rule.")
        if look["values"]["next_dose"] is None:
            return
        size = min(look["values"]["titration_size"] or _COHORT, _ESCALATION - enrolled)


def _treat(demo: DemoTrial, world: Simulation, size: int) -> list[Any]:
    """Dose a group and follow it through its first cycle. Returns the looks that were taken meanwhile."""
    for _ in range(size):
        dose = demo.post("site", "allocations", {"participant": world.next_participant})["dose"]
        participant = world.enrol(dose=dose, baseline=baseline_of(world.next_participant))
        draw_samples(world, participant, dose)
        toxic, responds = world.chance(_TOXICITY[dose - 1]), world.chance(_RESPONSE[dose - 1])
        world.outcome(participant, "dlt", _DLT_DAYS if toxic else _CYCLE_DAYS, toxic)
        world.outcome(participant, "response", _RESPONSE_DAYS, responds)
        follow_up(world, participant, dose=dose, dlt_on=_DLT_DAYS if toxic else None, responds=responds)
    demo.report(world.wait(_CYCLE_DAYS))
    return [decision for decision in demo.show_decisions() if decision["look"]]
