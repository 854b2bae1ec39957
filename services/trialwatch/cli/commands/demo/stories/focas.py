"""The simulated FOCAS: a safety rule holds a small trial, the DSMB has it resumed, and the treatment proves to help."""

from random import Random

from trialwatch.cli.commands.demo.simulated import Simulation
from trialwatch.cli.commands.demo.trial import DemoTrial
from trialwatch.cli.output import say


def focas(demo: DemoTrial) -> None:
    world = Simulation(seed=1)
    say("Children are randomised to two arms. In this made-up trial, steroids help but at first cause infections.")
    mended = False
    while demo.status("site")["enrolment"] != "closed":
        for _ in range(2):
            _admit(demo, world, infection=0.02 if mended else 0.4)
        demo.report(world.wait(45))
        holding = {decision["rule"]: decision["verdict"] for decision in demo.show_decisions() if decision["holds"]}
        if "safety" in holding and not mended:
            say("The safety monitor has had every serious event. Now the DSMB is called:")
            demo.show_latest_mail("dsmb")
            demo.show_what_the_sponsor_sees()
            mended = True
        if "change" in holding:
            say("The DSMB recommends stopping, and the sponsor agrees.")
            demo.advise("stop", "change", "the question is answered.")
        elif holding:
            say("Only people end a hold. The DSMB recommends going on, the sponsor accepts, and both sign.")
            demo.advise("resume", "safety", "the infections were mild, and prophylaxis is added.")
    demo.report(world.wait(105))
    demo.show_decisions()
    say("The data manager signs the database lock.")
    demo.decide("data_manager", "lock", "all data are in.")


def focas_until_held(demo: DemoTrial) -> None:
    """The same trial, left at its first hold for a visitor to deal with."""
    world = Simulation(seed=1)
    while demo.status("site")["enrolment"] == "open":
        for _ in range(2):
            _admit(demo, world, infection=0.4)
        demo.report(world.wait(45))


def _admit(demo: DemoTrial, world: Simulation, infection: float) -> None:
    draw = world.random
    baseline, site = {"fcass": draw.randint(7, 12)}, f"{draw.randint(1, 25):02d}"
    if (arm := demo.randomise(world.next_participant, baseline, site)) is None:
        return
    participant, treated = world.enrol(arm=arm, baseline=baseline, site=site), arm == "steroids"
    change = max(round(draw.gauss(1.5 if treated else 3.8, 3)), -baseline["fcass"])
    world.outcome(participant, "score_change", 30, change)
    world.outcome(participant, "fcass_month_1", 30, baseline["fcass"] + change)
    later = draw.randint(-2, 3)
    world.outcome(participant, "fcass_month_3", 90, max(0, baseline["fcass"] + change + later))
    aside = Random(participant)  # for what only the analyses use, so that the rules' data do not move
    world.outcome(participant, "infarct_volume", 30, round(aside.lognormvariate(2.5 + change / 10, 0.6), 1))
    world.outcome(participant, "relapsed", 90, change < 0 < later)
    world.outcome(participant, "herpesvirus", 90, aside.random() < 0.1)
    infected = world.chance(infection if treated else 0.02)
    world.outcome(participant, "sae", 12 if infected else 90, infected)
    if infected:
        world.happens(participant, "adverse_event", 12, term="Infection", serious=True, expected=True)
