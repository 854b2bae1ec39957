"""The simulated RAPID-SAVE: BOIN12 from the first cohort to the final selection."""

from trialwatch.cli.commands.demo.simulated import Simulation
from trialwatch.cli.commands.demo.trial import DemoTrial
from trialwatch.cli.output import say


def rapid_save(demo: DemoTrial) -> None:
    toxicity, efficacy = [0.02, 0.04, 0.06, 0.12, 0.35, 0.5], [0.3, 0.45, 0.6, 0.85, 0.85, 0.85]
    world = Simulation(seed=1)
    say("A site asks for each participant's dose. BOIN12 chooses it, one cohort of five at a time.")
    while demo.status("site")["enrolment"] == "open":
        for _ in range(5):
            dose = demo.post("site", "allocations", {"participant": world.next_participant})["dose"]
            participant = world.enrol(dose=dose)
            world.outcome(participant, "dlt", 3, world.chance(toxicity[dose - 1]))
            world.outcome(participant, "response", 3, world.chance(efficacy[dose - 1]))
        demo.report(world.wait(7))
        demo.show_decisions()
