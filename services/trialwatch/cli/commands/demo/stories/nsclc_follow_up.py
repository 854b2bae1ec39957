"""What befalls a simulated lung cancer patient that no rule counts: samples, scans, death and side effects."""

import random
from datetime import datetime, timedelta
from functools import cache

from trialwatch.cli.commands.demo.simulated import Simulation
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.examples import example_text
from trialwatch.protocol.fields import Scalar
from trialwatch.protocol.model import Protocol
from trialwatch.simulation.drug import covariates
from trialwatch.simulation.samples import drawn_from

FOLLOW_UP_DAYS = 378
_SCAN_DAYS = 63
_TERMS = ("Fatigue", "Rash", "Nausea", "Diarrhoea", "Cough")


def baseline_of(participant: str) -> dict[str, Scalar]:
    return covariates(_protocol(), random.Random(f"baseline of {participant}"))


def draw_samples(world: Simulation, participant: str, dose: int) -> None:
    world.happens(participant, "treatment", 0, dose=dose)
    draw = random.Random(f"samples of {participant}")
    for after, fields in drawn_from(_protocol(), dose - 1, draw, baseline_of(participant)):
        world.happens(participant, "sample", after / timedelta(days=1), **fields)


@cache
def _protocol() -> Protocol:
    return load_protocol(example_text("nsclc"))


def follow_up(world: Simulation, participant: str, *, dose: int, dlt_on: int | None, responds: bool) -> None:
    # Draws of its own, so that adding to them changes nothing that the dose rule sees.
    draw = random.Random(f"follow-up of {participant}")
    change = draw.uniform(-90, -30) if responds else draw.uniform(-29, 45)
    scans = 1 if change >= 20 else 2 + int(draw.expovariate(1 / (3.5 if responds else 1.2)))
    progresses = _SCAN_DAYS * scans
    dies = progresses + 14 + round(draw.expovariate(1 / 200))
    world.outcome(participant, "tumour_change", _SCAN_DAYS, round(change))
    if responds:
        world.outcome(participant, "first_response", _SCAN_DAYS, True)
    for endpoint, day in (("progression", progresses), ("death", dies)):
        for scan in range(_SCAN_DAYS, min(day, FOLLOW_UP_DAYS + 1), _SCAN_DAYS):
            world.outcome(participant, endpoint, scan, False)
        if day <= FOLLOW_UP_DAYS:
            world.outcome(participant, endpoint, day, True)

    def suffers(term: str, day: int, grade: int, relation: str) -> None:
        resolved = datetime.fromisoformat(world.now) + timedelta(days=day + draw.randint(2, 10 * grade))
        about = {"term": f"{term} (simulated)", "grade": grade, "relation": relation, "serious": False}
        world.happens(participant, "adverse_event", day, resolved_at=resolved.isoformat(), **about)

    if dlt_on:
        suffers("Raised transaminases", dlt_on - 1, 3, "related")
    for term in _TERMS:
        if draw.random() < 0.1 + 0.05 * dose:
            related = draw.random() < 0.6
            # A related event of grade 2 would end titration, which is for the story itself to do.
            grade = 1 if related else draw.randint(1, 2)
            suffers(term, draw.randint(1, _SCAN_DAYS), grade, "related" if related else "unrelated")
