"""Simulated trials with one halting rule, `pause`, on severe adverse events."""

from support.doses import boin
from support.fold import Fold
from support.trials import two_arms

SEVERE = {"grade": {"at_least": 3}}
COHORTS = {"group": {"type": "category", "levels": ["A", "B"]}}


def halting(**changes):
    watches = {} if "laboratory" in changes else {"adverse_event": SEVERE}
    return {"kind": "halting", "notify": ["dsmb"]} | watches | changes


def with_arms(**changes):
    protocol = two_arms(pause=halting(**changes))
    return protocol | {"baseline": protocol["baseline"] | COHORTS}


def with_doses(**changes):
    protocol = boin(max_participants=12)
    return protocol | {"rules": protocol["rules"] | {"pause": halting(**changes)}}


class Halted(Fold):
    def enrol(self, count=1, arm="drug", group="A", site="01"):
        people = [self.events.enrol(arm=arm, site=site, baseline={"age": 60, "group": group}) for _ in range(count)]
        return people[-1]

    def harm(self, participant=None, term="Rash", **more):
        """Of a newcomer, unless they are named."""
        participant = participant or self.enrol()
        return self.events.add("adverse_event", participant, **{"term": term, "serious": False, "grade": 3} | more)

    @property
    def own(self):
        return [it for it in self.decisions if it.rule == "pause"]

    @property
    def said(self):
        """Each decision's look, verdict and participants."""
        return [(it.look, it.verdict, " ".join(it.values["participants"])) for it in self.own]
