"""Simulated double-blind trials."""

from support.trials import Events, two_arms

BLOCKS = {"method": "blocks", "sizes": [4]}


def double_blind(allocation=None, **rules):
    """With no `allocation`, it is randomised elsewhere."""
    return two_arms(**rules) | {"blinding": "double"} | ({"allocation": allocation} if allocation else {})


def without_arms(events):
    """The events as a blind EDC would send them, with P1 enrolled on the code C1; and each participant's arm."""
    blind, arms = Events(), {}
    for event in events:
        blind.append({key: value for key, value in event.items() if key != "arm"})
        if event["type"] == "enrolment":
            arms[event["participant"]] = event["arm"]
            blind[-1] |= {"code": code_of(event["participant"]), "site": event.get("site", "01")}
    blind.people = len(arms)
    return blind, arms


def code_of(participant):
    return participant.replace("P", "C")


def as_csv(arms, by="participant"):
    return f"{by},arm\n" + "".join(f"{code_of(it) if by == 'code' else it},{arm}\n" for it, arm in arms.items())


def load(trial, arms, by="participant", status=201, who="statistician", **query):
    return trial.must(status, "POST", "code-lists", who, content=as_csv(arms, by), params=query)


def allocate(trial, *participants, who="site"):
    return {it: trial.must(201, "POST", "allocations", who, json={"participant": it})["code"] for it in participants}


def arms_of(trial, who="statistician"):
    return {it["participant"]: it["arm"] for it in trial.items("arms", who)}


def unblind(trial, participant, status=201, who="site"):
    return trial.must(status, "POST", "unblindings", who, json={"participant": participant, "reason": "Anaphylaxis"})
