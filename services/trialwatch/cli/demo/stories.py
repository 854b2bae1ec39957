"""What happens in each example's simulated trial."""

from collections.abc import Callable

from trialwatch.cli.demo.simulated import Simulation
from trialwatch.cli.demo.stage import Stage
from trialwatch.cli.output import say


def rapid_save(stage: Stage) -> None:
    toxicity, efficacy = [0.02, 0.04, 0.06, 0.12, 0.35, 0.5], [0.3, 0.45, 0.6, 0.85, 0.85, 0.85]
    world = Simulation(seed=1)
    say("A site asks for each participant's dose. BOIN12 chooses it, one cohort of five at a time.")
    while stage.status("site")["enrolment"] == "open":
        for _ in range(5):
            dose = stage.post("site", "allocations", {"participant": world.next_participant})["dose"]
            participant = world.enrol(dose=dose)
            world.outcome(participant, "dlt", 3, world.chance(toxicity[dose - 1]))
            world.outcome(participant, "response", 3, world.chance(efficacy[dose - 1]))
        stage.report(world.wait(7))
        stage.show_decisions()


def select2(stage: Stage) -> None:
    world = Simulation(seed=5)
    say("Six safety rules watch two arms. In this made-up trial, treating a large core causes bleeding.")
    while stage.status("site")["enrolment"] == "open":
        for arm in ("thrombectomy", "medical") * 2:
            volume = world.random.randint(60, 190)
            participant = world.enrol(arm=arm, baseline={"core_volume": volume, "extracranial_ica": world.chance(0.1)})
            bled = world.chance(0.6 if arm == "thrombectomy" and volume > 100 else 0.05)
            world.outcome(participant, "sich", 0.5 if bled else 1, bled)
            if bled:
                world.happens(participant, "adverse_event", 0.5, term="Intracranial haemorrhage", serious=True)
            world.outcome(participant, "mrs", 90, world.level([2, 4, 8, 16, 22, 18, 30]))
        stage.report(world.wait(7))
    stage.show_decisions()
    serious = [alert for alert in stage.items("safety_monitor", "alerts") if alert["topic"] == "serious_adverse_event"]
    say(f"The safety monitor was alerted to each of {len(serious)} serious adverse events. Now the DSMB is called:")
    stage.show_latest_mail("dsmb")
    _show_what_the_sponsor_sees(stage)
    reason = "Simulated: the board recommends stopping for harm."
    stopped = stage.post("dsmb", "actions", {"action": "stop", "rule": "sich_large_core", "reason": reason})
    say(f"Only a person ends a hold. The DSMB stops the trial, and enrolment is {stopped['enrolment']}.")


def escape(stage: Stage) -> None:
    outcomes = {"endovascular": [14, 20, 18, 16, 14, 8, 10], "control": [7, 10, 12, 15, 24, 13, 19]}
    world, events = Simulation(seed=1), []
    say("The first look is planned for when 300 participants count. All the events arrive in one batch.")
    for _ in range(190):
        for arm, weights in outcomes.items():
            world.outcome(world.enrol(arm=arm), "mrs", 90, world.level(weights))
        events += world.wait(3)
    stage.report(events)
    stage.show_decisions()
    _show_what_the_sponsor_sees(stage)


def _show_what_the_sponsor_sees(stage: Stage) -> None:
    status, decisions = stage.status("sponsor"), stage.items("sponsor", "decisions")
    seen = f"{status['enrolled']} enrolled, enrolment: {status['enrolment']}, and {len(decisions)} decisions"
    say(f"The sponsor stays blind, and sees {seen}.")


STORIES: dict[str, Callable[[Stage], None]] = {"rapid-save": rapid_save, "escape": escape, "select2": select2}
