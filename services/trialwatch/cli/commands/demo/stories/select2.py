"""The simulated SELECT2: treatment harms those with a large core, and helps those with a small one."""

from random import Random
from typing import Any

from trialwatch.cli.commands.demo.simulated import Simulation
from trialwatch.cli.commands.demo.trial import DemoTrial
from trialwatch.cli.output import say

_SITES = ("01", "02", "03")
_POOR, _BETTER, _WORSE = [2, 4, 8, 16, 22, 18, 30], [6, 10, 14, 18, 20, 14, 18], [1, 1, 4, 10, 20, 24, 40]
_GRIM, _SURVIVES_POORLY = [2, 4, 8, 12, 10, 4, 60], [1, 2, 5, 10, 30, 37, 15]
_DESTINATIONS = ("home", "rehabilitation", "nursing facility", "hospice or died")


def select2(demo: DemoTrial) -> None:
    world = Simulation(seed=5)
    say("Three sites randomise by minimisation. In this made-up trial, treating a large core causes bleeding.")
    for site in _SITES:
        demo.act("sponsor", "activate_site", "the site is trained.", site=site)
    mended = False
    while demo.status("site")["enrolment"] != "closed":
        for _ in range(10):
            _admit(demo, world, bleeding=0.05 if mended else 0.7)
        demo.report(world.wait(21))
        fired = [it for it in demo.show_decisions(quiet_rules=("sich", "death")) if it["fired"]]
        if not mended and any(it["holds"] and it["rule"].startswith("sich") for it in fired):
            say("The safety monitor has had every serious event. Now the DSMB is called:")
            demo.show_latest_mail("dsmb")
            demo.show_what_the_sponsor_sees()
            mended = True
        for decision in fired:
            _answer(demo, decision)
    demo.report(world.wait(365))
    demo.show_decisions(quiet_rules=("sich", "death"))


def _answer(demo: DemoTrial, decision: Any) -> None:
    rule, verdict = decision["rule"], decision["verdict"]
    if rule == "primary" and verdict == "enrich":
        say("Sites are refused outside the subgroup, with no reason given. The DSMB confirms it.")
        demo.decide("dsmb", "confirm", "the board agrees.", rule=rule)
    elif rule == "primary":
        say("The DSMB recommends stopping, and the sponsor agrees.")
        demo.advise("stop", rule, "the question is answered.")
    elif decision["holds"] and _still_holds(demo, rule):
        say("The DSMB reviews the cases and recommends going on. The sponsor resumes enrolment.")
        demo.advise("resume", rule, "the cases are reviewed, and the procedure is changed.")


def _still_holds(demo: DemoTrial, rule: str) -> bool:
    """A hold ahead of a look and that look's own are one hold, which is lifted once."""
    status = demo.status("dsmb")
    return bool(status["enrolment"] != "closed" and status["rules"][rule]["holding"])


def _admit(demo: DemoTrial, world: Simulation, bleeding: float) -> None:
    draw, site = world.random, world.random.choice(_SITES)
    volume = draw.randint(10, 49) if world.chance(0.3) else draw.randint(50, 170)
    baseline: dict[str, Any] = {
        "age": draw.randint(40, 85),
        "nihss": draw.randint(6, 28),
        "clot": draw.choice(["M1", "ICA"]),
        "hours": draw.choice([2, 4, 5, 9, 15, 20]),
        "aspects": draw.randint(3, 5 if volume < 50 else 7),
        "core_volume": volume,
        "target_mismatch": world.chance(0.6),
        "hemisphere": draw.choice(["left", "right"]),
        "extracranial_ica": world.chance(0.1),
    }
    if (arm := demo.randomise(world.next_participant, baseline, site)) is None:
        return
    aside = Random(world.next_participant)  # for what only the analyses use, so that the rules' data do not move
    baseline |= _history(aside)
    participant, treated = world.enrol(arm=arm, baseline=baseline, site=site), arm == "thrombectomy"
    bled = world.chance(bleeding if treated and volume > 100 else 0.03)
    world.outcome(participant, "sich", 0.5 if bled else 1, bled)
    if bled:
        world.happens(participant, "adverse_event", 0.5, term="Intracranial haemorrhage", serious=True, expected=True)
    if volume < 50:
        rankin = _BETTER if treated else _POOR
    elif baseline["aspects"] >= 6 and baseline["hours"] <= 6:
        rankin = _SURVIVES_POORLY if treated else _GRIM
    else:
        rankin = _WORSE if treated else _POOR
    world.outcome(participant, "mrs", 90, score := world.level(rankin))
    earlier = min(5, max(0, score + aside.randint(-1, 2)))
    world.outcome(participant, "mrs_day_30", 30, earlier)
    world.outcome(participant, "days_in_hospital", stay := aside.randint(3, 8 + 3 * earlier), stay)
    world.outcome(participant, "discharged_to", stay, _DESTINATIONS[(score + aside.randint(0, 1)) // 2])
    world.outcome(participant, "worsening", stay, bled or aside.random() < 0.04 * score)
    world.outcome(participant, "complication", 1, treated and aside.random() < 0.15)
    world.outcome(participant, "stroke_death", 90, score == 6 and aside.random() < 0.7)
    _later_visits(world, participant, score, aside)


def _later_visits(world: Simulation, participant: str, score: int, aside: Random) -> None:
    later = 6 if score == 6 else min(6, max(0, score + aside.randint(-1, 1)))
    world.outcome(participant, "mrs_day_365", 90 if score == 6 else 365, later)
    for day, rankin_then in ((90, score), (365, later)):
        if rankin_then < 6:
            answers = (min(5, max(1, 5 - rankin_then + aside.randint(0, 1))) for _ in range(4))
            world.outcome(participant, f"neuro_qol_day_{day}", day, "".join(map(str, answers)))


def _history(draw: Random) -> dict[str, Any]:
    witnessed = draw.random() < 0.4
    return {
        "race": draw.choices(["Asian", "Black", "White", "other"], [6, 14, 72, 8])[0],
        "hispanic": draw.random() < 0.15,
        "thrombolysis": draw.random() < 0.2,
        "imaging": "MRI" if draw.random() < 0.1 else "CT perfusion",
        "witnessed_onset": witnessed,
        "wake_up_stroke": not witnessed and draw.random() < 0.5,
    }
