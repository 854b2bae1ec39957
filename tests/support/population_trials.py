"""A simulated dose-finding trial of a drug with one compartment, whose true parameters are known."""

from math import exp
from random import Random

from support.samples import BELOW, Samples

CLEARANCE, VOLUME, LIMIT, AMOUNTS = 2.0, 20.0, 20.0, [10, 20, 40]  # L/h at 70 kg, L, ng/mL and mg
HOURS = (0.5, 2, 6, 12, 24, 36)
PK = {"unit": "ng/mL", "dosing": {"amounts": AMOUNTS, "route": "bolus", "every": "2d", "all_recorded": True}}
WEIGHT = {"parameter": "cl", "covariate": "weight", "reference": 70, "exponent": 0.75}
MODEL = {"kind": "population_pk", "pharmacokinetics": "pk", "effects": [WEIGHT]}
PREDICTED = {"pharmacokinetics": "pk", "predicted_by": "model", "measure": "auc_interval"}
RESPONSE = PREDICTED | {"kind": "exposure_response", "endpoint": "response"}
UTILITY = PREDICTED | {"kind": "exposure_utility", "toxicity": "dlt", "efficacy": "response", "reference": 5000}


def sampled(count=18):
    events, draw = Samples(), Random(3)
    for number in range(count):
        weight, dose = round(draw.uniform(50, 100)), 1 + number % 3
        clearance = CLEARANCE * (weight / 70) ** 0.75 * draw.lognormvariate(0, 0.25)
        volume = VOLUME * draw.lognormvariate(0, 0.2)
        who = events.profile({}, dose=dose, baseline={"weight": weight, "sex": "FM"[number % 2]})
        events.draw(who, 0, BELOW, lower_limit=LIMIT, nominal_hours=0)
        for hours in HOURS:
            level = 1000 * AMOUNTS[dose - 1] / volume * exp(-clearance / volume * hours) * draw.gauss(1, 0.1)
            events.draw(who, hours, round(level, 1) if level > LIMIT else BELOW, lower_limit=LIMIT, nominal_hours=hours)
        events.outcome(who, "response", draw.random() < dose / 4)
    return events
