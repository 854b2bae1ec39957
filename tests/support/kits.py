"""A simulated double-blind trial with kits, and a pharmacy's list for it."""

import random

from support.trials import two_arms

ARMS = ["zorvalimab", "sham"]


def with_kits(**changes):
    blinded = {"arms": ARMS, "blinding": "double", "allocation": {"method": "blocks", "sizes": [4]}}
    return two_arms() | blinded | changes


def kit_list(each, seed=0, first=1, arms=ARMS, **columns):
    """So many kits of each arm, numbered at random."""
    shuffled = random.Random(seed).sample(arms * each, k=len(arms) * each)
    return [{"number": f"{number:04d}", "arm": arm} | columns for number, arm in enumerate(shuffled, first)]


def as_csv(kits):
    return "\n".join([",".join(kits[0]), *(",".join(kit.values()) for kit in kits)]).encode()


class Pharmacy:
    """The trial over HTTP. `arms` is what the pharmacy packed in each kit."""

    def __init__(self, harness, kits=(), settings=None, **changes):
        protocol = with_kits(**changes) | ({} if settings is None else {"kits": settings})
        self.harness, self.trial, self.arms = harness, harness.trial(protocol), {}
        for role in ("pharmacist", "site"):
            self.trial.member(role)
        if kits:
            self.upload(kits)

    def upload(self, kits, status=201, who="pharmacist", **options):
        self.arms |= {kit["number"]: kit["arm"] for kit in kits} if status == 201 else {}
        return self.trial.must(status, "POST", "kits", who, content=as_csv(kits), params=options)

    def post(self, route, who, status=201, **body):
        return self.trial.must(status, "POST", route, who, json=body)

    def mark(self, mark, *kits, status=201, who="pharmacist", reason="as found", **more):
        return self.post("kits/markings", who, status, kits=list(kits), mark=mark, reason=reason, **more)

    def allocate(self, participant, status=201, who="site"):
        answer = self.post("allocations", who, status, participant=participant)
        return answer["code" if status == 201 else "detail"]

    def report(self, kind, participant, **more):
        when = self.harness.now.isoformat()
        self.trial.post(
            [{"id": f"{kind} {participant}", "type": kind, "participant": participant, "occurred_at": when} | more]
        )
        self.harness.work()

    def enrol(self, participant):
        code = self.allocate(participant)
        self.report("enrolment", participant, site="01")
        return code

    def dispense(self, participant, visit, status=201, who="site"):
        answer = self.post("dispensings", who, status, participant=participant, visit=visit, another_visit=True)
        return answer["code" if status == 201 else "detail"]

    def kits(self, who="pharmacist", **search):
        return {kit["number"]: kit for kit in self.trial.items("kits", who, **search)}

    def in_stock(self, arm):
        return [number for number, kit in self.kits(status="in_stock").items() if kit["arm"] == arm]

    def told(self, topic, who="pharmacist"):
        return [alert["summary"] for alert in self.trial.items("alerts", who) if alert["topic"] == topic]
