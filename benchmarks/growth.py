"""Whether an event costs more as one thing about a trial grows: processor time at a large size, over a small one.

It runs the service in this process, on SQLite and without HTTP. Name some of the cases to run only those.
"""

import random
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from statistics import median

from support.harness import Harness
from support.trials import Events, efficacy, safety, two_arms
from trialwatch.operations.core.access import authenticate
from trialwatch.operations.ingest.intake import post_events
from trialwatch.operations.trials.allocating import allocate

ROUNDS = 5
IN_A_BATCH, SINGLY = 100, 20
ARMS = ("drug", "placebo")
NEVER = [10**6]


class Subject:
    """A simulated trial with one participant enrolled, and its site."""

    def __init__(self, harness, protocol):
        self.harness, self.service, self.events = harness, harness.service, Events()
        trial = harness.trial(protocol)
        tokens = {"edc": trial.member("edc")["token"], "site": trial.member("site", site="S0")["token"]}
        self.callers = {role: authenticate(self.service, trial.id, token) for role, token in tokens.items()}
        self.person = self.events.enrol(arm="drug", site="S0")
        self.draw, self.numbers, self.last = random.Random(1), count(1), None
        self.people, self.sent = [], 0

    def send(self, at_once, who="edc"):
        """Post the events made since the last call, and have them evaluated. Gives the processor time of each."""
        events, self.sent = self.events[self.sent :], len(self.events)
        started = time.process_time()
        for start in range(0, len(events), at_once):
            post_events(self.service, self.callers[who], events[start : start + at_once])
            self.harness.work()
        return (time.process_time() - started) / len(events)

    def allocation(self):
        allocate(self.service, self.callers["site"], {"participant": f"A{next(self.numbers)}"})

    def enrolment(self):
        self.events.enrol(arm=self.draw.choice(ARMS), site="S0")

    def enrolment_at_a_new_site(self):
        self.events.enrol(arm=self.draw.choice(ARMS), site=f"S{next(self.numbers)}")

    def correction(self):
        self.last = self.events.correct(self.last or self.adverse_event(), outcome=f"Day {next(self.numbers)}")

    def correction_of_the_first(self):
        self.last = self.last or self.adverse_event()
        self.events.correct(self.last, outcome=f"Day {next(self.numbers)}")

    def sample(self):
        self.events.add("sample", self.person, analyte="drug", value=self.draw.random())

    def adverse_event(self):
        return self.events.add("adverse_event", self.person, term="Rash", serious=False)

    def outcome(self):
        self.events.outcome(self.person, "bleed", False)

    def followed_participant(self):
        self.events.day = 0
        self.people.append(person := self.events.enrol(arm=self.draw.choice(ARMS), site="S0"))
        self.events.day = self.draw.uniform(1, 900)
        self.events.outcome(person, "death", False)

    def contact(self):
        self.events.day = self.draw.uniform(900, 999)
        self.events.outcome(self.draw.choice(self.people), "death", False)


@dataclass(frozen=True)
class Case:
    sizes: tuple[int, int]
    grow: Callable[[Subject], object]
    probe: Callable[[Subject], object]
    keys: dict = field(default_factory=dict)  # of the protocol

    @property
    def protocol(self):
        return two_arms(bleeding=safety(looks=NEVER)) | self.keys


SIMPLE = {"allocation": {"method": "simple"}}
BLOCKS = {"allocation": {"method": "blocks", "sizes": [4], "factors": {"site": {}}}}
MINIMISED = {"allocation": {"method": "minimisation", "p": 0.8, "factors": {"site": {}}}}
SURVIVAL = {
    "endpoints": {"death": {"type": "time_to_event", "better": "longer"}},
    "rules": {"benefit": efficacy(NEVER, endpoint="death")},
}
CASES = {
    "allocations": Case((1, 2_000), Subject.allocation, Subject.enrolment, SIMPLE),
    "corrections": Case((10, 4_000), Subject.correction, Subject.correction),
    "corrections-of-the-first": Case((10, 4_000), Subject.correction_of_the_first, Subject.correction_of_the_first),
    "samples": Case((10, 10_000), Subject.sample, Subject.sample),
    "time-to-event": Case((1_000, 20_000), Subject.followed_participant, Subject.contact, SURVIVAL),
    "sites-in-blocks": Case((10, 1_000), Subject.enrolment_at_a_new_site, Subject.enrolment, BLOCKS),
    "sites-in-minimisation": Case((10, 1_000), Subject.enrolment_at_a_new_site, Subject.enrolment, MINIMISED),
    "adverse-events": Case((10, 2_000), Subject.adverse_event, Subject.adverse_event),
    "outcomes": Case((10, 200), Subject.outcome, Subject.outcome),
}


def costs(harness, case):
    """For each way of sending, the median cost at the small size and at the large. The two take turns."""
    subjects = [Subject(harness, case.protocol) for _ in case.sizes]
    for subject, size in zip(subjects, case.sizes, strict=True):
        for _ in range(size):
            case.grow(subject)
        subject.send(5_000)

    def posting(number, at_once):
        def cost(subject):
            for _ in range(number):
                case.probe(subject)
            return subject.send(at_once, "site")

        return cost

    def allocating(subject):
        started = time.process_time()
        for _ in range(SINGLY // 2):
            subject.allocation()
        return (time.process_time() - started) / (SINGLY // 2)

    ways = {"singly": posting(SINGLY, 1), "in a batch": posting(IN_A_BATCH, IN_A_BATCH)}
    for way, cost in (ways | ({"an allocation": allocating} if "allocation" in case.keys else {})).items():
        rounds = [[cost(subject) for subject in subjects] for _ in range(ROUNDS)]
        yield way, *(median(column) for column in zip(*rounds, strict=True))


def main(names):
    for name in names or CASES:
        with tempfile.TemporaryDirectory() as folder, closing(Harness(Path(folder))) as harness:
            said = [
                f"{way} {large / small:.2f} ({1000 * large:.2f} ms)"
                for way, small, large in costs(harness, CASES[name])
            ]
        print(f"{name}, {CASES[name].sizes[1]:,} over {CASES[name].sizes[0]:,}: {'; '.join(said)}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
