"""One simulated participant, enrolled on day 0, and an endpoint that is derived from some criteria."""

from support.fold import Fold
from support.trials import day, two_arms


def toxicity(**criteria):
    return two_arms({"toxic": {"type": "binary", "window": "28d", **criteria}})


class Watched(Fold):
    def __init__(self, protocol=(), **criteria):
        super().__init__(toxicity(**criteria) | dict(protocol))
        self.events.enrol(arm="drug", baseline={"age": 60})

    def add(self, kind, on, **more):
        """`on` is a number of days, or else a date as it was reported."""
        dated = {"occurred_at": on} if isinstance(on, str) else {"on": on}
        return self.events.add(kind, "P1", **dated, **more)

    def harm(self, on=5, **more):
        return self.add("adverse_event", on, **{"term": "Rash", "serious": False} | more)

    def result(self, analyte, value, on=5, **more):
        if isinstance(value, str):
            more, value = more | {"comparator": value.rstrip("0123456789.")}, float(value.lstrip("<=>"))
        return self.add("laboratory", on, analyte=analyte, value=value, **more)

    @property
    def record(self):
        return self.trial.reporting(self.trial.roster.get("P1")).record

    @property
    def days_met(self):
        return [(it.occurred_at - day(0)).days for it in self.record.occurrences(self.protocol.endpoints["toxic"])]

    def queries(self, kind="cannot_judge"):
        return [it.message for it in self.trial.roster.get("P1").queries if it.kind == kind]

    @property
    def answer(self):
        """True, False, or the one query's words."""
        if queries := self.queries():
            assert (len(queries), self.days_met) == (1, [])
            return queries[0]
        return bool(self.days_met)

    def gives(self, expected):
        answer = self.answer
        return expected in str(answer) if isinstance(expected, str) else answer is expected
