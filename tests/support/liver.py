"""A toy monitor of repeated laboratory values and adverse events, as an outside author might write it."""

from itertools import pairwise

from support.doses import boin
from trialwatch import rules


class LiverSettings(rules.MonitorSettings):
    lab: rules.Name
    limit: float

    fixed = (*rules.MonitorSettings.fixed, "lab", "limit")
    audience = rules.MonitorSettings.audience | {"safety_monitor"}


class Liver(rules.Monitor):
    """A case has two high values running, or two severe adverse events."""

    def observe(self, participant):
        high = [it.value > self.settings.limit for it in participant.measurements(self.settings.lab)]
        return any(map(all, pairwise(high))) or sum((it.grade or 0) >= 3 for it in participant.adverse_events) >= 2

    def cases(self, data):
        return sum(it[True] for it in data.values())

    def decide(self, data):
        cases, n = self.cases(data), sum(it.total() for it in data.values())
        return rules.Judgement("unsafe" if cases else "continue", n, {"cases": cases}, f"{cases} of {n} are cases.")


LIVER = rules.RuleKind(
    name="liver",
    title="Liver watch",
    version="1",
    settings=LiverSettings,
    design=Liver,
    verdicts={"continue": rules.Verdict("Continue"), "unsafe": rules.Verdict("Unsafe", "bad", stops=True)},
)


def watched(protocol=None):
    protocol = protocol or boin(max_participants=9)
    alt = {"type": "number", "better": "lower", "repeated": "worst", "window": "28d", "range": [0, 20000]}
    rule = {"kind": "liver", "lab": "alt", "limit": 120, "action": "hold", "notify": ["safety_monitor", "dsmb"]}
    return protocol | {"endpoints": protocol["endpoints"] | {"alt": alt}, "rules": protocol["rules"] | {"liver": rule}}
