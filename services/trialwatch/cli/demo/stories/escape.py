"""The simulated ESCAPE: balanced randomisation, looks with their analyses, and an enrolment target."""

from trialwatch.cli.demo.simulated import Simulation
from trialwatch.cli.demo.stage import Stage
from trialwatch.cli.output import say

_RANKIN = {"endovascular": [12, 17, 16, 17, 16, 9, 13], "control": [8, 11, 13, 16, 23, 12, 17]}


def escape(stage: Stage) -> None:
    world = Simulation(seed=1)
    say("Arms are kept alike by minimal sufficient balance. Enrolment goes on until 200 are reperfused quickly.")
    while stage.status("site")["enrolment"] == "open":
        for _ in range(10):
            _admit(stage, world)
        stage.report(world.wait(14))
        stage.show_decisions()
    stage.report(world.wait(121))
    stage.act("statistician", "advance_clock", "follow-up is over.", to=world.now)
    stage.show_decisions()
    stage.show_what_the_sponsor_sees()


def _admit(stage: Stage, world: Simulation) -> None:
    draw = world.random
    baseline = {
        "age": draw.randint(45, 90),
        "nihss": draw.randint(8, 24),
        "sex": draw.choice(["female", "male"]),
        "aspects": draw.randint(6, 10),
        "occlusion": "ICA" if world.chance(0.27) else "MCA",
        "tpa": world.chance(0.75),
    }
    if (arm := stage.randomise(world.next_participant, baseline)) is None:
        return
    participant = world.enrol(arm=arm, baseline=baseline)
    received = "control" if world.chance(0.02) else arm
    world.happens(participant, "treatment", 0, arm=received)
    if received == "endovascular":
        world.outcome(participant, "ct_to_reperfusion", 0.1, draw.randint(45, 93))
    world.outcome(participant, "sich", 1, world.chance(0.03))
    if world.chance(0.02):  # lost to follow-up, and so imputed
        world.outcome(participant, "known_alive", 90, True)
    else:
        world.outcome(participant, "mrs", 90, world.level(_RANKIN[arm]))
