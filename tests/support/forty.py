"""Forty simulated participants, made by formulae so that R can make the same:

i <- 0:39
d <- data.frame(t = i %% 2 == 0, age = 50 + (i * 7) %% 31, region = factor(i %% 3), site = factor((i %/% 4) %% 4))
d$y <- d$age / 4 + (i * i) %% 11 + 2 * (d$region == 2) - 1.5 * d$t
d$time <- 1 + (i * i * 3 + i) %% 17 + d$t; d$event <- i %% 5 != 0
"""

from support.trials import Events, two_arms

REGIONS = ["north", "south", "west"]
BASELINE = {"age": {"type": "number"}, "region": {"type": "category", "levels": [*REGIONS, "east"]}}
ENDPOINTS = {
    "y": {"type": "number", "better": "lower", "unit": "mm"},
    "death": {"type": "time_to_event", "better": "longer"},
}


def protocol_of(**rules):
    return two_arms(ENDPOINTS, **rules) | {"baseline": BASELINE}


def forty(*, ageless=0, shift=0):
    """The first `ageless` have no age. `shift` is added to every age and outcome."""
    events, deaths = Events(), []
    for i in range(40):
        treated, age = i % 2 == 0, 50 + i * 7 % 31
        arm, baseline = "drug" if treated else "placebo", {"region": REGIONS[i % 3]}
        baseline |= {"age": age + shift} if i >= ageless else {}
        person = events.enrol(arm=arm, site=f"site {i // 4 % 4}", baseline=baseline)
        events.add("treatment", person, arm=arm)
        events.outcome(person, "y", age / 4 + i * i % 11 + 2 * (i % 3 == 2) - 1.5 * treated + shift)
        deaths.append((1 + (3 * i * i + i) % 17 + treated, person, i % 5 != 0))
    for day, person, died in sorted(deaths):
        events.outcome(person, "death", died, on=day)
    return events
