"""Small simulated protocols and event streams."""

import random
from datetime import UTC, datetime, timedelta

START = datetime(2025, 1, 1, tzinfo=UTC)


def day(days):
    return START + timedelta(days=days)


def two_arms(endpoints=None, **rules):
    return {
        "id": "trial",
        "title": "Simulated trial",
        "arms": ["drug", "placebo"],
        "baseline": {"age": {"type": "number"}},
        "populations": {"old": {"age": {"above": 80}}},
        "endpoints": {"bleed": {"type": "binary"}, "well": {"type": "binary", "better": "higher"}} | (endpoints or {}),
        "rules": rules,
    }


def safety(**changes):
    rule = {"kind": "bayes_safety", "endpoint": "bleed", "treated": "drug", "control": "placebo", "notify": ["dsmb"]}
    rule |= {"prior": [0.35, 0.65], "limit": 0.35, "margin": 0.1, "cutoff": 0.95, "looks": {"first": 20, "every": 10}}
    return rule | changes


def efficacy(looks, **changes):
    rule = {"kind": "group_sequential", "endpoint": "well", "treated": "drug", "control": "placebo", "looks": looks}
    boundary = {"family": "spending_obrien_fleming", "alpha": 0.05, "sided": 2}
    return rule | {"boundary": boundary, "notify": ["dsmb"]} | changes


def dose_finding(doses=5, window=None, **changes):
    """The design of Lin et al. 2020: three toxicities in three eliminate a dose, and two do not."""
    rule = {"kind": "boin12", "toxicity": "dlt", "efficacy": "response", "notify": ["dsmb"]}
    rule |= {"toxicity_limit": 0.35, "efficacy_limit": 0.25, "toxicity_cutoff": 0.95, "efficacy_cutoff": 0.9}
    rule |= {"utilities": {"efficacy_only": 100, "both": 60, "neither": 40, "toxicity_only": 0}}
    rule |= {"start_dose": 1, "cohort_size": 3, "n_star": 6, "explore_at": 9, "max_participants": 120}
    endpoint = {"type": "binary"} | ({"window": window} if window else {})
    return {
        "id": "trial",
        "title": "Simulated trial",
        "doses": [f"level {level}" for level in range(1, doses + 1)],
        "endpoints": {"dlt": endpoint, "response": endpoint},
        "rules": {"dose": rule | changes},
    }


class Events(list):
    """Events numbered e1, e2 and so on, for participants P1, P2 and so on, dated `self.day` unless told otherwise."""

    def __init__(self):
        self.day, self.people = 0, 0

    def add(self, kind, participant, on=None, **more):
        at = day(self.day if on is None else on).isoformat()
        self.append({"id": f"e{len(self) + 1}", "type": kind, "participant": participant, "occurred_at": at} | more)
        return self[-1]

    def enrol(self, **more):
        self.people += 1
        return self.add("enrolment", f"P{self.people}", **more)["participant"]

    def outcome(self, participant, endpoint, value, **more):
        return self.add("outcome", participant, endpoint=endpoint, value=value, **more)

    def correct(self, event, **changes):
        self.append(event | {"id": f"e{len(self) + 1}", "corrects": event["id"], "reason": "misread"} | changes)
        return self[-1]

    def retract(self, event):
        return self.add("retraction", event["participant"], corrects=event["id"], reason="entered in error")

    def group(self, arm, endpoint, events, n, **enrolment):
        """Enrol `n` on an arm, of whom the first `events` have the endpoint. Returns their outcomes."""
        return [self.outcome(self.enrol(arm=arm, **enrolment), endpoint, index < events) for index in range(n)]

    def cohorts(self, history):
        """As in "1NNE 2TBN": a dose, then neither, efficacy, toxicity or both for each participant."""
        for cohort in history.split():
            people = [self.enrol(dose=int(cohort[0])) for _ in cohort[1:]]
            for participant, letter in zip(people, cohort[1:], strict=True):
                self.assess(participant, letter)
        return self

    def assess(self, participant, letter):
        self.outcome(participant, "dlt", letter in "TB")
        self.outcome(participant, "response", letter in "EB")

    def find(self, participant, **wanted):
        return next(
            event for event in self if (event["participant"] == participant) and wanted.items() <= event.items()
        )


def harmful():
    """The first safety look fires: 16 of 20 against 1 of 20."""
    events = Events()
    events.group("placebo", "bleed", 1, 20)
    events.group("drug", "bleed", 16, 20)
    return events


def untidy(seed, participants=60):
    """A protocol with windows, and events with corrections, retractions, conflicts, withdrawals and strays."""
    windows = {
        "bleed": {"type": "binary", "window": "3d"},
        "well": {"type": "binary", "better": "higher", "window": "20d", "tolerance": "5d"},
    }
    rules = {
        "bleeding": safety(looks={"first": 5, "every": 4}, limit=0.2, cutoff=0.8, action="hold"),
        "bleeding_old": safety(looks={"with": "benefit"}, population="old"),
        "benefit": efficacy([participants // 4, participants // 2, participants]),
    }
    draw, events = random.Random(seed), Events()
    for _ in range(participants):
        events.day += draw.choice([0, 0.5, 1])
        arm = draw.choice(["drug", "placebo"])
        person = events.enrol(arm=arm, baseline={"age": draw.randint(60, 95)})
        enrolment = events[-1]
        bled = events.outcome(person, "bleed", draw.random() < (0.45 if arm == "drug" else 0.1), on=events.day + 3)
        well = events.outcome(person, "well", draw.random() < 0.5, on=events.day + draw.choice([10, 15, 20, 30]))
        later = day(events.day + draw.randint(0, 40)).isoformat()
        match draw.randrange(12):
            case 0:
                events.correct(bled, value=not bled["value"])["sent"] = later
            case 1:
                events.retract(draw.choice([enrolment, bled, well]))["sent"] = later
            case 2:
                events.correct(enrolment, arm="drug", baseline={"age": 85})["sent"] = later
            case 3:
                events.outcome(person, "bleed", not bled["value"], on=events.day + 4)
            case 4:
                events.add("withdrawal", person, on=events.day + 8)
            case 5:
                enrolment["sent"] = later
    events.sort(key=lambda event: event.pop("sent", event["occurred_at"]))
    return two_arms(windows, **rules) | {"clock": "occurred", "max_participants": participants - 5}, events
