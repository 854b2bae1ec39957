"""Simulated samples, and the analyses that read them."""

import json

from support.trials import Events, dose_finding
from trialwatch.analysis.running import analyse
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.events import parse_event

BELOW = {"below_limit": True}
HALVING = {1: 16.0, 2: 8.0, 3: 4.0, 4: 2.0, 5: 1.0}  # from 0 at the dose, its linear AUC is 30.5


def content_with(pk=None, **analyses):
    content = dose_finding(doses=3)
    content["endpoints"] = content["endpoints"] | {"shrinkage": {"type": "number"}}
    content["baseline"] = {"weight": {"type": "number"}, "sex": {"type": "category", "levels": ["F", "M"]}}
    basis = {"kind": "pharmacokinetics", "analyte": "drug"} | (pk or {})
    return content | {"analyses": {"pk": basis} | analyses}


def protocol_with(pk=None, **analyses):
    return load_protocol(content_with(pk, **analyses))


class Samples(Events):
    def draw(self, participant, hours, value, **more):
        result = value if value is BELOW else {"value": value}
        return self.add("sample", participant, on=hours / 24, **{"analyte": "drug", "unit": "ng/mL"} | result | more)

    def profile(self, levels, dose=1, **enrolment):
        """Enrol and treat someone at hour 0, and draw these levels, by the hour."""
        participant = self.enrol(dose=dose, **enrolment)
        self.add("treatment", participant, dose=dose)
        for hours, value in levels.items():
            self.draw(participant, hours, value)
        return participant

    def results(self, pk=None, **analyses):
        protocol = protocol_with(pk, **analyses)
        results = analyse(protocol, [parse_event(event, protocol) for event in self])
        json.dumps([result.values for result in results.values()], allow_nan=False)
        return results

    def parameters(self, **pk):
        (only,) = self.results(pk)["pk"].values["participants"]
        return only

    def notes(self, **pk):
        return " ".join(it["note"] for it in self.results(pk)["pk"].values["notes"])


def one(levels):
    events = Samples()
    events.profile(levels)
    return events
