"""The simulated ESCAPE: balanced randomisation, looks with their analyses, and an enrolment target."""

from random import Random

from trialwatch.cli.commands.demo.simulated import Simulation
from trialwatch.cli.commands.demo.trial import DemoTrial
from trialwatch.cli.output import say

_RANKIN = {"endovascular": [12, 17, 16, 17, 16, 9, 13], "control": [8, 11, 13, 16, 23, 12, 17]}


def escape(demo: DemoTrial) -> None:
    world = Simulation(seed=1)
    say("Arms are kept alike by minimal sufficient balance. Enrolment goes on until 200 are reperfused quickly.")
    while demo.status("site")["enrolment"] == "open":
        for _ in range(10):
            _admit(demo, world)
        demo.report(world.wait(14))
        demo.show_decisions()
    demo.report(world.wait(121))
    demo.act("statistician", "advance_clock", "follow-up is over.", to=world.now)
    demo.show_decisions()
    demo.show_what_the_sponsor_sees()


def _admit(demo: DemoTrial, world: Simulation) -> None:
    draw = world.random
    baseline = {
        "age": draw.randint(45, 90),
        "nihss": draw.randint(8, 24),
        "sex": draw.choice(["female", "male"]),
        "aspects": draw.randint(6, 10),
        "occlusion": "ICA" if world.chance(0.27) else "MCA",
        "tpa": world.chance(0.75),
    }
    if (arm := demo.randomise(world.next_participant, baseline)) is None:
        return
    aside = Random(world.next_participant)  # for what only the analyses use, so that the rules' data do not move
    participant = world.enrol(arm=arm, baseline=baseline | _history(aside))
    received = "control" if world.chance(0.02) else arm
    world.happens(participant, "treatment", 0, arm=received)
    if received == "endovascular":
        world.outcome(participant, "ct_to_reperfusion", 0.1, draw.randint(45, 93))
    world.outcome(participant, "sich", 1, world.chance(0.03))
    world.outcome(participant, "recanalised", 0.25, aside.random() < (0.7 if received == "endovascular" else 0.3))
    if world.chance(0.02):  # lost to follow-up, and so imputed
        world.outcome(participant, "known_alive", 90, True)
        world.outcome(participant, "mrs_day_5", 5, aside.randint(2, 5))
    else:
        rankin = world.level(_RANKIN[arm])
        last_day = aside.randint(6, 29) if rankin == 6 else 90  # a death has its own date, but is learnt of at day 90
        world.outcome(participant, "mrs", last_day, rankin, delay=90 - last_day)
        _other_scores(world, participant, rankin, aside)
    world.outcome(participant, "device_complication", 1, received == "endovascular" and aside.random() < 0.04)


def _history(draw: Random) -> dict[str, float]:
    glucose = {"glucose": round(draw.uniform(4.5, 11), 1)} if draw.random() < 0.97 else {}
    return glucose | {
        "onset_to_ct": draw.randint(45, 360),
        "systolic_bp": draw.randint(110, 190),
        "atrial_fibrillation": draw.random() < 0.38,
        "carotid_disease": draw.random() < 0.13,
        "diabetes": draw.random() < 0.22,
        "mifunction": draw.randint(6, 10),
    }


def _other_scores(world: Simulation, participant: str, rankin: int, draw: Random) -> None:
    for endpoint, day in (("mrs_day_5", 5), ("mrs_day_30", 30)):
        if rankin < 6 or day == 5:
            world.outcome(participant, endpoint, day, min(5, max(0, rankin + draw.randint(-1, 2))))
    world.outcome(participant, "cost", 90, round(draw.lognormvariate(10 + rankin / 10, 0.5)))
    world.outcome(participant, "rehabilitation_days", 90, draw.randint(0, 8 * rankin))
    if rankin < 6 and draw.random() < 0.96:
        for day in (30, 90):
            answers = (1 + (rankin + draw.randint(0, 3)) // 4 for _ in range(5))
            world.outcome(participant, f"utility_day_{day}", day, "".join(map(str, answers)))
        world.outcome(participant, "euroqol", 90, draw.randint(60, 100) - 10 * rankin)
        world.outcome(participant, "nihss_day_90", 90, draw.randint(0, 1 + rankin**2))
        world.outcome(participant, "barthel_day_90", 90, 100 - 5 * draw.randint(max(0, rankin - 2) ** 2, 4 * rankin))
