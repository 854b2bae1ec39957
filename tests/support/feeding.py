"""A simulated trial that is fed by files and by records."""

from support.trials import two_arms
from trialwatch.conduct.loading import accepted_protocol
from trialwatch.edc.mapping import settle
from trialwatch.edc.records import EVERYTHING, Extract, Place, Record, Row
from trialwatch.ledger.entries import Actor
from trialwatch.operations.ingest.feeds import quarantine, receive
from trialwatch.protocol.problems import Problem

SENDER = Actor("The EDC", "edc")
HARMS = {"term": "term", "occurred_at": "onset", "serious": "serious", "action": "action"}
EDC = {"format": "json", "mass_change": 3, "adverse_events": HARMS}


def person(name, *rows, whole=False, author=None, reason=None, **cells):
    own = [Row(Place(), cells)] if cells else []
    return Record(name, [*own, *rows], [EVERYTHING] if whole else [], author=author, reason=reason)


def enrolled(name, *rows, **cells):
    return person(name, *rows, whole=True, **{"arm": "drug", "enrolled_at": "2025-01-01"} | cells)


def harm(number=1, **cells):
    return Row(Place("", "ae", str(number)), {"term": "Stroke", "onset": "2025-01-05", "serious": "yes"} | cells)


class Fed:
    def __init__(self, harness, protocol=None, **sources):
        self.harness, self.protocol = harness, (protocol or two_arms()) | ({"sources": sources} if sources else {})
        self.api = harness.trial(self.protocol)
        self._seen = 0

    def send(self, *records, source="edc", covers=(), work=True):
        protocol = accepted_protocol(self.protocol)
        extract = settle(Extract(list(records), list(covers)), protocol.sources[source], protocol, strict=False)
        with self.harness.service.writing(self.api.id) as transaction:
            batch = receive(transaction, source, extract, SENDER)
        return self.batch(batch) if work else batch

    def set_aside(self, body, problem="cannot be read", source="edc"):
        with self.harness.service.writing(self.api.id) as transaction:
            return quarantine(transaction, source, body, [Problem((), problem)], SENDER)

    def upload(self, text, who="edc", **options):
        return self.batch(self.api.must(202, "POST", "imports", who, content=text, params=options)["id"])

    def batch(self, name):
        self.harness.work()
        return self.api.must(200, "GET", f"batches/{name}", "data_manager")

    def news(self):
        """The ids of the events logged since this was last asked, each with its value or else its type."""
        events = [entry["data"] for entry in self.api.logged("event")]
        new, self._seen = events[self._seen :], len(events)
        return {event["id"]: event.get("value", event["type"]) for event in new}

    def answer(self, verb, who="data_manager"):
        (hold,) = self.api.items("mass-changes", "data_manager")
        reply = self.api.must(202, "POST", f"mass-changes/{hold['id']}/{verb}", who, json={"reason": "Checked."})
        return self.batch(reply["id"])

    def amend(self, **sources):
        self.protocol = self.protocol | {"id": self.api.id, "sources": sources}
        proposal = {"protocol": self.protocol, "reason": "The mapping needs mending."}
        name = self.api.must(201, "POST", "amendments", "data_manager", json=proposal)["id"]
        assert self.api.call("POST", f"amendments/{name}/approval", "sponsor", json={"reason": "Agreed."}).is_success
        self.harness.work()

    def alerts(self, topic, who="data_manager"):
        return [alert for alert in self.api.items("alerts", who) if alert["topic"] == topic]

    def standing(self, source="edc"):
        return self.api.status("sponsor")["feeds"][source]
